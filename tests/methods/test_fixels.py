"""Several fibres in a voxel."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from dipy.core.geometry import cart2sphere
from dipy.reconst.shm import real_sh_descoteaux
from scipy.optimize import nnls
from synthetic import degrees_between, wmdrift, write_participant, write_series, write_study

from wmdrift import InputError, load_results
from wmdrift.core import axes
from wmdrift.core.image import Grid
from wmdrift.core.points import Points
from wmdrift.io.archives import load_correspondences
from wmdrift.io.series import save_series
from wmdrift.methods.fixels import deconvolution, lobes, readout, template
from wmdrift.methods.fixels.intensity import fit_field
from wmdrift.methods.fixels.response import Response, Signal
from wmdrift.methods.fixels.steps import fibres_of
from wmdrift.simulation import signals
from wmdrift.simulation.crossings import Crossings, fibre_signal
from wmdrift.statistics.asymmetry import Pairs, index, with_area
from wmdrift.statistics.scales import Blur

VALUES, DIRECTIONS = signals.scheme([(1000, 30), (2500, 60)])


def in_plane(*degrees):
    turns = np.radians(degrees)
    return np.column_stack([np.cos(turns), np.sin(turns), np.zeros(len(turns))])


def signal_of(axis, densities, isotropic=0.0):
    """Noise-free signals of fibres along axes (F, 3), with each row of densities (N, F)."""
    cosines, shell = np.linspace(-1, 1, 201), (VALUES > 2000).astype(int)
    polynomials = np.polynomial.legendre.legvander(cosines, 8)[:, ::2]
    legendre = np.linalg.lstsq(polynomials, fibre_signal(VALUES, cosines[:, None]))[0].T
    values = np.array(densities) @ fibre_signal(VALUES, axis @ DIRECTIONS.T)
    values = values + isotropic * np.exp(-VALUES * 0.0008)
    return Signal(values, deconvolution.forward_matrix(legendre, DIRECTIONS), shell)


def test_the_harmonics_are_dipys_and_predict_a_fibres_signal(rng):
    axis = axes.unit(rng.normal(size=(20, 3)))
    theirs = real_sh_descoteaux(8, *cart2sphere(*axis.T)[1:], legacy=False)[0]
    np.testing.assert_allclose(deconvolution.harmonics(axis), theirs, atol=1e-9)
    signal = signal_of(axis, np.eye(20))
    np.testing.assert_allclose(theirs @ signal.forward.T, signal.values, atol=0.01)


def test_a_crossing_is_split_into_its_fibres():
    true = in_plane(10, 85)
    axis, _, found = fibres_of(signal_of(true, [[0.6, 0.3]]))
    assert degrees_between(axis[0, :2], true).max() < 3
    np.testing.assert_allclose(found[0], [0.6, 0.3, 0], atol=0.02)


def test_a_lobe_of_two_merged_fibres_spreads_as_far_as_they_lie_apart():
    blurred = np.exp(-0.02 * deconvolution.sph_harm_ind_list(8)[1] ** 2)
    merged, single = (
        deconvolution.harmonics(in_plane(*own)).sum(0) * blurred for own in ((-13, 13), (0,))
    )
    spread = np.degrees(lobes.split(np.array([merged, single]))[1][:, 0])
    np.testing.assert_allclose(np.abs(spread), [[0, 13, 0], [0, 0, 0]], atol=4.5)


def test_densities_are_the_non_negative_least_squares_fit(rng):
    true = in_plane(0, 50, 110)
    signal = signal_of(true, [[0.5, 0.3, 0.0]] * 20, 0.2)
    signal.values[:] += rng.normal(0, 0.04, signal.values.shape)
    means = np.eye(2)[signal.shell]
    design = np.hstack([signal.forward @ deconvolution.harmonics(true).T, means, -means])
    ours = readout.densities(*readout.statistics(signal), np.tile(true, (20, 1, 1)))
    np.testing.assert_allclose(ours, [nnls(design, own)[0][:3] for own in signal.values], atol=1e-3)


@pytest.mark.parametrize("angle", [45, 90])
@pytest.mark.parametrize("left", [0.3, 0.0])
def test_a_loss_in_one_tract_leaves_the_other_as_it_was(angle, left):
    """The person's fibres lie 4° from the template's, and grey matter replaces what is lost."""
    signal = signal_of(in_plane(4, angle + 4), [[0.45, left]], 0.55 - left)
    expected = np.vstack([in_plane(0, angle), np.full(3, np.nan)])[None]
    axis, found = readout.match(*readout.statistics(signal), expected)
    np.testing.assert_allclose(found[0], [0.45, left, 0], atol=0.02)
    assert degrees_between(axis[0, 0], in_plane(4)[0]) < 1.5


def test_the_bias_field_is_found_whatever_the_tissue(rng):
    points = rng.uniform(-60, 60, (3000, 3))
    bias = np.exp(points @ [0.003, 0, -0.002] + 3e-5 * points[:, 1] ** 2)
    tissues = np.array([[1, 0.5, 0.3], [1.3, 0.55, 0.2], [2.8, 0.14, 0.01]])
    shares = rng.dirichlet([1, 1, 0.3], 3000) * np.where(points[:, :1] > 0, [3, 1, 1], 1)
    means = 700 * bias[:, None] * (shares / shares.sum(axis=1, keepdims=True)) @ tissues
    field = fit_field(means, points, np.ones(3000, bool))[0]
    assert np.std(np.log(field / bias)) < 0.01 < 0.1 < np.std(np.log(bias))


@pytest.mark.slow
def test_a_series_with_other_shells_keeps_the_unit_or_is_refused():
    series = Crossings((90.0,), shells=((0, 2), (700, 12), (2500, 40)), voxel=4.0).person(
        [1], False
    )
    values, cosines = np.array([700.0, 2500]), np.linspace(-1, 1, 201)
    polynomials = np.polynomial.legendre.legvander(cosines, 8)[:, ::2]
    legendre = np.linalg.lstsq(polynomials, fibre_signal(values, cosines[:, None]))[0].T
    response = Response(values, legendre, np.array([[0.2, 1], [0.2, 1]]))

    def without(b):
        kept = series.values != b
        parts = series.signal[..., kept], series.values[kept], series.directions[kept]
        return replace(series, **dict(zip(("signal", "values", "directions"), parts, strict=True)))

    whole = response.normalise(series)
    with pytest.warns(UserWarning, match="has shells at b = 2500, and the response"):
        fewer = response.normalise(without(700))
    assert fewer.values.mean() == pytest.approx(whole.values[:, whole.shell == 1].mean(), rel=0.2)
    with pytest.raises(InputError, match="Those in common have 12 directions"):
        response.normalise(without(2500))


def test_the_asymmetry_of_a_product_follows_from_its_factors(rng):
    density, area = rng.uniform(0.2, 2, (2, 2, 50))
    np.testing.assert_allclose(with_area(index(*density), index(*area)), index(*density * area))


@pytest.fixture
def crossing(rng):
    """The mixture of a slab in which two tracts cross at 50° where x > 0, among stray fibres."""
    places, binned = (
        Grid.around(np.array([[-10.0, -6, 0], [10, 6, 2]]), 2).points().reshape(-1, 3),
        0,
    )
    for _ in range(10):
        axis = np.vstack([in_plane(0, 50), [0, 0, 0]]) + rng.normal(0, 0.1, (len(places), 3, 3))
        sizes = np.column_stack(np.broadcast_arrays(0.5, 0.3 * (places[:, 0] > 0), 0.05))
        binned += template.binned(axes.unit(axis), np.zeros(axis.shape), sizes) / 10
    axis = template.fit(places, binned, 0.12)[0]
    present = np.isfinite(axis[..., 0])
    return places[np.nonzero(present)[0]], axis[present]


def test_crossing_tracts_have_components_of_their_own(crossing):
    position, axis = crossing
    gaps = degrees_between(axis[:, None], in_plane(0, 50))
    assert gaps.min(axis=1).max() < 7
    assert np.bincount(gaps.argmin(axis=1)).tolist() == [11 * 14, 5 * 14]
    assert (position[gaps.argmin(axis=1) == 1, 0] > 0).all()


def test_neither_a_cluster_nor_a_blur_leaks_into_the_crossing_tract(crossing):
    position, axis = crossing
    points = Points(np.ones(len(axis)), position, template.links(position, axis))
    second = np.abs(axis[:, 1]) > 0.4
    assert sorted(map(len, points.clusters(np.ones(len(axis))))) == [second.sum(), (~second).sum()]
    blur = Blur.over([(position, points.adjacency)], 8)
    np.testing.assert_allclose(blur(1.0 * second), second, atol=1e-5)
    assert blur(1.0 * (position[:, 0] > 0))[position[:, 0] == -2].min() > 0


def test_a_fibre_is_paired_with_its_own_mirror_image():
    template = np.repeat([[-5.0, 0, 0], [5, 0, 0]], [3, 2], axis=0)
    axis = np.vstack([in_plane(40, 100), [0, 0, 1], in_plane(80, 140)])[None]
    pairs = Pairs(np.arange(3), np.full(3, 3)).by_axis(template, axis, axis * [-1, 1, 1])
    assert (pairs.left.tolist(), pairs.right.tolist()) == ([0, 1], [4, 3])


@pytest.mark.slow
def test_check_says_when_the_series_cannot_bear_it(tmp_path):
    settings = {"methods": ["fixels"], "space": "study", "rois": {"all": {"fa_threshold": 0.2}}}
    rows = [
        {"participant_id": f"p{n}", "group": "A", "dwi": write_series(tmp_path / f"p{n}", count=n)}
        for n in (12, 20)
    ]
    said = wmdrift("check", write_study(tmp_path, rows, **settings), expect=1)
    assert "has 12 directions, and 'fixels' needs 15" in said and "With 20 directions" in said
    rows = [write_participant(tmp_path, who, 0) | {"group": "A"} for who in "ab"]
    assert "needs the raw series" in wmdrift(
        "check", write_study(tmp_path, rows, **settings), expect=1
    )


@pytest.mark.slow
def test_a_study_finds_the_harmed_tract_alone_and_its_model_reads_newcomers(tmp_path):
    anatomy = Crossings((45.0, 75.0), loss=0.4, shells=((0, 2), (2500, 40)), voxel=3.0)
    rows = [
        {"participant_id": f"p{k}", "group": "AB"[k % 2], "dwi": f"p{k}.nii.gz"} for k in range(10)
    ]
    for k in range(10):
        save_series(tmp_path / f"p{k}", anatomy.person([7, k], is_patient=k % 2))
    test = {"correction": "tfce", "alpha": 0.05, "permutations": 300, "scales": [0, 8]}
    settings = {"methods": ["fixels"], "space": "study", "registration": "builtin", "spacing": 3}
    settings |= {"rois": {"all": {"fa_threshold": 0.2}}, "statistics": test | {"measures": ["fd"]}}
    targets = "fixels/all/findings.json", "export/fixels/all"
    wmdrift("run", write_study(tmp_path, rows, **settings), *targets, "--cores", 2)
    home = tmp_path / "out/fixels/all"
    cohort = load_correspondences(home / "correspondences.npz")
    true = np.mean(
        [anatomy.deformation([7, k])(x) for k, x in enumerate(cohort.spatial.position)], 0
    )
    significant = load_results(tmp_path / "out").tests("fixels", "all")["significant"].to_numpy()
    for harmed, spared in anatomy.score(true, cohort.mean_axis(), significant):
        assert harmed > 0.8 and spared < 0.15
    np.testing.assert_allclose(
        cohort.scalars["fdc"], cohort.scalars["fd"] * cohort.scalars["fc"], 1e-5
    )
    assert len(np.unique(nib.load(home / "parcellation.nii.gz").dataobj)) == 1 + len(cohort.points)
    assert (home / "figures/A_minus_B_fd_fibres.png").is_file()

    settings |= {"model": "out", "output": "later", "participants": "later.tsv"}
    later = write_study(tmp_path, rows[1:2], "later.yaml", **settings)
    wmdrift("run", later, "fixels/all/correspondences.npz")
    again = load_correspondences(tmp_path / "later/fixels/all/correspondences.npz")
    np.testing.assert_allclose(again.scalars["fd"][0], cohort.scalars["fd"][1], atol=1e-4)
