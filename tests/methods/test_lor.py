"""Locally orderless registration, against sums over the sphere, differences and known warps."""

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
    itk_warp,
    rings,
    shape_gap,
    slope_along,
    wmdrift,
    write_series,
)

from wmdrift.fields import sphere, spline
from wmdrift.fields.matching import Samples
from wmdrift.io.series import scan_of
from wmdrift.methods.lor import profiles, register
from wmdrift.methods.lor.regulariser import roughness
from wmdrift.methods.lor.similarity import DIRECTIONS, Information, scale_space
from wmdrift.prepare.scan import read_scan
from wmdrift.prepare.series import load_series
from wmdrift.simulation import signals
from wmdrift.simulation.variation import Deformation

POINTS = np.random.default_rng(0).uniform(-20, 20, (4000, 3))
POINTS = POINTS[rings(POINTS)[2] > 0]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """They differ in grid, table, b-value and scale."""
    folder = tmp_path_factory.mktemp("lor")
    fixed = write_series(folder / "fixed", "LAS", size=2.0)
    return fixed, write_series(folder / "moving", "oblique", shells=[1400], count=31, scale=7)


def information(pair, kappa, bins=24):
    images = [profiles.diffusivity(load_series(scan_of(path))) for path in pair]
    samples = Samples.within(profiles.mask(images[0]), 4.0)
    spaces = [scale_space(image, 1.0, kappa) for image in images]
    return images[0].grid, samples, spaces, Information(*spaces, samples, bins)


@pytest.mark.parametrize("kappa", [0, 5, 15])
def test_the_watson_kernel_is_a_weighted_mean_over_the_sphere(kappa):
    own = np.random.default_rng(0).normal(size=15)
    z, turn = np.linspace(-1, 1, 40_001)[1::2], np.arange(20_000) * 2.399963
    dense = np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    weights = np.exp(kappa * (sphere.spread(6) @ dense.T) ** 2)
    expected = weights @ sphere.harmonics(dense) @ own / weights.sum(axis=1)
    found = sphere.harmonics(sphere.spread(6)) @ (own * profiles.watson(kappa))
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.slow
def test_the_similarity_is_the_nmi_of_a_parzen_histogram(pair):
    _, samples, spaces, made = information(pair, 15)
    affine = np.eye(4)
    affine[:3, :3] = 1.05 * Rotation.from_rotvec([0.1, -0.05, 0.08]).as_matrix()
    directions, window = sphere.spread(DIRECTIONS), BSpline.basis_element(np.arange(-2, 3), False)
    soft = []
    for space, matrix in zip(spaces, (np.eye(4), affine), strict=True):
        turned = directions @ matrix[:3, :3].T
        terms = sphere.monomials(turned / np.linalg.norm(turned, axis=1, keepdims=True))
        values = space(nib.affines.apply_affine(matrix, samples.points))[:, 0, :15] @ terms.T
        soft.append(np.nan_to_num(window(values.clip(0, 1).reshape(-1, 1) * 21 + 1 - range(24))))
    joint = soft[0].T @ soft[1]
    expected = sum(stats.entropy(joint.sum(axis=a)) for a in (0, 1)) / stats.entropy(joint.ravel())
    found = -made(np.ones(len(samples.flat), np.float32))(samples.local(affine))[0]
    assert found - 1 == pytest.approx(expected - 1, rel=0.04)


@pytest.mark.parametrize("kappa", [0, 15])
def test_the_gradient_matches_differences(pair, kappa):
    grid, samples, _, made = information(pair, kappa)
    control, rng = spline.control_grid(grid, 12.0), np.random.default_rng(2)
    cost, base = made(np.ones(len(samples.flat), np.float32)), samples.local(np.eye(4))
    energy = register.objective(cost, base, spline.Spline.at(control, samples), 12.0, 1e-5)
    at = rng.normal(0, 0.08, (3, *control.shape))
    gradient = energy(at)[1]
    for noise in rng.normal(size=(3, *at.shape)):
        way = gradient / gradient.std() + noise
        expected = slope_along(lambda x: energy(x)[0], at, way, 2e-4)
        assert np.vdot(gradient, way) == pytest.approx(expected, rel=0.01)


def test_the_reorientation_alone_has_the_right_gradient(pair):
    _, samples, _, made = information(pair, 15)
    cost, at = made(np.ones(len(samples.flat), np.float32)), samples.local(np.eye(4))
    at[:, :3] += np.random.default_rng(3).normal(0, 0.1, (3, 3, 1))
    gradient = cost(at)[1]
    way = np.sign(gradient) * np.float32([1, 1, 1, 0])[:, None]
    expected = slope_along(lambda x: cost(x)[0], at, way, np.float32(1e-3))
    assert expected > 0.01 and np.vdot(gradient, way) == pytest.approx(expected, rel=0.01)


def test_the_regulariser_is_the_distance_from_the_neighbours_mean():
    at, way = np.random.default_rng(0).normal(size=(2, 3, 4, 5, 6))
    cross = ndimage.generate_binary_structure(3, 1)[None] * 1.0
    cross[0, 1, 1, 1] = 0
    sums = [ndimage.convolve(x, cross, mode="constant") for x in (at, np.ones_like(at))]
    value, gradient = roughness(at)
    assert value == pytest.approx(np.sum((at - sums[0] / sums[1]) ** 2) / 2)
    assert np.vdot(gradient, way) == pytest.approx(
        slope_along(lambda x: roughness(x)[0], at, way, 1e-5)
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
    both = (fixed.fa.data > 0.55) & moved.valid
    assert np.median(degrees_between(fixed.axis[both], moved.axis[both])) < 5


@pytest.mark.slow
def test_a_template_lies_between_its_scans_and_takes_a_new_one(tmp_path):
    sizes, out = {"a": 1.5, "b": -1.5}, tmp_path / "out"
    scans = [write_series(tmp_path / name, size=size) for name, size in sizes.items()]
    wmdrift("template", "lor", *scans, "--out", out)
    sources = [bend(itk_warp(out / f"warps/{k}.nii.gz")[0](POINTS), s)[0] for k, s in sizes.items()]
    assert np.linalg.norm(sources[0] - sources[1], axis=1).mean() < 0.6
    assert shape_gap(sources[0], POINTS) < 0.4 * shape_gap(bend(POINTS)[0], POINTS)
    spread = json.loads((out / "convergence.json").read_text())["stages"][0]["objective"]
    assert spread[-1] < 0.8 * spread[0]
    wmdrift("register", "lor", out / "model.npz", write_series(tmp_path / "c"), "--out", out / "c")
    new = itk_warp(out / "c/warp.nii.gz")[0](POINTS)
    assert np.linalg.norm(new - sources[0], axis=1).mean() < 0.6


@pytest.mark.slow
def test_series_that_cannot_serve_are_named_together(tmp_path):
    few, weighted = write_series(tmp_path / "few", count=8), write_series(tmp_path / "weighted")
    np.savetxt(tmp_path / "few.bvec", np.loadtxt(tmp_path / "few.bvec")[:, [0, *[1, 2, 3, 4] * 2]])
    np.savetxt(tmp_path / "weighted.bval", np.full((1, 25), 1000))
    vectors = np.loadtxt(tmp_path / "weighted.bvec")
    vectors[0, 0] = 1
    np.savetxt(tmp_path / "weighted.bvec", vectors)
    said = wmdrift("register", "lor", few, weighted, "--out", tmp_path / "out", expect=1)
    assert all(word in said for word in ("few.", "directions", "weighted.", "b=0")), said
    assert not (tmp_path / "out/warp.nii.gz").exists()


def test_a_warped_series_has_no_brain_where_its_spline_undershoots(pair):
    source = load_series(scan_of(pair[0]))
    source.signal[::4, ::4, ::4] *= 100
    warped = signals.warped(
        source, Deformation.seeded([0], 2, 20), (source.values, source.directions)
    )
    assert 0.2 < warped.mask.sum() / source.mask.sum() < 0.95
    assert np.isfinite(profiles.diffusivity(warped).data).all()


def test_a_fixed_value_that_is_no_number_counts_as_empty(pair):
    _, samples, (fixed, moving), _ = information(pair, 15)
    costs = []
    for value in (0, np.nan):
        fixed.table[:] = value
        cost = Information(fixed, moving, samples, 24)(np.ones(len(samples.flat), np.float32))
        costs.append(cost(samples.local(np.eye(4)))[0])
    assert costs[1] == costs[0] == pytest.approx(-1)
