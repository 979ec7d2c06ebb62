"""The multi-shell method, against closed forms, refits, differences and known warps."""

import json
from functools import partial

import nibabel as nib
import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.transform import Rotation
from synthetic import bend, itk_warp, rings, shape_gap, slope_along, wmdrift, write_series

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

TIME, SHELLS = 0.0305, [1000, 2500]
TABLE = signals.scheme(signals.FIVE_SHELLS)
BASIS = Basis.suiting([TABLE[0]], TIME)
TENSOR = np.diag([0.0014, 0.0009, 0.0007])
POINTS = np.random.default_rng(0).uniform(-20, 20, (4000, 3))
POINTS = POINTS[rings(POINTS)[2] > 0]


def gaussian(tensor):
    decay = np.einsum("v,va,ab,vb->v", TABLE[0], TABLE[1], tensor, TABLE[1])
    return (BASIS.fitter(*TABLE) @ np.exp(-decay)).reshape(-1, 15)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hydi")
    fixed = write_series(folder / "fixed", "LAS", size=2.0, shells=SHELLS)
    return fixed, write_series(folder / "moving", "oblique", shells=SHELLS, count=31, scale=7)


def compared(pair, term_b=True):
    series = [load_series(scan_of(path)) for path in pair]
    images = [Basis.suiting([series[0].values], TIME).fit(one) for one in series]
    samples, readers = Samples.within(average.brain(images[0]), 4.0), list(map(Channels.of, images))
    mismatch = Mismatch(*readers, samples, term_b)
    weights = np.full(len(samples.flat), 1 / mismatch.steepness / 100, np.float32)
    return images[0].grid, samples, readers, partial(mismatch, weights=weights)


def test_the_basis_is_orthonormal_and_follows_the_shells():
    q = (np.arange(4000) + 0.5) * BASIS.cutoff / 4000
    gram = np.einsum("q,qnj,qmj->jnm", q**2 * q[0] * 2, BASIS.radial(q), BASIS.radial(q))
    np.testing.assert_allclose(gram, np.tile(np.eye(6), (15, 1, 1)), atol=1e-4)
    assert Basis.suiting([TABLE[0], np.array([0, 1000, 2700])], TIME) == Basis(3, 2700, TIME)


def test_turning_coefficients_is_refitting_the_turned_signal():
    turn = Rotation.from_rotvec([0.4, -0.7, 0.5]).as_matrix()
    own, refitted = gaussian(TENSOR), gaussian(turn.T @ TENSOR @ turn)
    found = angular.turn(own[None], turn[None])[0]
    assert np.linalg.norm(found - refitted) < 0.05 * np.linalg.norm(own - refitted)
    wigner = sphere.turning(turn)
    np.testing.assert_allclose(wigner @ wigner.T, np.eye(15), atol=1e-9)
    np.testing.assert_allclose(found, own @ wigner.T, atol=1e-5 * np.abs(own).max())


@pytest.mark.slow
def test_the_propagator_of_a_gaussian_has_its_closed_forms():
    found, covariance = propagator.measures(BASIS, gaussian(TENSOR), [5, 10]), 2 * TIME * TENSOR
    assert found["p0"] == pytest.approx(np.linalg.det(2 * np.pi * covariance) ** -0.5, rel=0.03)
    assert found["msd"] == pytest.approx(np.trace(covariance), rel=0.03)
    directions = sphere.spread(200)
    for radius in (5, 10):
        density = np.exp(-((radius * directions / 1000) ** 2) @ (0.5 / np.diag(covariance)))
        expected = density.std() / np.sqrt(np.mean(density**2))
        assert found[f"gfa{radius}"] == pytest.approx(expected, rel=0.08)


def test_the_divergence_is_that_of_two_gaussians_within_its_ball():
    other = np.diag([0.0008, 0.0013, 0.0007])
    x = np.random.default_rng(0).uniform(-0.02, 0.02, (400_000, 3))
    x = x[np.linalg.norm(x, axis=1) < 0.02]
    p, q = (np.exp(-(x**2) @ (0.25 / TIME / np.diag(tensor))) for tensor in (TENSOR, other))
    p, q = p / p.sum(), q / q.sum()
    both = np.array([gaussian(TENSOR), gaussian(other)])
    found = propagator.divergence(BASIS, both, both[::-1])
    np.testing.assert_allclose(found, np.sum((p - q) * np.log(p / q)) / 2, rtol=0.08)
    assert not propagator.divergence(BASIS, both, both).any()


@pytest.mark.slow
def test_the_mismatch_turns_by_the_wigner_matrix(pair):
    _, samples, (fixed, moving), cost = compared(pair)
    affine = np.eye(4)
    affine[:3, :3] = 1.1 * linalg.polar(np.random.default_rng(1).normal(np.eye(3), 0.2))[0]
    there = moving(nib.affines.apply_affine(affine, samples.points))[..., :15]
    gap = (
        there @ sphere.turning(linalg.polar(affine[:3, :3])[0]).T - fixed(samples.points)[..., :15]
    )
    expected = np.sum(gap**2) * cost.keywords["weights"][0]
    assert cost(samples.local(affine))[0] == pytest.approx(expected, rel=1e-3)


def test_term_b_matches_differences_and_can_be_switched_off(pair):
    _, samples, _, cost = compared(pair)
    at = samples.local(np.eye(4))
    at[:, :3] += np.random.default_rng(3).normal(0, 0.2, (3, 3, 1))
    gradient, without = cost(at)[1], compared(pair, False)[3](at)[1]
    way = np.sign(gradient) * np.float32([1, 1, 1, 0])[:, None]
    expected = slope_along(lambda x: cost(x)[0], at, way, np.float32(2e-3))
    assert expected > 0 and np.vdot(gradient, way) == pytest.approx(expected, rel=0.01)
    assert not without[:, :3].any() and np.array_equal(without[:, 3], gradient[:, 3])


@pytest.mark.slow
def test_the_gradient_through_the_flow_matches_differences(pair):
    grid, samples, _, cost = compared(pair)
    flow, rng = register.Flow(grid, np.eye(4), 12.0, 2.0), np.random.default_rng(2)
    level, scale = Spline.at(flow.control, samples), np.full(flow.shape, 0.7)
    energy = register.objective(cost, samples.local(np.eye(4)), flow, level, scale)
    at = rng.normal(0, 1, flow.shape)
    data = energy(at)[1] - scale**2 * at
    for noise in rng.normal(size=(3, *at.shape)):
        way = data / data.std() + noise
        expected = slope_along(lambda x: energy(x)[0], at, way, 2e-3) - np.vdot(scale**2 * at, way)
        assert np.vdot(data, way) == pytest.approx(expected, rel=0.01)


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
    for first in sizes:
        out = tmp_path / f"from_{first}"
        wmdrift("template", "hydi", *scans, "--out", out, "--hyperatlas", first)
        a, b = (bend(itk_warp(out / f"warps/{k}.nii.gz")[0](POINTS), sizes[k])[0] for k in sizes)
        assert np.linalg.norm(a - b, axis=1).mean() < 0.6
        assert shape_gap(a, POINTS) < 0.5 * shape_gap(bend(POINTS)[0], POINTS)
        variance = json.loads((out / "convergence.json").read_text())["stages"][1]["objective"]
        assert variance[-1] < 0.6 * variance[0]
    wmdrift("register", "hydi", out, scans[0], "--out", tmp_path / "again")
    again = bend(itk_warp(tmp_path / "again/warp.nii.gz")[0](POINTS), sizes["a"])[0]
    assert np.linalg.norm(again - a, axis=1).mean() < 0.3
    said = wmdrift("register", "lor", out, scans[0], "--out", tmp_path / "wrong", expect=1)
    assert "is not a template of 'lor'" in said


@pytest.mark.slow
def test_a_single_shell_is_sent_to_lor(pair, tmp_path):
    single = write_series(tmp_path / "single")
    said = wmdrift("register", "hydi", pair[0], single, "--out", tmp_path / "out", expect=1)
    assert "single.nii.gz" in said and "single shell" in said and "'lor'" in said
