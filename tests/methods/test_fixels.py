"""Tests of fixel-based analysis, from the deconvolution to a whole study."""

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
from wmdrift.statistics.asymmetry import Pairs, asymmetry_index, with_area
from wmdrift.statistics.scales import Blur

VALUES, DIRECTIONS = signals.scheme([(1000, 30), (2500, 60)])


def in_plane(*degrees):
    """Return axes (F, 3) in the xy-plane, at some angles from the x-axis."""
    turns = np.radians(degrees)
    return np.column_stack([np.cos(turns), np.sin(turns), np.zeros(len(turns))])


def true_response(b_values):
    """Return the Legendre coefficients (V, 5) of a simulated fibre's signal at some b-values."""
    cosines = np.linspace(-1, 1, 201)
    polynomials = np.polynomial.legendre.legvander(cosines, 8)[:, ::2]
    return np.linalg.lstsq(polynomials, fibre_signal(b_values, cosines[:, None]))[0].T


def signal_of(axis, densities, isotropic=0.0):
    """Return the noise-free signal of fibres along axes (F, 3), with densities (N, F)."""
    shell = (VALUES > 2000).astype(int)
    legendre = true_response(VALUES)
    values = np.array(densities) @ fibre_signal(VALUES, axis @ DIRECTIONS.T)
    values = values + isotropic * np.exp(-VALUES * 0.0008)
    return Signal(values, deconvolution.forward_matrix(legendre, DIRECTIONS), shell)


def test_the_harmonics_match_dipys_and_predict_a_fibres_signal(rng):
    axis = axes.unit(rng.normal(size=(20, 3)))
    dipy_harmonics = real_sh_descoteaux(8, *cart2sphere(*axis.T)[1:], legacy=False)[0]
    np.testing.assert_allclose(deconvolution.harmonics(axis), dipy_harmonics, atol=1e-9)
    signal = signal_of(axis, np.eye(20))
    np.testing.assert_allclose(dipy_harmonics @ signal.forward.T, signal.values, atol=0.01)


def test_a_crossing_is_split_into_its_fibres():
    true_axes = in_plane(10, 85)
    axis, _, density = fibres_of(signal_of(true_axes, [[0.6, 0.3]]))
    assert degrees_between(axis[0, :2], true_axes).max() < 3
    np.testing.assert_allclose(density[0], [0.6, 0.3, 0], atol=0.02)


def test_a_lobe_of_two_merged_fibres_spreads_as_far_as_they_lie_apart():
    blurred = np.exp(-0.02 * deconvolution.sph_harm_ind_list(8)[1] ** 2)
    merged = deconvolution.harmonics(in_plane(-13, 13)).sum(0) * blurred
    single = deconvolution.harmonics(in_plane(0)).sum(0) * blurred
    spread = np.degrees(lobes.split(np.array([merged, single]))[1][:, 0])
    np.testing.assert_allclose(np.abs(spread), [[0, 13, 0], [0, 0, 0]], atol=4.5)


def test_densities_are_the_non_negative_least_squares_fit(rng):
    true_axes = in_plane(0, 50, 110)
    signal = signal_of(true_axes, [[0.5, 0.3, 0.0]] * 20, 0.2)
    signal.values[:] += rng.normal(0, 0.04, signal.values.shape)
    means = np.eye(2)[signal.shell]
    design = np.hstack([signal.forward @ deconvolution.harmonics(true_axes).T, means, -means])
    fitted = readout.densities(
        *readout.sufficient_statistics(signal), np.tile(true_axes, (20, 1, 1))
    )
    expected = [nnls(design, voxel_signal)[0][:3] for voxel_signal in signal.values]
    np.testing.assert_allclose(fitted, expected, atol=1e-3)


@pytest.mark.parametrize("angle", [45, 90])
@pytest.mark.parametrize("remaining", [0.3, 0.0])
def test_a_loss_in_one_tract_leaves_the_other_as_it_was(angle, remaining):
    """The fibres lie 4° from the template's, and grey matter replaces what is lost."""
    signal = signal_of(in_plane(4, angle + 4), [[0.45, remaining]], 0.55 - remaining)
    expected = np.vstack([in_plane(0, angle), np.full(3, np.nan)])[None]
    axis, density = readout.match(*readout.sufficient_statistics(signal), expected)
    np.testing.assert_allclose(density[0], [0.45, remaining, 0], atol=0.02)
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
    anatomy = Crossings((90.0,), shells=((0, 2), (700, 12), (2500, 40)), voxel=4.0)
    series = anatomy.person([1], False)
    values = np.array([700.0, 2500])
    response = Response(values, true_response(values), np.array([[0.2, 1], [0.2, 1]]))

    def without(b_value):
        keep = series.b_values != b_value
        return replace(
            series,
            signal=series.signal[..., keep],
            b_values=series.b_values[keep],
            directions=series.directions[keep],
        )

    whole = response.normalise(series)
    with pytest.warns(UserWarning, match="has shells at b = 2500, and the response"):
        fewer = response.normalise(without(700))
    assert fewer.values.mean() == pytest.approx(whole.values[:, whole.shell == 1].mean(), rel=0.2)
    with pytest.raises(InputError, match="Those in common have 12 directions"):
        response.normalise(without(2500))


def test_the_asymmetry_of_a_product_follows_from_its_factors(rng):
    density, area = rng.uniform(0.2, 2, (2, 2, 50))
    np.testing.assert_allclose(
        with_area(asymmetry_index(*density), asymmetry_index(*area)),
        asymmetry_index(*density * area),
    )


@pytest.fixture
def crossing(rng):
    """Return the template's fibres in a slab where two tracts cross at 50° for x > 0.

    Each of its ten builders also has a stray fibre at every place.
    """
    places = Grid.around(np.array([[-10.0, -6, 0], [10, 6, 2]]), 2).points().reshape(-1, 3)
    binned = 0
    for _ in range(10):
        axis = np.vstack([in_plane(0, 50), [0, 0, 0]]) + rng.normal(0, 0.1, (len(places), 3, 3))
        densities = np.column_stack(
            np.broadcast_arrays(0.5, np.where(places[:, 0] > 0, 0.3, 0.0), 0.05)
        )
        binned += template.axis_histogram(axes.unit(axis), np.zeros(axis.shape), densities) / 10
    axis = template.fit(places, binned, 0.12)[0]
    present = np.isfinite(axis[..., 0])
    return places[np.nonzero(present)[0]], axis[present]


def test_crossing_tracts_have_components_of_their_own(crossing):
    position, axis = crossing
    angles = degrees_between(axis[:, None], in_plane(0, 50))
    assert angles.min(axis=1).max() < 7
    assert np.bincount(angles.argmin(axis=1)).tolist() == [11 * 14, 5 * 14]
    assert (position[angles.argmin(axis=1) == 1, 0] > 0).all()


def test_neither_a_cluster_nor_a_blur_leaks_into_the_crossing_tract(crossing):
    position, axis = crossing
    points = Points(np.ones(len(axis)), position, template.links(position, axis))
    in_second = np.abs(axis[:, 1]) > 0.4
    cluster_sizes = sorted(map(len, points.clusters(np.ones(len(axis)))))
    assert cluster_sizes == [in_second.sum(), (~in_second).sum()]
    blur = Blur.over([(position, points.adjacency)], 8)
    np.testing.assert_allclose(blur(in_second.astype(float)), in_second, atol=1e-5)
    assert blur((position[:, 0] > 0).astype(float))[position[:, 0] == -2].min() > 0


def test_a_fibre_is_paired_with_its_own_mirror_image():
    position = np.repeat([[-5.0, 0, 0], [5, 0, 0]], [3, 2], axis=0)
    axis = np.vstack([in_plane(40, 100), [0, 0, 1], in_plane(80, 140)])[None]
    pairs = Pairs(np.arange(3), np.full(3, 3)).by_axis(position, axis, axis * [-1, 1, 1])
    assert (pairs.left.tolist(), pairs.right.tolist()) == ([0, 1], [4, 3])


@pytest.mark.slow
def test_check_reports_too_few_directions_and_a_lack_of_series(tmp_path):
    settings = {"methods": ["fixels"], "space": "study", "rois": {"all": {"fa_threshold": 0.2}}}
    rows = [
        {"participant_id": f"p{n}", "group": "A", "dwi": write_series(tmp_path / f"p{n}", count=n)}
        for n in (12, 20)
    ]
    message = wmdrift("check", write_study(tmp_path, rows, **settings), expect=1)
    assert "has 12 directions, and 'fixels' needs 15" in message and "With 20 directions" in message
    rows = [write_participant(tmp_path, who, 0) | {"group": "A"} for who in "ab"]
    assert "needs the raw series" in wmdrift(
        "check", write_study(tmp_path, rows, **settings), expect=1
    )


@pytest.mark.slow
def test_a_study_finds_only_the_damaged_tract_and_its_model_can_be_reused(tmp_path):
    anatomy = Crossings((45.0, 75.0), loss=0.4, shells=((0, 2), (2500, 40)), voxel=3.0)
    rows = [
        {"participant_id": f"p{k}", "group": group, "dwi": f"p{k}.nii.gz"}
        for k, group in enumerate("AB" * 5)
    ]
    for k in range(10):
        save_series(tmp_path / f"p{k}", anatomy.person([7, k], is_patient=k % 2))
    test = {"correction": "tfce", "alpha": 0.05, "permutations": 300, "scales": [0, 8]}
    settings = {"methods": ["fixels"], "space": "study", "registration": "builtin", "spacing": 3}
    settings |= {"rois": {"all": {"fa_threshold": 0.2}}, "statistics": test | {"measures": ["fd"]}}
    targets = "fixels/all/findings.json", "export/fixels/all"
    wmdrift("run", write_study(tmp_path, rows, **settings), *targets, "--cores", 2)
    folder = tmp_path / "out/fixels/all"
    cohort = load_correspondences(folder / "correspondences.npz")
    positions = enumerate(cohort.spatial.position)
    true_position = np.mean([anatomy.deformation([7, k])(position) for k, position in positions], 0)
    significant = load_results(tmp_path / "out").tests("fixels", "all")["significant"].to_numpy()
    shares = anatomy.score(true_position, cohort.mean_axis(), significant)
    for share_of_damaged, share_of_healthy in shares:
        assert share_of_damaged > 0.8 and share_of_healthy < 0.15
    np.testing.assert_allclose(
        cohort.scalars["fdc"], cohort.scalars["fd"] * cohort.scalars["fc"], 1e-5
    )
    parcellation = nib.load(folder / "parcellation.nii.gz").dataobj
    assert len(np.unique(parcellation)) == 1 + len(cohort.points)
    assert (folder / "figures/A_minus_B_fd_fibres.png").is_file()

    settings |= {"model": "out", "output": "later", "participants": "later.tsv"}
    later = write_study(tmp_path, rows[1:2], "later.yaml", **settings)
    wmdrift("run", later, "fixels/all/correspondences.npz")
    projected = load_correspondences(tmp_path / "later/fixels/all/correspondences.npz")
    np.testing.assert_allclose(projected.scalars["fd"][0], cohort.scalars["fd"][1], atol=1e-4)
