"""These tests check the analyses that reviewers ask for, by references and by simulation.

They cover one-sided, joint and one-sample tests, corrections across measures and contrasts, maps
and functions in formulas, and the selection of participants.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cohorts import cohort, sheet, two_groups
from nilearn.mass_univariate import permuted_ols
from scipy import stats

from wmdrift import InputError
from wmdrift.statistics import design, inference
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.selection import select

PERMUTED = Analysis(correction="fwe", alpha=0.05, permutations=4000)


def run_analysis(correspondences, rows, measures, analysis):
    """Return the columns of each test of an analysis, by its contrast's name and its measure."""
    outcomes = inference.run(
        [correspondences], design.contrasts(rows, analysis), measures, analysis
    )
    return {
        (outcome.stat_map.contrast.name, outcome.stat_map.measure): outcome.columns()
        for outcome in outcomes
    }


def with_maps(fa, **maps):
    """Return a cohort with FA and further maps, each (K, M)."""
    return replace(cohort(fa), scalars={"fa": fa, **maps})


@pytest.mark.parametrize("variance", ["equal", "welch"])
@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_one_sided_p_values_match_scipy(rng, alternative, variance):
    fa = rng.normal(size=(17, 40))
    ours = infer(cohort(fa), "fa", two_groups(7, 10), Analysis(variance, alternative=alternative))
    theirs = stats.ttest_ind(fa[:7], fa[7:], equal_var=variance == "equal", alternative=alternative)
    np.testing.assert_allclose([ours["t"], ours["p"]], [theirs.statistic, theirs.pvalue])


@pytest.mark.parametrize("first", [8, 5])
@pytest.mark.parametrize(("alternative", "sign"), [("less", -1), ("greater", 1), ("two-sided", 1)])
def test_permutations_match_nilearn_on_skewed_values(rng, alternative, sign, first):
    group = np.arange(16) < first
    fa = rng.exponential(size=(16, 30)) + np.outer(group, np.linspace(-2, 2, 30))
    analysis = replace(PERMUTED, alternative=alternative)
    ours = infer(cohort(fa), "fa", two_groups(first, 16 - first), analysis)["q"]
    two_sided = alternative == "two-sided"
    theirs = permuted_ols(
        sign * group[:, None], fa, n_perm=4000, two_sided_test=two_sided, random_state=0
    )
    np.testing.assert_allclose(ours, 10 ** -theirs["logp_max_t"][0], atol=0.035)


def test_a_one_sided_test_never_finds_the_opposite_sign(rng):
    fa = rng.normal(size=(20, 200)) + np.outer(np.arange(20) < 10, np.repeat([-3, 3], 100))
    analysis = Analysis(correction="tfce", permutations=200, scales=(0, 3), alternative="less")
    significant = infer(cohort(fa), "fa", two_groups(10, 10), analysis)["significant"]
    assert significant[:100].all() and not significant[100:].any()


def test_a_false_discovery_rate_across_tests_pools_their_p_values(rng):
    rows = sheet(group="ABC" * 6)
    correspondences = with_maps(*rng.normal(size=(1, 18, 30)), md=rng.normal(size=(18, 30)))
    for across, size in (((), 1), (["measures"], 2), (["measures", "contrasts"], 6)):
        tests = list(
            run_analysis(
                correspondences, rows, ["fa", "md"], Analysis(correction="bh", across=across)
            ).values()
        )
        p, q = (np.concatenate([result[key] for result in tests[:size]]) for key in "pq")
        np.testing.assert_allclose(q, stats.false_discovery_control(p))


def test_one_correction_across_measures_costs_nothing_for_a_copy(rng):
    fa = rng.normal(size=(16, 50)) + np.outer(np.arange(16) < 8, np.linspace(0, 2.5, 50))
    rows = sheet(group="A" * 8 + "B" * 8)
    analysis = replace(PERMUTED, across=["measures"])
    alone = infer(cohort(fa), "fa", two_groups(8, 8), PERMUTED)["q"]
    copied = run_analysis(with_maps(fa, md=-3 * fa), rows, ["fa", "md"], analysis)
    np.testing.assert_allclose(copied["A - B", "md"]["q"], alone, atol=1e-3)
    independent = rng.normal(size=fa.shape)
    concatenated = infer(cohort(np.hstack([fa, independent])), "fa", two_groups(8, 8), PERMUTED)
    ours = run_analysis(with_maps(fa, md=independent), rows, ["fa", "md"], analysis)
    np.testing.assert_allclose(ours["A - B", "fa"]["q"], concatenated["q"][:50], atol=0.03)


def test_a_joint_test_of_independent_measures_is_fishers(rng):
    fa, md = rng.normal(size=(2, 200, 40))
    tests = run_analysis(
        with_maps(fa, md=md),
        sheet(group="AB" * 100),
        ["fa", "md", "joint"],
        Analysis(joint=["fa", "md"]),
    )
    fisher = stats.combine_pvalues([tests["A - B", name]["p"] for name in ("fa", "md")]).pvalue
    np.testing.assert_allclose(tests["A - B", "joint"]["p"], fisher, atol=0.02)
    copied = run_analysis(
        with_maps(fa, md=-fa),
        sheet(group="AB" * 100),
        ["fa", "joint"],
        Analysis(joint=["fa", "md"]),
    )
    np.testing.assert_allclose(*(result["p"] for result in copied.values()), rtol=1e-4)


def test_a_joint_test_is_the_permutation_of_fishers_statistic(rng):
    fa, md = rng.normal(size=(2, 12, 1)) + np.repeat([0.9, 0], 6)[:, None]

    def fisher(first, second):
        values = np.hstack([fa, md])
        p = stats.ttest_ind(values[first.astype(int)], values[second.astype(int)]).pvalue
        return -2 * np.log(p).sum()

    exact = stats.permutation_test(np.split(np.arange(12), 2), fisher, alternative="greater")
    analysis = replace(PERMUTED, joint=["fa", "md"])
    ours = infer(with_maps(fa, md=md), "joint", two_groups(6, 6), analysis)["q"]
    assert ours[0] == pytest.approx(exact.pvalue, abs=0.015)


def test_a_joint_test_finds_what_no_single_measure_does(rng):
    shift = np.outer(np.arange(40) < 20, np.arange(200) < 100) * 0.8
    fa, md, rd = rng.normal(size=(3, 40, 200)) + np.array([-shift, shift, shift])
    analysis = replace(PERMUTED, permutations=200, joint=["fa", "md", "rd"])
    tests = run_analysis(
        with_maps(fa, md=md, rd=rd), sheet(group="A" * 20 + "B" * 20), ["fa", "joint"], analysis
    )
    single, joint = (result["significant"] for result in tests.values())
    assert joint[:100].mean() > 0.5 > 0.25 > single[:100].mean() and joint[100:].sum() <= 1


@pytest.mark.parametrize("term", ["fw", "log(fw)"])
def test_a_map_as_a_covariate_matches_statsmodels_at_each_point(rng, term):
    columns = {"group": list("AB") * 12, "age": rng.random(24)}
    fw = 1e-3 * rng.uniform(1, 2, (24, 6)) * np.tile([1.2, 1], 12)[:, None]
    fa = rng.normal(size=(24, 6)) + 2000 * fw
    fa[3, 1] = fw[4, 2] = np.nan
    analysis = Analysis(formula=f"group + age + {term}", maps=["fw"], contrasts=["B - A"])
    ours = run_analysis(with_maps(fa, fw=fw), sheet(**columns), ["fa"], analysis)["B - A", "fa"]
    for point in range(6):
        table = pd.DataFrame(columns | {"fa": fa[:, point], "fw": fw[:, point]}).dropna()
        confounds = "age + " + term.replace("log", "np.log")
        fit = smf.ols(f"fa ~ group + {confounds}", table).fit()
        table["b"] = 1.0 * (table["group"] == "B")
        residuals = [smf.ols(f"{y} ~ {confounds}", table).fit().resid for y in ("fa", "b")]
        r = np.corrcoef(residuals)[0, 1]
        theirs = fit.params.iloc[1], fit.pvalues.iloc[1], fit.df_resid, r
        np.testing.assert_allclose([ours[key][point] for key in ("effect", "p", "df", "r")], theirs)


@pytest.mark.parametrize("variance", ["equal", "welch"])
@pytest.mark.parametrize(
    ("function", "reference"),
    [
        ("log", np.log),
        ("sqrt", np.sqrt),
        ("rank", stats.rankdata),
        ("scale", lambda x: stats.zscore(x, ddof=1)),
    ],
)
def test_functions_and_the_correlation_match_scipy(rng, function, reference, variance):
    motion = rng.uniform(0.1, 3, 15)
    fa = rng.normal(size=(15, 1))
    rows = sheet(motion=motion, group="AB" * 7 + "A")
    (ours,) = run_analysis(
        cohort(fa), rows, ["fa"], Analysis(variance, contrasts=[f"{function}( Motion )"])
    ).values()
    theirs = stats.linregress(reference(motion), fa[:, 0])
    np.testing.assert_allclose([ours["effect"][0], ours["r"][0]], [theirs.slope, theirs.rvalue])


def test_a_one_sample_test_matches_scipy(rng):
    fa = rng.normal(0.7, 1, (10, 20))
    fa[0, 1] = np.nan
    rows = sheet(group="AB" * 5)
    ours = run_analysis(cohort(fa), rows, ["fa"], Analysis(contrasts=["mean"]))["mean", "fa"]
    theirs = stats.ttest_1samp(fa, 0, nan_policy="omit")
    np.testing.assert_allclose([ours["t"], ours["p"]], [theirs.statistic, theirs.pvalue])
    flipped = run_analysis(cohort(fa[:, :1]), rows, ["fa"], replace(PERMUTED, contrasts=["mean"]))
    exact = stats.permutation_test([fa[:, 0]], np.mean, permutation_type="samples")
    assert flipped["mean", "fa"]["q"][0] == pytest.approx(exact.pvalue, abs=0.015)


def test_a_mean_with_covariates_is_that_of_the_average_participant(rng):
    age = rng.uniform(20, 80, 14)
    fa = rng.normal(1, 1, (14, 1))
    ours = run_analysis(
        cohort(fa), sheet(age=age), ["fa"], Analysis(formula="age", contrasts=["mean"])
    )
    fit = smf.ols("fa ~ center(age)", {"fa": fa[:, 0], "age": age}).fit()
    assert ours["mean", "fa"]["t"][0] == pytest.approx(fit.tvalues["Intercept"])


RATES = {
    "one-sided": {"alternative": "less", "contrasts": ["A - B"]},
    "across": {"across": ["measures", "contrasts"]},
    "across, in one model": {"across": ["measures", "contrasts"], "formula": "group + age"},
    "joint": {"joint": ["fa", "md"], "contrasts": ["A - B"]},
    "a map that follows the groups": {
        "formula": "group + fw",
        "maps": ["fw"],
        "contrasts": ["A - B"],
    },
    "mean": {"formula": "age", "contrasts": ["mean"]},
}


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["bh", "tfce"])
@pytest.mark.parametrize("name", RATES)
def test_false_findings_keep_their_nominal_rate(rng, name, correction):
    keys = RATES[name]
    false_findings = 0
    studies = 120
    if "joint" in keys:
        measures = ["joint"]
    elif "across" in keys:
        measures = ["fa", "md"]
    else:
        measures = ["fa"]
    for seed in range(studies):
        fa, noise, fw = rng.normal(size=(3, 21, 50))
        fw += np.tile([2, 0, 0], 7)[:, None]
        if "maps" in keys:
            fa += fw
        analysis = Analysis(correction=correction, alpha=0.1, permutations=30, seed=seed, **keys)
        rows = sheet(group="ABC" * 7, age=rng.random(21))
        tests = run_analysis(with_maps(fa, md=0.7 * (noise - fa), fw=fw), rows, measures, analysis)
        false_findings += any(result["significant"].any() for result in tests.values())
    assert 0.02 < false_findings / studies < 0.18


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formula": "log(x)"}, "undefined for 0, the value of 'p00'"),
        ({"formula": "log(group)"}, "does not hold numbers"),
        ({"formula": "log(x + 1)"}, "cannot read"),
        ({"formula": "system(x)"}, "The functions are log"),
        ({"formula": "group * fw", "maps": ["fw"]}, "has a map, which can only be added"),
        ({"formula": "group + fw", "maps": ["fw"], "contrasts": ["fw"]}, "can only be a covariate"),
    ],
)
def test_bad_formulas_name_the_cause(keys, message):
    with pytest.raises(InputError, match=message):
        design.contrasts(sheet(group="AB" * 4, x=range(8)), Analysis(**keys))


SHEET = sheet(group="AABBC", age=[40, 50.0, 60, 70, "n/a"]) | {"007": {}, "7": {}}


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ({"Group": "A"}, "p00 p01"),
        ({"group": ["A", "C"], "age": ["50"]}, "p01"),
        ({"age": {"min": 50, "max": 60}}, "p01 p02"),
        ({"group": {"not": ["A", "B"]}}, "p04 007 7"),
        ({"participant_id": ["007"]}, "007"),
        ({"group": "B", "participant_id": {"not": ["p03", "gone"]}}, "p02"),
    ],
)
def test_where_picks_participants(where, ids):
    assert list(select(SHEET, where, excluded=["gone"])) == ids.split()


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"grup": "A"}, "Did you mean 'group'"),
        ({"group": "a"}, "Did you mean 'A'"),
        ({"participant_id": {"not": "p5"}}, "no one has 'p5'"),
        ({"group": {"min": 1}}, "does not hold numbers"),
        ({"group": "A", "age": "70"}, "no participant meets"),
    ],
)
def test_a_mistake_in_where_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        select(SHEET, where)
