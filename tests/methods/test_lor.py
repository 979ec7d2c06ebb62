"""The method lor is checked against sums over the sphere, finite differences and known warps."""

import json

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage, stats
from scipy.interpolate import BSpline
from scipy.spatial.transform import Rotation
from synthetic import (
    bend,
    degrees_between,
    directional_derivative,
    itk_warp,
    rings,
    shape_gap,
    wmdrift,
    write_series,
)

from wmdrift.fields import sphere, spline
from wmdrift.fields.matching import Samples
from wmdrift.io.series import scan_of
from wmdrift.methods.lor import profiles, register
from wmdrift.methods.lor.regulariser import roughness
from wmdrift.methods.lor.similarity import DIRECTIONS, MutualInformation, scale_space
from wmdrift.prepare.scan import read_scan
from wmdrift.prepare.series import load_series
from wmdrift.simulation import signals
from wmdrift.simulation.variation import Deformation

POINTS = np.random.default_rng(0).uniform(-20, 20, (4000, 3))
POINTS = POINTS[rings(POINTS)[2] > 0]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Write a fixed and a moving series, which differ in grid, table, b-value and scale."""
    folder = tmp_path_factory.mktemp("lor")
    fixed = write_series(folder / "fixed", "LAS", size=2.0)
    return fixed, write_series(folder / "moving", "oblique", shells=[1400], count=31, scale=7)


def compared(pair, kappa, bins=24):
    """Return the fixed grid, its samples, both scale spaces, and their mutual information."""
    images = [profiles.diffusivity(load_series(scan_of(path))) for path in pair]
    samples = Samples.within(profiles.mask(images[0]), 4.0)
    spaces = [scale_space(image, 1.0, kappa) for image in images]
    return images[0].grid, samples, spaces, MutualInformation(*spaces, samples, bins)


@pytest.mark.parametrize("kappa", [0, 5, 15])
def test_the_watson_kernel_is_a_weighted_mean_over_the_sphere(kappa):
    coefficients = np.random.default_rng(0).normal(size=15)
    z = np.linspace(-1, 1, 40_001)[1::2]
    azimuth = np.arange(20_000) * 2.399963  # the golden angle
    dense = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z]
    )
    weights = np.exp(kappa * (sphere.even_directions(6) @ dense.T) ** 2)
    expected = weights @ sphere.harmonics(dense) @ coefficients / weights.sum(axis=1)
    smoothed = sphere.harmonics(sphere.even_directions(6)) @ (coefficients * profiles.watson(kappa))
    np.testing.assert_allclose(smoothed, expected, atol=2e-3)


@pytest.mark.slow
def test_the_similarity_is_the_nmi_of_a_parzen_histogram(pair):
    _, samples, spaces, information = compared(pair, 15)
    affine = np.eye(4)
    affine[:3, :3] = 1.05 * Rotation.from_rotvec([0.1, -0.05, 0.08]).as_matrix()
    directions = sphere.even_directions(DIRECTIONS)
    window = BSpline.basis_element(np.arange(-2, 3), False)
    memberships = []
    for space, matrix in zip(spaces, (np.eye(4), affine), strict=True):
        turned = directions @ matrix[:3, :3].T
        terms = sphere.monomials(turned / np.linalg.norm(turned, axis=1, keepdims=True))
        values = space(nib.affines.apply_affine(matrix, samples.points))[:, 0, :15] @ terms.T
        memberships.append(
            np.nan_to_num(window(values.clip(0, 1).reshape(-1, 1) * 21 + 1 - range(24)))
        )
    joint = memberships[0].T @ memberships[1]
    expected = sum(stats.entropy(joint.sum(axis=a)) for a in (0, 1)) / stats.entropy(joint.ravel())
    nmi = -information(np.ones(len(samples.flat), np.float32))(samples.local(affine))[0]
    assert nmi - 1 == pytest.approx(expected - 1, rel=0.04)


@pytest.mark.parametrize("kappa", [0, 15])
def test_the_gradient_matches_finite_differences(pair, kappa):
    grid, samples, _, information = compared(pair, kappa)
    control = spline.control_grid(grid, 12.0)
    rng = np.random.default_rng(2)
    cost = information(np.ones(len(samples.flat), np.float32))
    base = samples.local(np.eye(4))
    energy = register.objective(cost, base, spline.Spline.at(control, samples), 12.0, 1e-5)
    point = rng.normal(0, 0.08, (3, *control.shape))
    gradient = energy(point)[1]
    for noise in rng.normal(size=(3, *point.shape)):
        direction = gradient / gradient.std() + noise
        expected = directional_derivative(lambda x: energy(x)[0], point, direction, 2e-4)
        assert np.vdot(gradient, direction) == pytest.approx(expected, rel=0.01)


def test_the_reorientation_alone_has_the_right_gradient(pair):
    _, samples, _, information = compared(pair, 15)
    cost = information(np.ones(len(samples.flat), np.float32))
    point = samples.local(np.eye(4))
    point[:, :3] += np.random.default_rng(3).normal(0, 0.1, (3, 3, 1))
    gradient = cost(point)[1]
    direction = np.sign(gradient) * np.float32([1, 1, 1, 0])[:, None]
    expected = directional_derivative(lambda x: cost(x)[0], point, direction, np.float32(1e-3))
    assert expected > 0.01 and np.vdot(gradient, direction) == pytest.approx(expected, rel=0.01)


def test_the_regulariser_is_the_distance_from_the_neighbours_mean():
    point, direction = np.random.default_rng(0).normal(size=(2, 3, 4, 5, 6))
    cross = ndimage.generate_binary_structure(3, 1)[None] * 1.0
    cross[0, 1, 1, 1] = 0
    sums = [ndimage.convolve(x, cross, mode="constant") for x in (point, np.ones_like(point))]
    value, gradient = roughness(point)
    assert value == pytest.approx(np.sum((point - sums[0] / sums[1]) ** 2) / 2)
    assert np.vdot(gradient, direction) == pytest.approx(
        directional_derivative(lambda x: roughness(x)[0], point, direction, 1e-5)
    )


@pytest.mark.slow
def test_a_known_warp_is_recovered_and_the_fibres_turn_with_it(pair, tmp_path):
    turned = write_series(tmp_path / "turned", "PSL", shells=[1400], count=31, scale=7, turn=25)
    wmdrift("register", "lor", pair[0], turned, "--out", tmp_path / "out")
    warp, determinants = itk_warp(tmp_path / "out/warp.nii.gz")
    cosine, sine = np.cos(np.radians(25)), np.sin(np.radians(25))
    truth = bend(POINTS, 2.0)[0] @ [[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]
    assert np.linalg.norm(warp(POINTS) - truth, axis=1).mean() < 0.6 and determinants.min() > 0
    fixed, moved = (
        read_scan(scan_of(path) | {"tensor_fit": "wls", "check_axes": True})[0]
        for path in (pair[0], tmp_path / "out/moved.nii.gz")
    )
    anisotropic = (fixed.fa.data > 0.55) & moved.valid
    assert np.median(degrees_between(fixed.axis[anisotropic], moved.axis[anisotropic])) < 5


@pytest.mark.slow
def test_a_template_lies_between_its_scans_and_takes_a_new_one(tmp_path):
    sizes = {"a": 1.5, "b": -1.5}
    out = tmp_path / "out"
    scans = [write_series(tmp_path / name, size=size) for name, size in sizes.items()]
    wmdrift("template", "lor", *scans, "--out", out)
    sources = []
    for name, size in sizes.items():
        warp, _ = itk_warp(out / f"warps/{name}.nii.gz")
        sources.append(bend(warp(POINTS), size)[0])
    assert np.linalg.norm(sources[0] - sources[1], axis=1).mean() < 0.6
    assert shape_gap(sources[0], POINTS) < 0.4 * shape_gap(bend(POINTS)[0], POINTS)
    spread = json.loads((out / "convergence.json").read_text())["stages"][0]["objective"]
    assert spread[-1] < 0.8 * spread[0]
    wmdrift("register", "lor", out / "model.npz", write_series(tmp_path / "c"), "--out", out / "c")
    new = itk_warp(out / "c/warp.nii.gz")[0](POINTS)
    assert np.linalg.norm(new - sources[0], axis=1).mean() < 0.6


@pytest.mark.slow
def test_unusable_series_are_reported_together(tmp_path):
    few, weighted = write_series(tmp_path / "few", count=8), write_series(tmp_path / "weighted")
    np.savetxt(tmp_path / "few.bvec", np.loadtxt(tmp_path / "few.bvec")[:, [0, *[1, 2, 3, 4] * 2]])
    np.savetxt(tmp_path / "weighted.bval", np.full((1, 25), 1000))
    vectors = np.loadtxt(tmp_path / "weighted.bvec")
    vectors[0, 0] = 1
    np.savetxt(tmp_path / "weighted.bvec", vectors)
    printed = wmdrift("register", "lor", few, weighted, "--out", tmp_path / "out", expect=1)
    assert all(word in printed for word in ("few.", "directions", "weighted.", "b=0")), printed
    assert not (tmp_path / "out/warp.nii.gz").exists()


def test_a_warped_series_has_no_brain_where_its_spline_undershoots(pair):
    source = load_series(scan_of(pair[0]))
    source.signal[::4, ::4, ::4] *= 100
    warped = signals.warped(
        source, Deformation.seeded([0], 2, 20), (source.b_values, source.directions)
    )
    assert 0.2 < warped.mask.sum() / source.mask.sum() < 0.95
    assert np.isfinite(profiles.diffusivity(warped).data).all()


def test_a_fixed_value_of_nan_counts_as_zero(pair):
    _, samples, (fixed, moving), _ = compared(pair, 15)
    costs = []
    for value in (0, np.nan):
        fixed.table[:] = value
        cost = MutualInformation(fixed, moving, samples, 24)(np.ones(len(samples.flat), np.float32))
        costs.append(cost(samples.local(np.eye(4)))[0])
    assert costs[1] == costs[0] == pytest.approx(-1)
