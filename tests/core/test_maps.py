"""Check tensor measures, the points of regions, and interpolation."""

import numpy as np
import pytest
import synthetic
from scipy.spatial import cKDTree
from shapes import BEND, GRID, ring_maps
from synthetic import degrees_between, grid

from wmdrift.core.image import Grid, Image
from wmdrift.core.warp import Warp
from wmdrift.fields import regions, tensors
from wmdrift.prepare import registration


def test_tensor_measures_match_dipy():
    dti = pytest.importorskip("dipy.reconst.dti")
    roots = np.random.default_rng(0).normal(size=(50, 3, 3))
    matrices = roots @ roots.swapaxes(1, 2)
    axis, scalars = tensors.decompose(
        synthetic.components(matrices, np.eye(4), "ras", synthetic.ORDERS["tortoise"])
    )
    values, vectors = dti.decompose_tensor(matrices)
    np.testing.assert_allclose(scalars["fa"], dti.fractional_anisotropy(values))
    np.testing.assert_allclose(scalars["rd"], dti.radial_diffusivity(values))
    assert degrees_between(axis, vectors[..., 0]).max() < 1e-4


def test_point_spacing_does_not_depend_on_voxels():
    for kind, size in (("RAS", 2.0), ("oblique", np.array([1.8, 1.8, 3.5]))):
        maps, labels = ring_maps(kind, size=size)
        points = regions.candidates({"labels": [3]}, maps, labels, None, 1.5)
        assert np.median(cKDTree(points).query(points, 2)[0][:, 1]) == pytest.approx(1.5)
        assert len(points) * 1.5**3 == pytest.approx(2 * np.pi**2 * 16 * 4.2**2, rel=0.06)


def test_warping_adjacent_labels_neither_adds_nor_loses_a_label():
    labels = Image(np.where(GRID.points()[..., 0] > 0, 3, 35), GRID.affine)
    warped = registration.propagate(
        labels, Warp.from_targets(GRID, BEND(GRID.points())), Grid(*grid("oblique"))
    )
    assert set(np.unique(warped.data)) - {0} == {3, 35}


def test_interpolation_does_not_depend_on_the_number_of_points():
    rng = np.random.default_rng(0)
    image = Image(rng.random((9, 1, 7, 3), np.float32), grid("oblique", (9, 1, 7))[1])
    points = rng.normal(0, 6, (300_000, 3))
    np.testing.assert_allclose(image.linear(points)[:999], image.linear(points[:999]), atol=1e-12)
