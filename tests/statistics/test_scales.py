"""Permutation tests at several scales, with pooled variance."""

from dataclasses import replace

import numpy as np
import pytest
from cohorts import DESIGNS, cohort, simulated, two_groups
from scipy import ndimage, stats
from scipy.spatial.distance import cdist

from wmdrift.io.scratch import ScratchTable
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.power import detectable
from wmdrift.statistics.scales import Blur
from wmdrift.statistics.stat_maps import MeasureMap

PLAIN = Analysis(correction="fwe", alpha=0.05, permutations=100)
BORROWING = replace(PLAIN, scales=(0, 4), variance_smoothing=3)


def test_the_blur_is_a_gaussian_that_stays_within_each_region(rng):
    points = rng.uniform(0, 20, (4000, 3))
    values, gaps = np.sin(points[:, 0] / 2), cdist(points, points)

    def gaussian(fwhm):
        weights = 0.5 ** ((2 * gaps / fwhm) ** 2) * (gaps <= fwhm)
        return weights / weights.sum(axis=1, keepdims=True)

    blurred = Blur.over([(own, None) for own in (points, points[:0], points)], 6)(
        np.r_[values, np.full(4000, 7)]
    )
    # Summing in cubes first widens it a little, so it lies between two exact Gaussians.
    exact = [np.std(gaussian(fwhm) @ values) for fwhm in (6.6, 6)]
    assert exact[0] < blurred[:4000].std() < exact[1]
    assert np.corrcoef(blurred[:4000], gaussian(6) @ values)[0, 1] > 0.995
    np.testing.assert_allclose(blurred[4000:], 7, rtol=1e-5)


def test_a_gap_beside_a_steep_profile_makes_no_difference_between_people():
    values = np.tile(np.linspace(0.2, 0.8, 200), (6, 1))[..., None]
    values[:3, 90:110] = np.nan
    blur = Blur.over([(cohort(values[..., 0]).template, None)], 4)
    blurred = blur.of_scans(ScratchTable.of(values, 50), None).scans(slice(0, 6))
    np.testing.assert_allclose(blurred, 0 * values, atol=1e-7)


def test_the_pseudo_t_has_the_pooled_variance(rng):
    fa = rng.normal(size=(12, 200)) * rng.uniform(0.5, 2, 200)
    family = MeasureMap([cohort(fa)], "fa", two_groups(5, 7), replace(PLAIN, variance_smoothing=3))
    (scale,) = family.scales
    batch = next(scale.permuted([20]))
    variance = (4 * fa[:5].var(axis=0, ddof=1) + 6 * fa[5:].var(axis=0, ddof=1)) / 10
    gain = np.sqrt(variance / (0.3 * variance + 0.7 * scale.pooling(variance)))
    expected = np.abs(stats.ttest_ind(fa[:5], fa[5:]).statistic) * gain
    np.testing.assert_allclose(np.abs(scale.statistic(*batch.map(0))), expected, 1e-3, 1e-3)


def test_a_broad_faint_change_and_a_narrow_one_are_both_found_and_reported_unblurred(rng):
    fa = rng.normal(size=(20, 1000))
    found, options = cohort(fa), replace(BORROWING, permutations=300)
    broad = found.template[:, 0] < 10
    fa[:10, broad] += 0.6
    fa[:10, 900] += 4
    plain, both = (infer(found, "fa", two_groups(10, 10), one) for one in (PLAIN, options))
    assert plain["significant"][broad].mean() < 0.05 and both["significant"][broad].mean() > 0.5
    assert both["significant"][900] and not both["significant"][400:800].any()
    assert (both["effect"][both["significant"]] > 0).all()
    for column in ("effect", "effect_low", "d", "t", "p", "n"):
        np.testing.assert_array_equal(both[column], plain[column])


def test_rates_of_false_discovery_borrow_nothing(rng):
    found = cohort(rng.normal(size=(12, 50)))
    plain, both = (
        infer(found, "fa", two_groups(6, 6), replace(one, correction="bh"))["q"]
        for one in (PLAIN, BORROWING)
    )
    np.testing.assert_array_equal(both, plain)


def test_a_faint_turn_adds_up_over_points_whatever_their_axes_signs(rng):
    bend = np.radians(np.linspace(0, 180, 500) + 1.5 * (np.arange(20) < 10)[:, None])
    axis = np.dstack([np.cos(bend), np.sin(bend), 0 * bend]) + rng.normal(0, 0.05, (20, 500, 3))
    axis *= rng.choice([-1, 1], (20, 500, 1)) / np.linalg.norm(axis, axis=2, keepdims=True)
    plain, both = (
        infer(cohort(0 * bend, axis), "axis", two_groups(10, 10), one)["significant"].mean()
        for one in (PLAIN, BORROWING)
    )
    assert plain < 0.05 and both > 0.7


@pytest.mark.slow
def test_the_family_wise_rate_holds_on_smooth_uneven_noise_with_gaps(rng):
    options, hits = replace(BORROWING, correction="tfce", permutations=40), []
    for _ in range(400):
        noise = ndimage.gaussian_filter(rng.standard_t(4, (12, 8, 5, 5)), (0, 1, 1, 1))
        fa = noise.reshape(12, -1) * np.linspace(1, 3, 200) + np.linspace(0, 9, 200)
        fa[rng.random(fa.shape) < 0.05] = np.nan
        hits.append(infer(cohort(fa), "fa", two_groups(5, 7), options)["significant"].any())
    assert 0.02 < np.mean(hits) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_every_design_keeps_its_rate(rng, name):
    hits = []
    for _ in range(60):
        contrast, options, values = simulated(name, rng, 100)
        options = replace(options, correction="tfce", alpha=0.05, permutations=40)
        options = replace(options, scales=(0, 4), variance_smoothing=3)
        hits.append(infer(cohort(values), "fa", contrast, options)["significant"].any())
    assert np.mean(hits) < 0.17


@pytest.mark.slow
def test_four_studies_in_five_find_the_detectable_change(rng):
    contrast, finds, first = two_groups(10, 14), [], cohort(rng.normal(size=(24, 300)))
    size = detectable(MeasureMap([first], "fa", contrast, BORROWING), 2.5)
    for _ in range(150):
        ball = np.linalg.norm(first.template - rng.choice(first.template), axis=1) <= 2.5
        fa = rng.normal(size=(24, 300)) + size * np.outer(np.arange(24) < 10, ball)
        finds.append(infer(cohort(fa), "fa", contrast, BORROWING)["significant"][ball].any())
    assert np.mean(finds) == pytest.approx(0.8, abs=0.1)
    assert size < 0.7 * detectable(MeasureMap([first], "fa", contrast, PLAIN), 2.5)
