"""These tests check `min_per_group`: the fewest values in each group at which a point is tested."""

import numpy as np
import pytest
from cohorts import cohort, sheet
from scipy import stats

from wmdrift.core.errors import InputWarning
from wmdrift.statistics import cautions, design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer


def infer_with_gaps(rows, gaps, **options):
    """Test random values at points of which the nth lacks the scans `gaps[n]`."""
    fa = np.random.default_rng(0).normal(size=(len(rows), len(gaps)))
    for point, missing_scans in enumerate(gaps):
        fa[missing_scans, point] = np.nan
    analysis = Analysis(**{"min_per_group": 4, "correction": "bh"} | options)
    contrast = design.contrasts(rows, analysis)[0]
    cautions.warn_of(contrast, analysis)
    return infer(cohort(fa), "fa", contrast, analysis)


@pytest.mark.parametrize("correction", ["bh", "tfce"])
def test_a_point_with_too_few_values_is_neither_tested_nor_corrected_for(correction):
    gaps = [[], [0, 1], [0, 1, 2], [6, 7, 8, 9], [0, 1, 6, 7]]
    rows = sheet(group="AAAAAABBBBBB")
    options = {"alpha": 0.05, "permutations": 100}
    tests = infer_with_gaps(rows, gaps, correction=correction, **options)
    for column in ("effect", "p", "q"):
        assert np.isfinite(tests[column]).tolist() == [True, True, False, False, True]
    assert tests["n"].tolist() == [12, 10, 9, 8, 8]
    if correction == "bh":
        expected = stats.false_discovery_control(tests["p"][[0, 1, 4]])
        np.testing.assert_allclose(tests["q"][[0, 1, 4]], expected)
    assert np.isfinite(infer_with_gaps(rows, gaps, min_per_group=None)["p"]).all()


def test_only_the_groups_that_are_compared_count():
    rows = sheet(group="AAAABBBBCCCC", age=range(12))
    tests = infer_with_gaps(rows, [[8, 9, 10], [0]], formula="group + age", contrasts=["A - B"])
    assert np.isfinite(tests["p"]).tolist() == [True, False]


def test_a_slope_counts_everyone():
    tests = infer_with_gaps(
        sheet(age=range(6)), [[0, 1], [0, 1, 2]], formula="age", contrasts=["age"]
    )
    assert np.isfinite(tests["p"]).tolist() == [True, False]


def test_people_count_and_not_their_scans():
    rows = sheet(group="A" * 10 + "B" * 10, who=np.tile(range(5), 4) + np.repeat([0, 5], 10))
    tests = infer_with_gaps(rows, [[0, 1, 2, 3], [0, 5, 1, 6]], person="who")
    assert np.isfinite(tests["p"]).tolist() == [True, False]


def test_a_smaller_group_needs_all_of_its_people():
    with pytest.warns(InputWarning, match="'A' has 3 people, fewer than 'min_per_group'"):
        tests = infer_with_gaps(sheet(group="AAABBBBB"), [[], [0], [7]])
    assert np.isfinite(tests["p"]).tolist() == [True, False, True]


def test_columns_with_the_same_levels_are_counted_separately():
    rows = sheet(smokes="yyyyyynnnnnn", drinks="ynynynynynyn")
    either = [{"name": "either", "any_of": ["smokes", "drinks"]}]
    tests = infer_with_gaps(
        rows, [[], [0, 1, 2], [0, 2, 6]], formula="smokes + drinks", contrasts=either
    )
    assert np.isfinite(tests["p"]).tolist() == [True, False, False]
