"""The guided alignment, on known deformations."""

from dataclasses import replace

import numpy as np
import pytest
from shapes import GRID, RING, STILL, participant, planted, ring_maps
from synthetic import centres, degrees_between, grid

from wmdrift.core.correspondences import read_through
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.warp import Warp
from wmdrift.methods.hdmm_guided.align import Aligner
from wmdrift.methods.hdmm_guided.cores import Cores
from wmdrift.methods.hdmm_guided.plain import Plain
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.methods.hdmm_guided.template import Components
from wmdrift.simulation.variation import Change, Deformation
from wmdrift.validation import scoring


@pytest.mark.slow
def test_guided_alignment_undoes_deformations_and_keeps_a_planted_drop():
    region, change = (
        Image(ring_maps()[1].data == 3, ring_maps()[1].affine),
        Change([14.3, -7.2, 0], 9, 0.08),
    )
    truth = [Deformation.seeded([k], 0.8, 14) for k in range(10)]
    people = [participant(d, [change] * (k % 2), 0.02, k) for k, d in enumerate(truth)]
    space = Space.average(region, [STILL])
    aligner, points = Aligner(space), space.lattice(region, 1.5)
    members, template = aligner.group([aligner.start(maps, STILL) for maps in people], 10, print)
    members[-1] = aligner.project(aligner.start(people[-1], STILL), template, 20)
    pairs = [
        (maps, aligner.warp(m.affine, m.coefficients))
        for maps, m in zip(people, members, strict=True)
    ]
    components = Components.fit(
        points, [read_through(*pair, points) for pair in pairs], 300, 4.5, 0
    )
    readings = [components.read(*pair) for pair in pairs]
    true = np.array([d(r.position) for d, r in zip(truth, readings, strict=True)])
    before = scoring.correspondence_error(np.array([d(components.centre) for d in truth]))
    assert (
        scoring.correspondence_error(true) < 0.75 * before
    )  # nothing marks a slide along the ring
    fa = np.array([r.scalars["fa"] for r in readings])[:, change.distance(true.mean(axis=0)) < 7]
    assert (fa[::2].mean() - fa[1::2].mean()) / 0.08 == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_the_core_tells_a_thinner_tract_from_a_lower_fa():
    labels, low = ring_maps()[1], RING
    thin = replace(RING, kind="thinning", size=0.25, centre=-np.array(RING.centre))
    people = [participant(Deformation.seeded([k], 0.3, 14), (), 0.02, k) for k in range(4)]
    people += [planted(maps, low, thin) for maps in people]
    region = Image(labels.data == 3, labels.affine)
    space = Space.average(region, [STILL])
    aligner, points = Aligner(space, 0.15), space.lattice(region, 2)
    members, template = aligner.group([aligner.start(maps, STILL) for maps in people], 5, print)
    pairs = [
        (p, aligner.warp(m.affine, m.coefficients)) for p, m in zip(people, members, strict=True)
    ]
    plain = Components.fit(points, [read_through(*pair, points) for pair in pairs], 200, 4.5, 0)
    readings = [Cores.of(plain, space, template).read(*pair) for pair in pairs]

    def fall(name, place):
        values = np.array([r.scalars[name][place.holds(plain.centre, None, 2)] for r in readings])
        return 1 - values[4:].mean() / values[:4].mean()

    assert fall("fa", low) == pytest.approx(0.12, abs=0.018) and abs(fall(THICKNESS, low)) < 0.03
    assert fall(THICKNESS, thin) > 0.12 and abs(fall("fa", thin)) < 0.015


def plain(smoothing=2.5):
    """Twenty components in a box, in whose upper half the group's fibres run another way."""
    points = centres(*grid("RAS", (9, 9, 9))).reshape(-1, 3)
    mean_axis = np.where(points[:, 2:] > 1, [0.0, 1, 0], [1.0, 0, 0])
    centre = np.random.default_rng(0).uniform(-7, 7, (20, 3))
    return Plain(centre, np.tile([1.0, 0, 0], (20, 1)), points, mean_axis, smoothing, 2.0)


def noise_maps(kind="oblique", size=2.0):
    (shape, affine), rng = grid(kind, (20, 20, 20), size), np.random.default_rng(1)
    axis = np.broadcast_to([0.0, 0.6, 0.8], (*shape, 3))
    return Maps(affine, axis, {name: rng.uniform(0.1, 0.9, shape) for name in ("fa", "fw")})


@pytest.mark.parametrize(("kind", "size"), [("oblique", 1.5), ("LAS", 3.0)])
def test_the_plain_read_out_is_a_weighted_mean_of_voxels(kind, size):
    maps, components = noise_maps(kind, size), plain()
    affine = np.array([[1.1, 0.1, 0, 1], [0, 0.9, 0, -2], [0, 0, 1, 0.3], [0, 0, 0, 1]])
    reading = components.read(maps, Warp.from_affine(GRID, affine))
    voxels = (maps.grid.points().reshape(-1, 3) - affine[:3, 3]) @ np.linalg.inv(affine[:3, :3]).T
    square = np.sum((voxels - components.centre[:, None]) ** 2, axis=2)
    inside = np.prod(np.clip((10 - abs(voxels)) / 2, 0, 1), axis=1)
    crossing = np.clip(voxels[:, 2] / 2, 0, 1)
    tract = inside**2 * np.exp(-3 * crossing) + 1e-3
    weights = 0.5 ** (4 * square / 2.5**2) * tract
    for name, volume in maps.scalars.items():
        expected = weights @ volume.ravel() / weights.sum(axis=1)
        np.testing.assert_allclose(reading.scalars[name], expected, atol=0.01)
    np.testing.assert_allclose(abs(reading.axis @ [0, 0.6, 0.8]), 1, atol=1e-6)


def test_damaged_voxels_count_as_much_as_sound_ones_in_every_map():
    maps = noise_maps()
    spots = maps.scalars["fw"] > 0.6
    sound = replace(maps, scalars={"fa": np.full(spots.shape, 0.5), "spots": 1.0 * spots})
    damaged = replace(maps, scalars={"fa": 0.5 - 0.3 * spots, "spots": 1.0 * spots})
    sound, damaged = (plain().read(one, STILL).scalars for one in (sound, damaged))
    np.testing.assert_allclose(sound["fa"], 0.5)
    np.testing.assert_allclose(damaged["spots"], sound["spots"])
    np.testing.assert_allclose(damaged["fa"], 0.5 - 0.3 * sound["spots"])


def test_with_no_smoothing_the_nearest_voxel_is_read():
    maps, components = noise_maps(), plain(0)
    expected = maps.fa.nearest(components.centre)
    np.testing.assert_allclose(components.read(maps, STILL).scalars["fa"], expected)


def test_gaps_and_what_lies_beyond_the_scan_are_missing_and_not_dark():
    maps, components = noise_maps("RAS"), plain()
    gap = np.where(maps.grid.points()[..., :1] < 0, np.nan, 1)
    holed = Maps(maps.affine, gap * maps.axis, {"fa": 0.5 * gap[..., 0]})
    reading, x = components.read(holed, STILL), components.centre[:, 0]
    np.testing.assert_allclose(reading.scalars["fa"], np.where(x < 0, np.nan, 0.5))
    assert np.array_equal(reading.support < 0.5, x < 0) and np.isnan(reading.axis[x < 0]).all()
    away = Warp.from_targets(GRID, GRID.points() + 100)
    assert np.isnan(components.read(maps, away).scalars["fa"]).all()


def test_axes_are_averaged_more_widely_than_the_scalars(rng):
    maps, true = noise_maps("RAS", 3.0), np.array([1.0, 0, 0])
    noisy = true + rng.normal(0, 0.15, maps.axis.shape)
    noisy /= np.linalg.norm(noisy, axis=-1, keepdims=True)
    reading = plain(2).read(replace(maps, axis=noisy), STILL)
    of_one_voxel = np.median(degrees_between(noisy, true))
    assert np.median(degrees_between(reading.axis, true)) < 0.5 * of_one_voxel
