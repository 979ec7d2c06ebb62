"""Tests of the guided alignment on known deformations, and of its read-outs."""

from dataclasses import replace

import numpy as np
import pytest
from shapes import GRID, IDENTITY, RING, participant, planted, ring_maps
from synthetic import centres, degrees_between, grid

from wmdrift.core.correspondences import read_through
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.warp import Warp
from wmdrift.methods.hdmm_guided.align import Aligner
from wmdrift.methods.hdmm_guided.cores import Cores
from wmdrift.methods.hdmm_guided.plain import Plain
from wmdrift.methods.hdmm_guided.readout import Average
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.methods.hdmm_guided.template import Components
from wmdrift.simulation.variation import Change, Deformation
from wmdrift.validation import scoring


def with_warps(scans, aligner, fits):
    """Pair each scan's maps with the warp of its fit."""
    warps = [aligner.warp(fit.affine, fit.coefficients) for fit in fits]
    return list(zip(scans, warps, strict=True))


@pytest.mark.slow
def test_guided_alignment_undoes_deformations_and_keeps_a_planted_drop():
    labels = ring_maps()[1]
    region = Image(labels.data == 3, labels.affine)
    change = Change([14.3, -7.2, 0], 9, 0.08)
    deformations = [Deformation.seeded([k], 0.8, 14) for k in range(10)]
    scans = [
        participant(deformation, [change] if k % 2 else [], 0.02, k)
        for k, deformation in enumerate(deformations)
    ]
    space = Space.average(region, [IDENTITY])
    aligner = Aligner(space)
    points = space.lattice(region, 1.5)
    fits, site_model = aligner.fit_group(
        [aligner.start(maps, IDENTITY) for maps in scans], 10, print
    )
    fits[-1] = aligner.project(aligner.start(scans[-1], IDENTITY), site_model, 20)
    pairs = with_warps(scans, aligner, fits)
    aligned = [read_through(maps, warp, points) for maps, warp in pairs]
    components = Average(**vars(Components.fit(points, aligned, 300, 4.5, 0)))
    readings = [components.read(maps, warp) for maps, warp in pairs]

    true_position = np.array(
        [deform(reading.position) for deform, reading in zip(deformations, readings, strict=True)]
    )
    unaligned = np.array([deform(components.centre) for deform in deformations])
    error_before = scoring.correspondence_error(unaligned)
    # Much of the error must remain, since the data cannot show a slide along the ring.
    assert scoring.correspondence_error(true_position) < 0.75 * error_before
    in_change = change.distance(true_position.mean(axis=0)) < 7
    fa = np.array([reading.scalars["fa"] for reading in readings])[:, in_change]
    assert (fa[::2].mean() - fa[1::2].mean()) / 0.08 == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_the_core_read_out_tells_a_thinner_tract_from_a_lower_fa():
    labels = ring_maps()[1]
    fa_drop = RING
    thinning = replace(RING, kind="thinning", size=0.25, centre=-np.array(RING.centre))
    scans = [participant(Deformation.seeded([k], 0.3, 14), (), 0.02, k) for k in range(4)]
    scans += [planted(maps, fa_drop, thinning) for maps in scans]
    region = Image(labels.data == 3, labels.affine)
    space = Space.average(region, [IDENTITY])
    aligner = Aligner(space, 0.15)
    points = space.lattice(region, 2)
    fits, site_model = aligner.fit_group(
        [aligner.start(maps, IDENTITY) for maps in scans], 5, print
    )
    pairs = with_warps(scans, aligner, fits)
    aligned = [read_through(maps, warp, points) for maps, warp in pairs]
    components = Components.fit(points, aligned, 200, 4.5, 0)
    readings = [Cores.of(components, space, site_model).read(maps, warp) for maps, warp in pairs]

    def fall(name, change):
        """Return the share by which a measure is lower in the twins, within a planted change."""
        inside = change.contains(components.centre, None, 2)
        values = np.array([reading.scalars[name][inside] for reading in readings])
        return 1 - values[4:].mean() / values[:4].mean()

    assert fall("fa", fa_drop) == pytest.approx(0.12, abs=0.018)
    assert abs(fall(THICKNESS, fa_drop)) < 0.03
    assert fall(THICKNESS, thinning) > 0.12
    assert abs(fall("fa", thinning)) < 0.015


def plain_components(smoothing=2.5):
    """Return twenty components in a box, in whose upper half the group's fibres run another way."""
    points = centres(*grid("RAS", (9, 9, 9))).reshape(-1, 3)
    mean_axis = np.where(points[:, 2:] > 1, [0.0, 1, 0], [1.0, 0, 0])
    centre = np.random.default_rng(0).uniform(-7, 7, (20, 3))
    return Plain(centre, np.tile([1.0, 0, 0], (20, 1)), points, mean_axis, smoothing, 2.0)


def noise_maps(kind="oblique", size=2.0):
    """Return maps with one axis everywhere, and random values of two measures."""
    shape, affine = grid(kind, (20, 20, 20), size)
    rng = np.random.default_rng(1)
    axis = np.broadcast_to([0.0, 0.6, 0.8], (*shape, 3))
    return Maps(affine, axis, {name: rng.uniform(0.1, 0.9, shape) for name in ("fa", "fw")})


@pytest.mark.parametrize(("kind", "size"), [("oblique", 1.5), ("LAS", 3.0)])
def test_the_plain_read_out_is_a_weighted_mean_of_voxels(kind, size):
    maps = noise_maps(kind, size)
    components = plain_components()
    affine = np.array([[1.1, 0.1, 0, 1], [0, 0.9, 0, -2], [0, 0, 1, 0.3], [0, 0, 0, 1]])
    reading = components.read(maps, Warp.from_affine(GRID, affine))
    voxels = (maps.grid.points().reshape(-1, 3) - affine[:3, 3]) @ np.linalg.inv(affine[:3, :3]).T
    squared_distance = np.sum((voxels - components.centre[:, None]) ** 2, axis=2)
    inside = np.prod(np.clip((10 - abs(voxels)) / 2, 0, 1), axis=1)
    crossing = np.clip(voxels[:, 2] / 2, 0, 1)
    tract_weight = inside**2 * np.exp(-3 * crossing) + 1e-3
    weights = 0.5 ** (4 * squared_distance / 2.5**2) * tract_weight
    for name, volume in maps.scalars.items():
        expected = weights @ volume.ravel() / weights.sum(axis=1)
        np.testing.assert_allclose(reading.scalars[name], expected, atol=0.01)
    np.testing.assert_allclose(abs(reading.axis @ [0, 0.6, 0.8]), 1, atol=1e-6)


def test_damaged_voxels_count_as_much_as_healthy_ones_in_every_map():
    maps = noise_maps()
    spots = (maps.scalars["fw"] > 0.6).astype(float)
    healthy_maps = replace(maps, scalars={"fa": np.full(spots.shape, 0.5), "spots": spots})
    damaged_maps = replace(maps, scalars={"fa": 0.5 - 0.3 * spots, "spots": spots})
    healthy = plain_components().read(healthy_maps, IDENTITY).scalars
    damaged = plain_components().read(damaged_maps, IDENTITY).scalars
    np.testing.assert_allclose(healthy["fa"], 0.5)
    np.testing.assert_allclose(damaged["spots"], healthy["spots"])
    np.testing.assert_allclose(damaged["fa"], 0.5 - 0.3 * healthy["spots"])


def test_with_no_smoothing_the_nearest_voxel_is_read():
    maps = noise_maps()
    components = plain_components(0)
    expected = maps.fa.nearest(components.centre)
    np.testing.assert_allclose(components.read(maps, IDENTITY).scalars["fa"], expected)


def test_points_in_a_gap_or_beyond_the_scan_are_missing_and_not_low():
    maps = noise_maps("RAS")
    components = plain_components()
    gap = np.where(maps.grid.points()[..., :1] < 0, np.nan, 1)
    half_missing = Maps(maps.affine, gap * maps.axis, {"fa": 0.5 * gap[..., 0]})
    reading = components.read(half_missing, IDENTITY)
    x = components.centre[:, 0]
    np.testing.assert_allclose(reading.scalars["fa"], np.where(x < 0, np.nan, 0.5))
    assert np.array_equal(reading.support < 0.5, x < 0) and np.isnan(reading.axis[x < 0]).all()
    beyond_scan = Warp.from_targets(GRID, GRID.points() + 100)
    assert np.isnan(components.read(maps, beyond_scan).scalars["fa"]).all()


def test_axes_are_averaged_more_widely_than_the_scalars(rng):
    maps = noise_maps("RAS", 3.0)
    true_axis = np.array([1.0, 0, 0])
    noisy = true_axis + rng.normal(0, 0.15, maps.axis.shape)
    noisy /= np.linalg.norm(noisy, axis=-1, keepdims=True)
    reading = plain_components(2).read(replace(maps, axis=noisy), IDENTITY)
    voxel_error = np.median(degrees_between(noisy, true_axis))
    assert np.median(degrees_between(reading.axis, true_axis)) < 0.5 * voxel_error
