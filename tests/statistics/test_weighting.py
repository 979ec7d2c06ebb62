"""These tests check the weights of noisier scans, the error rate they keep, and the warnings."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
import uneven
from cohorts import cohort, sheet, two_groups
from scipy import stats

from wmdrift.core.errors import collect_warnings
from wmdrift.statistics import cautions, design, weighting
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.individuals import Norms
from wmdrift.statistics.inference import infer
from wmdrift.statistics.influence import influential_scan
from wmdrift.statistics.least_squares import Observations
from wmdrift.statistics.stat_maps import MeasureMap


def test_weights_are_the_inverses_of_the_scans_variances(rng):
    sd = np.geomspace(1, 4, 20)
    values = rng.normal(size=(20, 2000, 1)) * sd[:, None, None] * rng.uniform(1, 9, (2000, 1))
    values[rng.random(values.shape) < 0.1] = np.nan
    weights = weighting.by_scan(two_groups(10, 10), Observations.of(values))[0].scan_weights
    np.testing.assert_allclose(weights * sd**2 / np.mean(sd**2), 1, atol=0.2)


def test_similar_scans_get_similar_weights(rng):
    values = uneven.smooth_noise(rng, 30)[..., None]
    weights = weighting.by_scan(two_groups(15, 15), Observations.of(values))[0].scan_weights
    assert np.log(weights).std() < 0.6 * np.log(values.var(axis=1)).std()


def test_the_inflation_is_the_sandwich_over_the_usual_variance(rng):
    x = np.append(rng.normal(size=11), 5)
    y = rng.normal(size=12) * np.linspace(1, 3, 12)
    residuals = weighting.ScaledResiduals.of(
        Observations.of(y[:, None, None]), np.ones((12, 1)), np.ones(12)
    )
    unit = (x - x.mean()) / np.linalg.norm(x - x.mean())
    fit = sm.OLS(y, sm.add_constant(x)).fit()
    ours = residuals.inflation(unit[None, :, None], np.full(12, 1 / 12))
    assert ours[0] == pytest.approx((fit.HC2_se[1] / fit.bse[1]) ** 2)


def test_harmonised_sites_are_a_weighted_fit_that_keeps_an_effect_and_its_error(rng):
    site = np.repeat([0, 1], [30, 20])
    ill = np.arange(50) >= 40
    analysis = Analysis(harmonise="site")
    (contrast,) = design.contrasts(sheet(group=np.where(ill, "A", "B"), site=site), analysis)
    noise = rng.normal(size=(50, 2000)) * (1 + 2 * site[:, None]) + site[:, None]
    null, shifted = (
        MeasureMap([cohort(noise + size * ill[:, None])], "fa", contrast, analysis)
        for size in (0, 5)
    )
    weights = null.harmonised.scan_weights
    assert weights[0] / weights[-1] == pytest.approx(9, rel=0.05)
    fit = sm.WLS(noise[:, 0], np.column_stack([ill, site, np.ones(50)]), weights).fit()
    np.testing.assert_allclose([null.tests.t[0], null.tests.p[0]], [fit.tvalues[0], fit.pvalues[0]])
    assert np.mean(null.tests.p < 0.05) == pytest.approx(0.05, abs=0.015)
    assert shifted.tests.effect.mean() == pytest.approx(5, abs=0.1)


def test_a_healthy_scan_of_a_noisy_site_deviates_no_more_than_any(rng):
    site = np.repeat([0, 1, 1], [30, 10, 10])
    rows = sheet(group=["well"] * 40 + ["new"] * 10, site=site)
    norms = Norms.of(rows, Analysis(reference="well", harmonise="site"))
    values = rng.normal(size=(50, 4000, 1)) * (1 + site[:, None, None])
    p = norms.score(values, norms.site_weights(lambda: [values], 4000))[1]
    assert np.mean(p[40:] < 0.001) < 0.002 and np.mean(norms.score(values)[1][40:] < 0.001) > 0.01
    assert np.mean(p[:30] < 0.05) == pytest.approx(0.05, abs=0.005)


def test_weights_change_only_the_corrected_p(rng):
    correspondences = cohort(rng.normal(size=(20, 200)) * np.linspace(1, 3, 20)[:, None])
    plain = Analysis(correction="fwe", permutations=100)
    before, after = (
        infer(correspondences, "fa", two_groups(5, 15), replace(plain, weigh_scans=weighted))
        for weighted in (False, True)
    )
    assert not np.array_equal(before["q"], after["q"])
    for column in ("effect", "effect_low", "d", "t", "p", "r"):
        np.testing.assert_array_equal(before[column], after[column])


@pytest.mark.slow
@pytest.mark.parametrize("name", [list(uneven.ROWS)[n] for n in (1, 4, 6, 8, 9)])
def test_the_recommended_test_keeps_its_rate(name):
    false_findings = sum(uneven.has_finding(name, seed, permutations=20) for seed in range(60))
    assert stats.binomtest(false_findings, 60, 0.08, "greater").pvalue > 0.02


@pytest.mark.slow
def test_without_weights_unequal_variances_give_false_findings():
    plain = replace(uneven.RECOMMENDED, weigh_scans=False)
    name = "10 against 40, 1.5 times the SD"
    assert sum(uneven.has_finding(name, seed, "normal", plain, 20) for seed in range(20)) > 6


def warnings_of(name, analysis):
    """Return the text of the warnings about one of the uneven designs, under an analysis."""
    columns, _, keys = uneven.ROWS[name]
    analysis = replace(analysis, **keys)
    with collect_warnings():
        (contrast,) = design.contrasts(sheet(**columns), analysis)
    with collect_warnings() as warnings:
        cautions.warn_of(contrast, analysis)
    return " ".join(warnings)


@pytest.mark.parametrize("correction", ["bh", "tfce"])
@pytest.mark.parametrize("name", [name for name in uneven.ROWS if "SD" in name])
def test_a_test_that_would_fail_is_warned_of(name, correction):
    assert "weigh_scans: true" in warnings_of(name, Analysis(correction=correction))
    assert not warnings_of(name, uneven.RECOMMENDED)
    assert not warnings_of("20 against 20, alike", Analysis(correction=correction))


def test_welch_with_a_false_discovery_rate_is_warned_of_until_gaps_are_ruled_out():
    name = "20 against 20 with gaps, welch"
    bh = Analysis(correction="bh", alpha=0.05)
    guarded = replace(bh, min_per_group=10)
    assert "min_per_group: 10" in warnings_of(name, bh) and not warnings_of(name, guarded)
    false_rates = [
        np.mean([uneven.has_finding(name, seed, analysis=analysis) for seed in range(40)])
        for analysis in (bh, guarded)
    ]
    assert false_rates[0] > 0.3 and false_rates[1] <= 0.1


def test_a_covariate_far_from_the_others_is_named(rng):
    ages = np.append(rng.integers(20, 80, 19), 345)
    for formula, named in (("age", True), ("rank(age)", False)):
        with collect_warnings() as warnings:
            design.contrasts(sheet(age=ages), Analysis(formula=formula))
        assert any("345 for p19" in warning for warning in warnings) == named


def test_a_scan_that_carries_an_effect_is_named(rng):
    values = rng.normal(0, 0.1, 20)
    contrast = two_groups(10, 10)
    scan = np.arange(20)
    with_outlier = values + 5 * (scan == 3)
    assert influential_scan(contrast, with_outlier) == "p03"
    with_group_effect = with_outlier + (scan < 10)
    assert influential_scan(contrast, with_group_effect) is None
    with_gap = np.where(scan == 0, np.nan, values - (scan == 12) * 5)
    assert influential_scan(contrast, with_gap) == "p12"
