"""Check the table of points, and which points are neighbours."""

import numpy as np
from scipy import ndimage

from wmdrift.core.correspondences import Reading
from wmdrift.core.points import Points
from wmdrift.io.archives import load_correspondences, save_correspondences

LATTICE = 2.0 * np.argwhere(np.ones((6, 6, 6)))


def test_clusters_on_a_lattice_are_those_of_26_neighbours(rng):
    sign = rng.choice([-1, 0, 1], (6, 6, 6), p=[0.1, 0.8, 0.1])
    labelled = (ndimage.label(sign == side, np.ones((3, 3, 3)))[0] for side in (1, -1))
    expected = [size for labels in labelled for size in np.bincount(labels.ravel())[1:]]
    assert list(map(len, Points.at(LATTICE).clusters(sign.ravel()))) == sorted(expected)[::-1]


def test_coincident_points_stay_one_cluster():
    points = Points.at(np.vstack([LATTICE, LATTICE + 1e-7]))
    assert len(points.clusters(np.ones(len(points)))) == 1 and points.volume[0] == 8


def test_explicit_links_and_columns_survive_saving_and_loading(tmp_path):
    links = np.array([[0, 1], [2, 3]])
    tract = np.array(list("aabb"))
    points = Points(np.full(4, 3.0), None, links, {"tract": tract})
    reading = Reading(*np.zeros((3, 4, 3)), np.ones(4), {"fd": np.arange(4.0)})
    save_correspondences(tmp_path / "c.npz", ["p"], points, [reading], ["fd"], False)
    loaded = load_correspondences(tmp_path / "c.npz")
    assert [cluster.tolist() for cluster in loaded.points.clusters(np.ones(4))] == links.tolist()
    assert loaded.points.columns["tract"].tolist() == list("aabb")
    assert list(loaded.scalars) == ["fd"]
