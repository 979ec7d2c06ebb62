"""The method hydi is checked against closed forms, refits, finite differences and known warps."""

import json
from functools import partial

import nibabel as nib
import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.transform import Rotation
from synthetic import (
    bend,
    directional_derivative,
    itk_warp,
    rings,
    shape_gap,
    wmdrift,
    write_series,
)

from wmdrift.fields import angular, average, sphere
from wmdrift.fields.channels import Channels
from wmdrift.fields.matching import Samples
from wmdrift.fields.spline import Spline
from wmdrift.io.series import scan_of
from wmdrift.methods.hydi import propagator, register
from wmdrift.methods.hydi.basis import Basis
from wmdrift.methods.hydi.mismatch import Mismatch
from wmdrift.prepare.series import load_series
from wmdrift.simulation import signals

TIME = 0.0305
SHELLS = [1000, 2500]
TABLE = signals.scheme(signals.FIVE_SHELLS)
BASIS = Basis.for_tables([TABLE[0]], TIME)
TENSOR = np.diag([0.0014, 0.0009, 0.0007])
POINTS = np.random.default_rng(0).uniform(-20, 20, (4000, 3))
POINTS = POINTS[rings(POINTS)[2] > 0]


def gaussian(tensor):
    """Return the coefficients (N, 15) that are fitted to a diffusion tensor's signal."""
    decay = np.einsum("v,va,ab,vb->v", TABLE[0], TABLE[1], tensor, TABLE[1])
    return (BASIS.fitter(*TABLE) @ np.exp(-decay)).reshape(-1, 15)


def anatomy_at_points(warp_file, size):
    """Return where in the unbent rings a warp finds `POINTS`, for a scan bent by `size`."""
    warp, _ = itk_warp(warp_file)
    return bend(warp(POINTS), size)[0]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Write a fixed and a moving series, which differ in grid, table and scale."""
    folder = tmp_path_factory.mktemp("hydi")
    fixed = write_series(folder / "fixed", "LAS", size=2.0, shells=SHELLS)
    return fixed, write_series(folder / "moving", "oblique", shells=SHELLS, count=31, scale=7)


def compared(pair, term_b=True):
    """Return the fixed grid, its samples, both scans' channels, and their mismatch as a cost."""
    series = [load_series(scan_of(path)) for path in pair]
    images = [Basis.for_tables([series[0].b_values], TIME).fit(scan) for scan in series]
    samples = Samples.within(average.brain(images[0]), 4.0)
    readers = [Channels.of(image) for image in images]
    mismatch = Mismatch(*readers, samples, term_b)
    weights = np.full(len(samples.flat), 1 / mismatch.steepness / 100, np.float32)
    return images[0].grid, samples, readers, partial(mismatch, weights=weights)


def test_the_basis_is_orthonormal_and_follows_the_shells():
    q = (np.arange(4000) + 0.5) * BASIS.cutoff / 4000
    gram = np.einsum("q,qnj,qmj->jnm", q**2 * q[0] * 2, BASIS.radial(q), BASIS.radial(q))
    np.testing.assert_allclose(gram, np.tile(np.eye(6), (15, 1, 1)), atol=1e-4)
    assert Basis.for_tables([TABLE[0], np.array([0, 1000, 2700])], TIME) == Basis(3, 2700, TIME)


def test_turning_coefficients_is_refitting_the_turned_signal():
    rotation = Rotation.from_rotvec([0.4, -0.7, 0.5]).as_matrix()
    coefficients, refitted = gaussian(TENSOR), gaussian(rotation.T @ TENSOR @ rotation)
    turned = angular.turn(coefficients[None], rotation[None])[0]
    assert np.linalg.norm(turned - refitted) < 0.05 * np.linalg.norm(coefficients - refitted)
    wigner = sphere.reorientation_matrices(rotation)
    np.testing.assert_allclose(wigner @ wigner.T, np.eye(15), atol=1e-9)
    np.testing.assert_allclose(
        turned, coefficients @ wigner.T, atol=1e-5 * np.abs(coefficients).max()
    )


@pytest.mark.slow
def test_the_propagator_of_a_gaussian_has_its_closed_forms():
    measures = propagator.measures(BASIS, gaussian(TENSOR), [5, 10])
    covariance = 2 * TIME * TENSOR
    assert measures["p0"] == pytest.approx(np.linalg.det(2 * np.pi * covariance) ** -0.5, rel=0.03)
    assert measures["msd"] == pytest.approx(np.trace(covariance), rel=0.03)
    directions = sphere.even_directions(200)
    for radius in (5, 10):
        density = np.exp(-((radius * directions / 1000) ** 2) @ (0.5 / np.diag(covariance)))
        expected = density.std() / np.sqrt(np.mean(density**2))
        assert measures[f"gfa{radius}"] == pytest.approx(expected, rel=0.08)


def test_the_divergence_is_that_of_two_gaussians_within_its_ball():
    other_tensor = np.diag([0.0008, 0.0013, 0.0007])
    x = np.random.default_rng(0).uniform(-0.02, 0.02, (400_000, 3))
    x = x[np.linalg.norm(x, axis=1) < 0.02]
    p, q = (np.exp(-(x**2) @ (0.25 / TIME / np.diag(tensor))) for tensor in (TENSOR, other_tensor))
    p, q = p / p.sum(), q / q.sum()
    both = np.array([gaussian(TENSOR), gaussian(other_tensor)])
    divergences = propagator.divergence(BASIS, both, both[::-1])
    np.testing.assert_allclose(divergences, np.sum((p - q) * np.log(p / q)) / 2, rtol=0.08)
    assert not propagator.divergence(BASIS, both, both).any()


@pytest.mark.slow
def test_the_mismatch_turns_by_the_wigner_matrix(pair):
    _, samples, (fixed, moving), cost = compared(pair)
    affine = np.eye(4)
    affine[:3, :3] = 1.1 * linalg.polar(np.random.default_rng(1).normal(np.eye(3), 0.2))[0]
    moved = moving(nib.affines.apply_affine(affine, samples.points))[..., :15]
    wigner = sphere.reorientation_matrices(linalg.polar(affine[:3, :3])[0])
    gap = moved @ wigner.T - fixed(samples.points)[..., :15]
    expected = np.sum(gap**2) * cost.keywords["weights"][0]
    assert cost(samples.local(affine))[0] == pytest.approx(expected, rel=1e-3)


def test_term_b_matches_finite_differences_and_can_be_switched_off(pair):
    _, samples, _, cost = compared(pair)
    point = samples.local(np.eye(4))
    point[:, :3] += np.random.default_rng(3).normal(0, 0.2, (3, 3, 1))
    *_, cost_without_term_b = compared(pair, term_b=False)
    gradient, without = cost(point)[1], cost_without_term_b(point)[1]
    direction = np.sign(gradient) * np.float32([1, 1, 1, 0])[:, None]
    expected = directional_derivative(lambda x: cost(x)[0], point, direction, np.float32(2e-3))
    assert expected > 0 and np.vdot(gradient, direction) == pytest.approx(expected, rel=0.01)
    assert not without[:, :3].any() and np.array_equal(without[:, 3], gradient[:, 3])


@pytest.mark.slow
def test_the_gradient_through_the_flow_matches_finite_differences(pair):
    grid, samples, _, cost = compared(pair)
    flow = register.Flow(grid, np.eye(4), 12.0, 2.0)
    rng = np.random.default_rng(2)
    at_samples = Spline.at(flow.control, samples)
    scale = np.full(flow.shape, 0.7)
    energy = register.objective(cost, samples.local(np.eye(4)), flow, at_samples, scale)
    point = rng.normal(0, 1, flow.shape)
    data_gradient = energy(point)[1] - scale**2 * point
    for noise in rng.normal(size=(3, *point.shape)):
        direction = data_gradient / data_gradient.std() + noise
        total_slope = directional_derivative(lambda x: energy(x)[0], point, direction, 2e-3)
        expected = total_slope - np.vdot(scale**2 * point, direction)
        assert np.vdot(data_gradient, direction) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_a_known_warp_is_recovered(pair, tmp_path):
    assert "radial order 3" in wmdrift("register", "hydi", *pair, "--out", tmp_path)
    warp, determinants = itk_warp(tmp_path / "warp.nii.gz")
    assert np.linalg.norm(warp(POINTS) - bend(POINTS, 2.0)[0], axis=1).mean() < 0.5
    assert determinants.min() > 0 and nib.load(tmp_path / "moved.nii.gz").shape[3] == 63
    msd = nib.load(tmp_path / "measures/msd.nii.gz").get_fdata()
    assert np.median(msd[msd > 0]) == pytest.approx(6 * TIME * 0.0008, rel=0.15)


@pytest.mark.slow
def test_the_atlas_has_the_mean_shape_whichever_scan_is_the_hyperatlas(tmp_path):
    sizes = {"a": 1.5, "b": -1.5}
    scans = [write_series(tmp_path / k, size=size, shells=SHELLS) for k, size in sizes.items()]
    for hyperatlas in sizes:
        out = tmp_path / f"from_{hyperatlas}"
        wmdrift("template", "hydi", *scans, "--out", out, "--hyperatlas", hyperatlas)
        a, b = (anatomy_at_points(out / f"warps/{k}.nii.gz", sizes[k]) for k in sizes)
        assert np.linalg.norm(a - b, axis=1).mean() < 0.6
        assert shape_gap(a, POINTS) < 0.5 * shape_gap(bend(POINTS)[0], POINTS)
        variance = json.loads((out / "convergence.json").read_text())["stages"][1]["objective"]
        assert variance[-1] < 0.6 * variance[0]
    wmdrift("register", "hydi", out, scans[0], "--out", tmp_path / "again")
    again = anatomy_at_points(tmp_path / "again/warp.nii.gz", sizes["a"])
    assert np.linalg.norm(again - a, axis=1).mean() < 0.3
    printed = wmdrift("register", "lor", out, scans[0], "--out", tmp_path / "wrong", expect=1)
    assert "is not a template of 'lor'" in printed


@pytest.mark.slow
def test_a_single_shell_is_refused_with_advice_to_use_lor(pair, tmp_path):
    single = write_series(tmp_path / "single")
    printed = wmdrift("register", "hydi", pair[0], single, "--out", tmp_path / "out", expect=1)
    assert "single.nii.gz" in printed and "single shell" in printed and "'lor'" in printed
