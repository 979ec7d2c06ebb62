"""Test the registration of FA images."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from shapes import BEND, RING, core, participant, planted, ring_maps

from wmdrift.core.correspondences import read_through
from wmdrift.core.image import Image, transform
from wmdrift.core.measures import THICKNESS
from wmdrift.prepare import builtin, registration
from wmdrift.prepare.correlation import Correlation


def test_registration_recovers_a_known_deformation(engine):
    to_atlas, from_atlas, _ = registration.register(
        registration.Brain(participant(BEND).fa), ring_maps()[0].fa, engine
    )
    points = core()
    before = np.linalg.norm(BEND(points) - points, axis=1).mean()
    assert np.linalg.norm(BEND(from_atlas(points)) - points, axis=1).mean() < 0.6 * before
    np.testing.assert_allclose(to_atlas(from_atlas(points)), points, atol=0.2)


def test_levelling_keeps_a_low_fa_from_thinning_the_tract():
    maps = ring_maps()[0]
    place = replace(RING, size=0.35)
    lowered = planted(maps, place)
    points = core()
    points = points[place.contains(points, None, 2)]

    def thickness(fa, level):
        from_reference = registration.register(
            registration.Brain(fa), maps.fa, builtin, level_peaks=level
        ).from_reference
        return read_through(lowered, from_reference, points).scalars[THICKNESS].mean()

    def thickness_error(level):
        return abs(1 - thickness(lowered.fa, level) / thickness(maps.fa, level))

    assert thickness_error(level=True) < 0.6 * thickness_error(level=False)


def test_the_correlation_is_that_of_each_patch_and_its_gradient_is_right(rng):
    fixed, moving = (ndimage.gaussian_filter(rng.random((14, 13, 12)), 1) for _ in range(2))
    fixed, moving = (a / np.quantile(a[::2, ::2, ::2], 0.99) for a in (fixed, fixed + moving))
    fixed_mask = ndimage.binary_erosion(np.ones(fixed.shape), iterations=2)
    fixed_mask[6, 6, 6] = False
    correlation = Correlation(Image(fixed, np.eye(4)), Image(moving, np.eye(4)), fixed_mask, 1)
    field = np.zeros((3, *correlation.grid.shape), np.float32)

    total = 0
    for centre in np.ndindex(fixed.shape):
        patch = tuple(slice(max(n - 2, 0), n + 3) for n in centre)
        f, m = (values[patch][fixed_mask[patch]] for values in (fixed, moving))
        (var_f, cov), (_, var_m) = np.cov(f, m, bias=True) + 1e-5 * np.eye(2)
        total += (len(f) / 125) ** 2 * cov * abs(cov) / (var_f * var_m)
    assert correlation(np.eye(4), field)[0] == pytest.approx(total, rel=2e-3)

    field = field + 0.4
    direction = rng.normal(size=field.shape).astype(np.float32)
    ahead, behind = (correlation(np.eye(4), field + x * direction)[0] for x in (0.03, -0.03))
    assert np.vdot(correlation(np.eye(4), field)[1], direction) == pytest.approx(
        (ahead - behind) / 0.06, 0.03
    )


def test_the_affine_stage_finds_a_turned_and_stretched_copy():
    fa = ring_maps()[0].fa
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("xyz", [35, -8, 10], True).as_matrix() * [1.1, 0.95, 1]
    pose[:3, 3] = [40, -70, 15]
    fixed, fixed_mask = registration.Brain(fa).on_working_grid(2.0)
    affine = builtin.align(fixed, Image(fa.data, pose @ fa.affine), fixed_mask)
    assert np.abs(transform(affine - pose, core())).max() < 0.7
