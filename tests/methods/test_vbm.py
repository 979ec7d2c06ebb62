"""Tests of smoothing, and of reading through a warp."""

import numpy as np
import pytest
from shapes import BEND, GRID, core, participant, ring_maps
from synthetic import degrees_between, rings

from wmdrift.core.correspondences import read_through
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.methods.vbm.readout import smooth
from wmdrift.simulation.variation import Change


def test_sampling_and_smoothing_ignore_axis_signs():
    maps = ring_maps("oblique")[0]
    points = core()
    signs = np.random.default_rng(0).choice([-1, 1], (*maps.grid.shape, 1))
    flipped = Maps(maps.affine, signs * maps.axis, maps.scalars)
    for version in (flipped, smooth(flipped, 3.0)):
        assert degrees_between(version.sample(points).axis, rings(points)[1]).mean() < 1.5


def test_smoothing_has_its_stated_width():
    fa = np.full((21, 21, 21), 0.1)
    fa[10] = 0.9
    smoothed = smooth(Maps(np.eye(4), np.ones((*fa.shape, 3)), {"fa": fa}), 6.0)
    profile = smoothed.scalars["fa"][:, 0, 0] - 0.1
    assert profile[13] / profile[10] == pytest.approx(0.5, abs=0.01)


def test_reading_through_the_true_warp_gives_the_source_and_the_planted_change():
    change = Change([14.3, -7.2, 0], 7, fa_drop=0.1, turn=20)
    points = core()
    true_warp = Warp.from_targets(GRID, BEND(GRID.points())).inverse(GRID)
    unchanged = read_through(participant(BEND, []), true_warp, points)
    changed = read_through(participant(BEND, [change]), true_warp, points)
    assert degrees_between(unchanged.aligned_axis, rings(points)[1]).mean() < 1
    assert degrees_between(unchanged.axis, rings(points)[1]).mean() > 4
    inside = change.distance(points) < 4
    np.testing.assert_allclose(
        (unchanged.scalars["fa"] - changed.scalars["fa"])[inside], 0.1, atol=0.003
    )
    turn = degrees_between(unchanged.aligned_axis, changed.aligned_axis)
    assert turn[inside].mean() == pytest.approx(20, abs=1)
