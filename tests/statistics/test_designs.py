"""These tests check repeated scans, F-tests, sites and families, by references and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cohorts import DESIGNS, cohort, sheet, simulated
from scipy import linalg, stats
from statsmodels.multivariate.manova import MANOVA

from wmdrift import InputError
from wmdrift.core.errors import collect_warnings
from wmdrift.statistics import cautions, design, inference, least_squares
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.linear import run_tests

ANY = {"name": "any", "any_of": ["group"]}


def contrast_of(columns, entry, **options):
    """Return the first contrast of an entry, for a sheet with these columns."""
    return design.contrasts(sheet(**columns), Analysis(contrasts=[entry], **options))[0]


def visits(first, second):
    """Return the columns of two groups of so many people, each scanned before and after."""
    count = first + second
    return {
        "subject": np.repeat(np.arange(count), 2),
        "group": np.repeat(["A", "B"], [2 * first, 2 * second]),
        "visit": ["before", "after"] * count,
    }


@pytest.mark.parametrize("formula", [None, "visit"])
def test_two_visits_give_the_paired_test(rng, formula):
    values = rng.normal(size=(18, 30)) + np.repeat(rng.normal(size=(9, 30)), 2, axis=0)
    ours = run_tests(
        values[..., None],
        contrast_of(visits(4, 5), "after - before", person="subject", formula=formula),
    )
    theirs = stats.ttest_rel(values[1::2], values[::2])
    np.testing.assert_allclose([ours.t, ours.p], [theirs.statistic, theirs.pvalue])
    np.testing.assert_allclose(ours.effect_low, theirs.confidence_interval().low)


@pytest.mark.parametrize("welch", [False, True])
@pytest.mark.parametrize(("entry", "weights"), [("group", [0.5, 0.5]), ("group:visit", [-1, 1])])
def test_balanced_groups_give_the_test_of_means_and_of_changes(rng, entry, weights, welch):
    values = rng.normal(size=(26, 30))
    contrast = contrast_of(visits(5, 8), entry, person="subject", formula="group * visit")
    ours = run_tests(values[..., None], contrast, welch)
    summaries = weights @ values.reshape(13, 2, 30)
    theirs = stats.ttest_ind(summaries[:5], summaries[5:], equal_var=not welch)
    np.testing.assert_allclose([ours.t, ours.df], [theirs.statistic, theirs.df])


def test_unbalanced_scans_match_the_sandwich_written_out(rng):
    subject = np.repeat(np.arange(9), [1, 2, 3, 4, 2, 3, 2, 4, 3])
    columns = {"subject": subject, "group": np.where(subject < 4, "A", "B"), "time": rng.random(24)}
    contrast = contrast_of(columns, "group:time", person="subject", formula="group * time")
    values = rng.normal(size=24)
    values[[2, 11]] = np.nan
    ours = run_tests(values[:, None, None], contrast)
    present = np.isfinite(values)
    subject = subject[present]
    rho = least_squares.CORRELATION
    working = np.where(np.eye(22), 1, rho * (subject[:, None] == subject))
    whitening = linalg.inv(linalg.sqrtm(working))
    x = whitening @ contrast.design_matrix[present]
    y = whitening @ values[present]
    effect_weights = contrast.weights[0] @ linalg.pinv(x)
    residual_maker = np.eye(22) - x @ linalg.pinv(x)
    blocks = [subject == g for g in range(9)]
    rows = np.array(
        [
            effect_weights[b]
            @ linalg.inv(linalg.sqrtm(residual_maker[b][:, b]))
            @ residual_maker[b]
            for b in blocks
        ]
    )
    assert ours.t[0] == pytest.approx(effect_weights @ y / np.linalg.norm(rows @ y))
    assert ours.df[0] == pytest.approx(np.sum(rows**2) ** 2 / np.sum((rows @ rows.T) ** 2))


def test_f_tests_match_statsmodels(rng):
    columns = {"group": np.repeat(list("ABC"), [6, 9, 12]), "age": rng.integers(20, 80, 27)}
    values = rng.normal(size=(27, 1, 2))
    contrast = contrast_of(columns, ANY, formula="group + age")
    table = pd.DataFrame(columns | {"x": values[:, 0, 0], "y": values[:, 0, 1]})
    full, reduced = (smf.ols(f"x ~ {terms}", table).fit() for terms in ("group + age", "age"))
    ours = run_tests(values[..., :1], contrast)
    f, p, _ = full.compare_f_test(reduced)
    np.testing.assert_allclose([ours.t[0] ** 2, ours.p[0], ours.df[0]], [f, p, 23])
    assert ours.effect[0] == pytest.approx(np.std(full.fittedvalues - reduced.fittedvalues))
    wilks = MANOVA.from_formula("x + y ~ group + age", table).mv_test()["group"]["stat"]
    assert run_tests(values, contrast).p[0] == pytest.approx(wilks.loc["Wilks' lambda", "Pr > F"])


def test_other_columns_need_no_formula_and_no_group(rng):
    columns = {"sex": list("FM") * 6, "ill": ["yes", "no", "no"] * 4, "age": rng.random(12)}
    columns["smokes"] = ["yes"] * 5 + ["no"] * 7
    y = rng.normal(size=12)
    expected = {
        "M - F": stats.ttest_ind(y[1::2], y[::2]).pvalue,
        "smokes: yes - no": stats.ttest_ind(y[:5], y[5:]).pvalue,
        "age": stats.linregress(columns["age"], y).pvalue,
    }
    for entry, p in expected.items():
        assert run_tests(y[:, None, None], contrast_of(columns, entry)).p[0] == pytest.approx(p)


@pytest.mark.parametrize(("first", "second"), [(2, 2), (3, 3), (2, 4), (2, 5), (3, 4), (4, 4)])
def test_groups_too_small_for_permutations_are_warned_of(first, second):
    separated = np.r_[np.zeros(first), np.ones(second)] + np.linspace(0, 0.01, first + second)
    smallest_p = stats.permutation_test(
        np.split(separated, [first]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    ).pvalue
    rows = {f"p{k}": {"group": "A" if k < first else "B"} for k in range(first + second)}
    with collect_warnings() as warnings:
        cautions.warn_of(design.contrasts(rows)[0], Analysis(correction="tfce", alpha=0.05))
    assert any("too few" in warning for warning in warnings) == (smallest_p > 0.05)


def test_misspelt_visits_are_not_blamed_on_the_group():
    rows = {f"p{k}": {"group": "all", "session": f"ses-{k % 2}"} for k in range(6)}
    with pytest.raises(InputError, match="no column has all of the levels"):
        design.contrasts(rows, Analysis(contrasts=("later - first",)))
    assert len(design.contrasts(rows, Analysis(contrasts=("ses-1 - ses-0",)))) == 1


def test_a_family_of_regions_is_corrected_as_one(rng):
    fa = rng.normal(size=(16, 60)) + np.outer(np.arange(16) < 8, np.arange(60) < 9) * 2
    contrast = contrast_of({"group": np.repeat(["A", "B"], 8)}, "group")
    for analysis in (Analysis(correction="bh"), Analysis(correction="fwe", permutations=200)):
        (outcome,) = inference.run(
            [cohort(fa[:, :20]), cohort(fa[:, 20:])], [contrast], ["fa"], analysis
        )
        np.testing.assert_allclose(
            outcome.corrected.q, infer(cohort(fa), "fa", contrast, analysis)["q"]
        )


def test_flipping_two_visits_is_the_exact_paired_test(rng):
    values = rng.normal(size=(20, 1)) + np.tile([0, 0.9], 10)[:, None]
    contrast = contrast_of(visits(5, 5), "after - before", person="subject")
    ours = infer(cohort(values), "fa", contrast, Analysis(correction="fwe", permutations=20_000))
    exact = stats.permutation_test(
        [np.diff(values[:, 0])[::2]], np.mean, permutation_type="samples"
    )
    assert ours["q"][0] == pytest.approx(exact.pvalue, abs=0.008)


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("name", DESIGNS)
def test_false_positives_keep_their_nominal_rate(rng, name, size):
    contrast, analysis, values = simulated(name, rng, 1500 * size)
    if size == 2:
        along_x = np.where(np.isnan(values[:, ::2]), np.nan, 50)
        axis = np.dstack([along_x, values[:, ::2], values[:, 1::2]]) / 50
        p = infer(cohort(values[:, ::2], axis), "axis", contrast, analysis)["p"]
        min_rate = 0.002
    else:
        p = infer(cohort(values), "fa", contrast, analysis)["p"]
        min_rate = 0.015
    assert min_rate < np.mean(p[np.isfinite(p)] < 0.05) < 0.075


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_permutations_keep_the_family_wise_rate(rng, name):
    false_findings = 0
    for seed in range(100):
        contrast, _, values = simulated(name, rng, 25)
        analysis = Analysis(DESIGNS[name].get("variance", "equal"), "tfce", 0.1, 50, seed=seed)
        false_findings += infer(cohort(values), "fa", contrast, analysis)["significant"].any()
    assert 2 <= false_findings <= 19


@pytest.mark.parametrize("formula", [None, "group + visit"])
def test_one_patient_with_two_scans_needs_no_contrast(formula):
    analysis = Analysis(person="subject", reference="A", formula=formula)
    assert design.contrasts(sheet(**visits(5, 1)), analysis) == []


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"person": "subjct"}, "Did you mean 'subject'"),
        ({"subject": [0] * 4 + [1, 1, 2, 2]}, {"person": "subject"}, "'subject' bear on 'group'"),
        ({"kin": list("xyxxzzzz")}, {"person": "subject", "blocks": "kin"}, "one block"),
        ({"site": list("xxxxyyyy")}, {"harmonise": "site"}, r"group\[B\], site\[y\].*tangled"),
        ({"site": list("xyxyxyxz")}, {"harmonise": "site"}, "'z' of the column 'site' has one"),
        ({"a": [1, 2] * 4, "b": [1, 1, 2, 2] * 2}, {"contrasts": ["2 - 1"]}, "as in 'b: 2 - 1'"),
        ({}, {"contrasts": ["group:visit"]}, r"formula: group \* visit"),
        ({}, {"contrasts": ["visit: After - before"]}, "Did you mean 'after'"),
        ({}, {"contrasts": [{"name": "x", "any_of": ["grup"]}]}, "Did you mean 'group'"),
    ],
)
def test_designs_that_cannot_be_estimated_name_their_columns(change, options, message):
    with pytest.raises(InputError, match=message):
        design.contrasts(sheet(**visits(2, 2) | change), Analysis(**options))
