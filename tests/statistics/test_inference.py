"""These tests compare each test with SciPy or statsmodels, and simulate its error rate."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cohorts import cohort, sheet, two_groups
from scipy import ndimage, stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.multivariate import test_mvmean_2indep as hotelling

from wmdrift import InputError
from wmdrift.core.points import Points
from wmdrift.io.scratch import ScratchTable
from wmdrift.statistics import design, permutation, tfce
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.covariates import read_column
from wmdrift.statistics.inference import infer
from wmdrift.statistics.intervals import interval_of_d
from wmdrift.statistics.linear import run_tests


@pytest.mark.parametrize("welch", [False, True])
def test_t_tests_match_scipy_with_missing_values(rng, welch):
    values = rng.normal(size=(23, 60)) * np.repeat([1, 3], [9, 14])[:, None]
    values[rng.random(values.shape) < 0.15] = np.nan
    ours = run_tests(values[..., None], two_groups(9, 14), welch)
    theirs = stats.ttest_ind(values[:9], values[9:], equal_var=not welch, nan_policy="omit")
    for actual, expected in zip(
        (ours.t, ours.p, ours.df, ours.effect_low, ours.effect_high),
        (theirs.statistic, theirs.pvalue, theirs.df, *theirs.confidence_interval()),
        strict=True,
    ):
        np.testing.assert_allclose(actual, expected, rtol=1e-7)


def test_untestable_points_stay_out_of_the_correction(rng):
    fa = rng.normal(0.5, 0.05, (12, 50)) + np.repeat([0.15, 0], 6)[:, None] * (np.arange(50) < 20)
    fa[:5, 0] = np.nan
    fa[:, 1] = np.nan
    fa[:, 2] = 0.5
    for correction in ("by", "bh"):
        result = infer(cohort(fa), "fa", two_groups(6, 6), Analysis(correction=correction))
        assert np.isnan(result["p"][:3]).all() and not result["significant"][:3].any()
        expected = multipletests(result["p"][3:], method=f"fdr_{correction}")[1]
        np.testing.assert_allclose(result["q"][3:], expected)
        np.testing.assert_array_equal(result["significant"][3:], expected <= 0.01)


def test_every_pair_is_tested_on_its_own_participants():
    contrasts = design.contrasts(sheet(group=list("CCAABB")))
    assert [(c.name, len(c.ids)) for c in contrasts] == [("A - B", 4), ("A - C", 4), ("B - C", 4)]


@pytest.mark.parametrize(
    ("formula", "chosen", "theirs", "test"),
    [
        ("group + age + C(site)", "B - A", "group + age + C(site)", "group[T.B]"),
        ("~ age + group", "age", "age + group", "age"),
        ("group * age", "group:age", "group * age", "-group[T.B]:age"),
        ("group + age + age^2", ["C", "B"], "group + age + I(age**2)", "group[T.C] - group[T.B]"),
        (
            "group",
            {"name": "x", "weights": {"A": -1, "B": 0.5, "C": 0.5}},
            "group",
            "0.5 * group[T.B] + 0.5 * group[T.C]",
        ),
    ],
)
def test_linear_models_match_statsmodels(rng, formula, chosen, theirs, test):
    columns = {
        "group": list("ABC") * 10,
        "age": rng.integers(20, 80, 30),
        "site": rng.integers(1, 4, 30),
    }
    y = rng.normal(size=30) + 0.03 * columns["age"]
    ours = run_tests(
        y[:, None, None],
        design.contrasts(sheet(**columns), Analysis(formula=formula, contrasts=[chosen]))[0],
    )
    reference = smf.ols(f"y ~ {theirs}", pd.DataFrame(columns | {"y": y})).fit().t_test(test)
    np.testing.assert_allclose(ours.effect, reference.effect)
    np.testing.assert_allclose(ours.p, reference.pvalue)
    np.testing.assert_allclose([ours.effect_low[0], ours.effect_high[0]], reference.conf_int()[0])


def test_the_interval_of_d_covers_the_truth(rng):
    values = rng.normal(size=(40, 4000, 1)) + np.repeat([0.8, 0], 20)[:, None, None]
    low, high = interval_of_d(run_tests(values, two_groups(20, 20)), signed=True)
    assert 0.94 < np.mean((low < 0.8) & (high > 0.8)) < 0.96


def test_the_interval_of_a_length_agrees_with_p(rng):
    result = run_tests(
        rng.normal(size=(12, 2000, 2)) + (np.arange(12) < 5)[:, None, None], two_groups(5, 7)
    )
    low, high = interval_of_d(result, signed=False)
    np.testing.assert_array_equal(low > 0, result.p < 0.05)
    assert np.mean((low < 2**0.5) & (high > 2**0.5)) > 0.93
    assert np.all((low < result.d) & (result.d < high))


@pytest.mark.parametrize("welch", [False, True])
def test_the_interval_of_d_is_the_noncentral_ts_and_agrees_with_p(rng, welch):
    values = (
        rng.normal(size=(12, 3000, 1))
        + np.outer(np.arange(12) < 5, np.linspace(-6, 6, 3000))[..., None]
    )
    result = run_tests(values, two_groups(5, 7), welch)
    low, high = interval_of_d(result, signed=True)
    np.testing.assert_array_equal(low * high > 0, result.p < 0.05)
    for end, probability in ((low, 0.975), (high, 0.025)):
        reached = stats.nct.cdf(result.t, result.df, end * result.t / result.d)
        np.testing.assert_allclose(reached, probability, atol=1e-3)


def test_two_values_match_hotelling(rng):
    values = rng.normal(size=(20, 1, 2)) @ [[1, 0.5], [0, 2]]
    reference = hotelling(values[:8, 0], values[8:, 0])
    assert run_tests(values, two_groups(8, 12)).p[0] == pytest.approx(reference.pvalue)


def tilted_cohort(rng, degrees, points, spread=3.0):
    """Return a cohort of axes near x with random signs, turned about z by `degrees` (K,)."""
    spread = np.reshape(spread, (-1, 1, 1))
    offsets = np.radians(rng.normal(size=(len(degrees), points, 2)) * spread)
    offsets[..., 0] += np.radians(degrees)[:, None]
    axis = np.concatenate([np.ones((*offsets.shape[:2], 1)), np.tan(offsets)], axis=2)
    signs = rng.choice([-1, 1], (*offsets.shape[:2], 1))
    axis *= signs / np.linalg.norm(axis, axis=2, keepdims=True)
    return cohort(np.zeros(offsets.shape[:2]), axis)


def test_opposite_tilts_are_found_in_the_axis_but_not_in_the_angle(rng):
    correspondences = tilted_cohort(rng, np.repeat([6, -6], 15), 200)
    contrast = two_groups(15, 15)
    assert not infer(correspondences, "angle", contrast, Analysis())["significant"].any()
    result = infer(correspondences, "axis", contrast, Analysis())
    assert result["significant"].all()
    assert result["effect"].mean() == pytest.approx(12, abs=0.4)


@pytest.mark.parametrize(
    ("measure", "variance", "spread"),
    [("axis", "equal", 5), ("angle", "equal", 5), ("axis", "welch", 12)],
)
def test_orientation_tests_hold_their_level(rng, measure, variance, spread):
    correspondences = tilted_cohort(rng, np.zeros(32), 6000, np.repeat([spread, 5], [12, 20]))
    p = infer(correspondences, measure, two_groups(12, 20), Analysis(variance))["p"]
    assert 0.04 < np.mean(p < 0.05) < 0.065


def test_permutation_matches_scipy_at_one_point(rng):
    values = rng.normal(size=14) + np.repeat([1.0, 0], 7)
    analysis = Analysis(correction="fwe", permutations=20_000)
    ours = infer(cohort(values[:, None]), "fa", two_groups(7, 7), analysis)["q"]
    exact = stats.ttest_ind(values[:7], values[7:], method=stats.PermutationMethod())
    assert ours[0] == pytest.approx(exact.pvalue, abs=0.008)


@pytest.mark.parametrize(("first", "second", "distinct"), [(3, 3, 10), (2, 4, 15)])
def test_swapped_groups_share_a_map_and_keep_their_sign(rng, first, second, distinct):
    values = rng.normal(size=(6, 30, 1))
    (batch,) = permutation.permuted_maps(
        ScratchTable.of(values, 7), two_groups(first, second), [500], 0
    )
    assert len(batch.maps) == distinct
    maps = batch.maps[batch.rows] * batch.signs[:, None]
    splits = [np.isin(np.arange(6), group) for group in combinations(range(6), first)]
    t = np.array(
        [stats.ttest_ind(values[group], values[~group]).statistic[:, 0] for group in splits]
    )
    z = np.sign(t) * np.sqrt(3.5 * np.log1p(t**2 / 4))
    differences = np.abs(maps[:, None] - z).max(axis=2)
    assert differences[0, 0] < 1e-4
    assert differences.min(axis=0).max() < 1e-4
    assert differences.min(axis=1).max() < 1e-4


@pytest.mark.parametrize(
    ("correction", "variance"), [("fwe", "equal"), ("tfce", "equal"), ("fwe", "welch")]
)
@pytest.mark.slow
def test_family_wise_error_holds_with_a_confounding_covariate(rng, correction, variance):
    age = rng.normal(60, 8, 24) + np.repeat([8, 0], 12)
    contrast = design.contrasts(
        sheet(group=np.repeat(["A", "B"], 12), age=age), Analysis(formula="group + age")
    )[0]
    false_findings = 0
    for repeat in range(200):
        fa = 0.9 - 0.006 * age[:, None] + rng.normal(0, 0.02, (24, 50))
        fa[rng.random(fa.shape) < 0.03] = np.nan
        analysis = Analysis(variance, correction, 0.1, 100, seed=repeat)
        false_findings += infer(cohort(fa), "fa", contrast, analysis)["significant"].any()
    assert stats.binomtest(false_findings, 200, 0.1).pvalue > 0.01


def test_tfce_finds_a_broad_weak_effect_and_is_seeded(rng):
    fa = rng.normal(size=(30, 500))
    fa[:15, :125] += 0.8
    correspondences = cohort(fa)
    contrast = two_groups(15, 15)
    plain, enhanced, again = (
        infer(correspondences, "fa", contrast, Analysis("equal", correction, 0.05, 300))
        for correction in ("fwe", "tfce", "tfce")
    )
    assert enhanced["significant"][:125].mean() > 0.5 > 0.2 > plain["significant"][:125].mean()
    assert enhanced["significant"][175:].mean() < 0.1
    np.testing.assert_array_equal(enhanced["q"], again["q"])


@pytest.mark.parametrize("floor", [0, 1.5])
def test_tfce_matches_a_sum_over_thresholds(rng, floor):
    volume = 8 * ndimage.gaussian_filter(rng.normal(size=(6, 7, 5)), 1)
    expected = np.zeros(volume.shape)
    step = 0.002
    for height in np.arange(floor + step / 2, np.abs(volume).max(), step):
        for sign in (1, -1):
            label, _ = ndimage.label(sign * volume > height, np.ones((3, 3, 3)))
            expected += (label > 0) * np.bincount(label.ravel())[label] ** 0.5 * height**2 * step
    links = Points.at(np.argwhere(np.ones(volume.shape)).astype(float)).adjacency
    np.testing.assert_allclose(
        tfce.enhance(volume.ravel(), links, 0.5, floor), expected.ravel(), atol=0.1
    )


@pytest.mark.parametrize(
    ("formula", "chosen", "message"),
    [
        ("group + site", None, r"rank-deficient.*group\[B\], site\[y\]"),
        ("group + age + months", None, "rank-deficient.*age, months"),
        ("group + agee", None, "Did you mean 'age'"),
        ("group + __import__('os')", None, "cannot read"),
        ("group", ["A - Z"], "'Z' is not a group"),
    ],
)
def test_bad_designs_name_the_cause(formula, chosen, message):
    age = np.array([31, 45, 52, 38, 61, 47, 55, 29])
    rows = sheet(group=list("AAAABBBB"), site=list("xxxxyyyy"), age=age, months=12 * age)
    with pytest.raises(InputError, match=message):
        design.contrasts(rows, Analysis(formula=formula, contrasts=chosen))


def test_numbers_are_read_as_people_write_them():
    assert read_column("x", {"a": "71,5", "b": "−3", "c": "NA"}, False) == {"a": 71.5, "b": -3}
    for cells, message in (
        ({"a": "1,234", "b": "7"}, "thousands"),
        ({"a": "89+", "b": "7"}, r"89\+"),
    ):
        with pytest.raises(InputError, match=message):
            read_column("x", cells, False)
