"""These tests check permutation tests at several scales, with pooled variance."""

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
MULTISCALE = replace(PLAIN, scales=(0, 4), variance_smoothing=3)


def test_the_blur_is_a_gaussian_that_stays_within_each_region(rng):
    points = rng.uniform(0, 20, (4000, 3))
    values = np.sin(points[:, 0] / 2)
    distances = cdist(points, points)

    def gaussian(fwhm):
        weights = 0.5 ** ((2 * distances / fwhm) ** 2) * (distances <= fwhm)
        return weights / weights.sum(axis=1, keepdims=True)

    blur = Blur.over([(points, None), (points[:0], None), (points, None)], 6)
    blurred = blur(np.r_[values, np.full(4000, 7)])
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
    np.testing.assert_allclose(blurred, np.where(np.isnan(values), np.nan, 0), atol=1e-7)


def test_the_pseudo_t_has_the_pooled_variance(rng):
    fa = rng.normal(size=(12, 200)) * rng.uniform(0.5, 2, 200)
    stat_map = MeasureMap(
        [cohort(fa)], "fa", two_groups(5, 7), replace(PLAIN, variance_smoothing=3)
    )
    (scale,) = stat_map.scales
    batch = next(scale.permuted([20]))
    variance = (4 * fa[:5].var(axis=0, ddof=1) + 6 * fa[5:].var(axis=0, ddof=1)) / 10
    gain = np.sqrt(variance / (0.3 * variance + 0.7 * scale.pooling(variance)))
    expected = np.abs(stats.ttest_ind(fa[:5], fa[5:]).statistic) * gain
    np.testing.assert_allclose(np.abs(scale.statistic(*batch.map(0))), expected, 1e-3, 1e-3)


def test_a_broad_faint_change_and_a_narrow_one_are_both_found_and_reported_unblurred(rng):
    fa = rng.normal(size=(20, 1000))
    correspondences = cohort(fa)
    multiscale = replace(MULTISCALE, permutations=300)
    broad = correspondences.template[:, 0] < 10
    fa[:10, broad] += 0.6
    fa[:10, 900] += 4
    plain, blurred = (
        infer(correspondences, "fa", two_groups(10, 10), analysis)
        for analysis in (PLAIN, multiscale)
    )
    assert plain["significant"][broad].mean() < 0.05 and blurred["significant"][broad].mean() > 0.5
    assert blurred["significant"][900] and not blurred["significant"][400:800].any()
    assert (blurred["effect"][blurred["significant"]] > 0).all()
    for column in ("effect", "effect_low", "d", "t", "p", "n"):
        np.testing.assert_array_equal(blurred[column], plain[column])


def test_the_false_discovery_rate_ignores_blurs_and_pooled_variance(rng):
    correspondences = cohort(rng.normal(size=(12, 50)))
    plain, blurred = (
        infer(correspondences, "fa", two_groups(6, 6), replace(analysis, correction="bh"))["q"]
        for analysis in (PLAIN, MULTISCALE)
    )
    np.testing.assert_array_equal(blurred, plain)


def test_a_faint_turn_adds_up_over_points_whatever_their_axes_signs(rng):
    bend = np.radians(np.linspace(0, 180, 500) + 1.5 * (np.arange(20) < 10)[:, None])
    zeros = np.zeros_like(bend)
    axis = np.dstack([np.cos(bend), np.sin(bend), zeros]) + rng.normal(0, 0.05, (20, 500, 3))
    axis *= rng.choice([-1, 1], (20, 500, 1)) / np.linalg.norm(axis, axis=2, keepdims=True)
    plain, blurred = (
        infer(cohort(zeros, axis), "axis", two_groups(10, 10), analysis)["significant"].mean()
        for analysis in (PLAIN, MULTISCALE)
    )
    assert plain < 0.05 and blurred > 0.7


@pytest.mark.slow
def test_the_family_wise_rate_holds_on_smooth_uneven_noise_with_gaps(rng):
    analysis = replace(MULTISCALE, correction="tfce", permutations=40)
    false_findings = []
    for _ in range(400):
        noise = ndimage.gaussian_filter(rng.standard_t(4, (12, 8, 5, 5)), (0, 1, 1, 1))
        fa = noise.reshape(12, -1) * np.linspace(1, 3, 200) + np.linspace(0, 9, 200)
        fa[rng.random(fa.shape) < 0.05] = np.nan
        false_findings.append(
            infer(cohort(fa), "fa", two_groups(5, 7), analysis)["significant"].any()
        )
    assert 0.02 < np.mean(false_findings) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_every_design_keeps_its_family_wise_rate(rng, name):
    false_findings = []
    for _ in range(60):
        contrast, analysis, values = simulated(name, rng, 100)
        analysis = replace(analysis, correction="tfce", alpha=0.05, permutations=40)
        analysis = replace(analysis, scales=(0, 4), variance_smoothing=3)
        false_findings.append(infer(cohort(values), "fa", contrast, analysis)["significant"].any())
    assert np.mean(false_findings) < 0.17


@pytest.mark.slow
def test_four_studies_in_five_find_the_detectable_change(rng):
    contrast = two_groups(10, 14)
    detections = []
    pilot = cohort(rng.normal(size=(24, 300)))
    size = detectable(MeasureMap([pilot], "fa", contrast, MULTISCALE), 2.5)
    for _ in range(150):
        ball = np.linalg.norm(pilot.template - rng.choice(pilot.template), axis=1) <= 2.5
        fa = rng.normal(size=(24, 300)) + size * np.outer(np.arange(24) < 10, ball)
        detections.append(infer(cohort(fa), "fa", contrast, MULTISCALE)["significant"][ball].any())
    assert np.mean(detections) == pytest.approx(0.8, abs=0.1)
    assert size < 0.7 * detectable(MeasureMap([pilot], "fa", contrast, PLAIN), 2.5)
