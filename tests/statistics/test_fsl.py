"""These tests check designs that were made for FSL."""

import numpy as np
import pytest
import statsmodels.api as sm
from cohorts import cohort, sheet
from scipy import stats

from wmdrift import InputError
from wmdrift.core.errors import InputWarning
from wmdrift.io.fsl_design import read_design
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer

GROUP = np.repeat([0, 1, 2], 4)
SHEET = sheet(group=GROUP)


def write_matrix(path, matrix, *header):
    """Write a matrix as FSL's Glm does, with tabs after the numbers."""
    rows = ["".join(f"{x:e}\t" for x in row) for row in np.atleast_2d(matrix)]
    waves = f"/NumWaves\t{np.atleast_2d(matrix).shape[1]}"
    path.write_text("\n".join([*header, waves, "", "/Matrix", *rows, ""]))
    return path


def fsl_contrasts(folder, matrix, weights, names=(), listed=SHEET, included=SHEET):
    """Write design.mat and design.con to a folder, and return the contrasts that are read back."""
    header = [f"/ContrastName{n}\t{name} " for n, name in enumerate(names, 1)]
    files = (
        write_matrix(folder / "design.mat", matrix),
        write_matrix(folder / "design.con", weights, *header),
    )
    fsl = read_design(*files, list(listed), list(included))
    return design.contrasts({who: SHEET[who] for who in included}, Analysis(fsl=fsl))


def test_t_and_f_tests_match_statsmodels(tmp_path, rng):
    matrix = np.column_stack([np.eye(3)[GROUP], rng.normal(1.5e6, 1e5, 12).round()])
    weights = np.array([[1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 0, 1]])
    y = rng.normal(size=12)
    write_matrix(tmp_path / "design.fts", [[1, 1, 0]])
    contrasts = fsl_contrasts(tmp_path, matrix, weights, ['"A > B"', "", "volume"])
    assert [contrast.name for contrast in contrasts] == ["A > B", "C2", "volume", "F1"]
    ours = [infer(cohort(y[:, None]), "fa", contrast, Analysis()) for contrast in contrasts]
    fit = sm.OLS(y, matrix).fit()
    np.testing.assert_allclose(
        [result["effect"][0] for result in ours[:3]], fit.t_test(weights).effect, 1e-5
    )
    np.testing.assert_allclose(
        [result["p"][0] for result in ours],
        [*fit.t_test(weights).pvalue, fit.f_test(weights[:2]).pvalue],
        1e-5,
    )


@pytest.mark.parametrize("kind", ["demeaned", "redundant"])
def test_a_demeaned_or_redundant_design_gives_the_t_test(tmp_path, rng, kind):
    first = GROUP == 0
    y = rng.normal(5, 1, 12)
    matrix, weights = {
        "demeaned": ((first - first.mean())[:, None], [1]),
        "redundant": (np.column_stack([np.ones(12), first, ~first]), [0, 1, -1]),
    }[kind]
    (contrast,) = fsl_contrasts(tmp_path, matrix, weights)
    ours = infer(cohort(y[:, None]), "fa", contrast, Analysis())
    assert ours["t"][0] == pytest.approx(stats.ttest_ind(y[first], y[~first]).statistic, 1e-5)


def test_pairs_are_permuted_within_their_blocks(tmp_path, rng):
    person = np.tile(np.arange(6), 2)
    after = np.repeat([1, -1], 6)
    write_matrix(tmp_path / "design.grp", person[:, None] + 1)
    (contrast,) = fsl_contrasts(tmp_path, np.column_stack([after, np.eye(6)[person]]), np.eye(7)[0])
    y = rng.normal(size=12) + 5 * rng.normal(size=6)[person] + 0.5 * after
    ours = infer(cohort(y[:, None]), "fa", contrast, Analysis(correction="fwe"))
    exact = stats.permutation_test([y[:6] - y[6:]], np.mean, permutation_type="samples")
    assert ours["p"][0] == pytest.approx(stats.ttest_rel(y[:6], y[6:]).pvalue)
    assert ours["q"][0] == pytest.approx(exact.pvalue, abs=0.02)


def test_groups_of_whole_blocks_are_tested_as_clusters(tmp_path, rng):
    write_matrix(tmp_path / "design.grp", np.arange(12)[:, None] // 2)
    (contrast,) = fsl_contrasts(tmp_path, np.eye(2)[np.arange(12) // 6], [1, -1])
    y = rng.normal(size=12)
    means = y.reshape(6, 2).mean(axis=1)
    ours = infer(cohort(y[:, None]), "fa", contrast, Analysis())
    assert ours["p"][0] == pytest.approx(stats.ttest_ind(means[:3], means[3:]).pvalue)


def test_variance_groups_are_not_taken_for_blocks(tmp_path):
    write_matrix(tmp_path / "design.grp", GROUP[:, None] + 1)
    with pytest.warns(InputWarning, match="does not vary within the 3 blocks"):
        (contrast,) = fsl_contrasts(tmp_path, np.eye(3)[GROUP], [1, -1, 0])
    assert contrast.exchangeability_blocks is None and not contrast.repeats


def test_an_excluded_participants_row_is_dropped(tmp_path):
    included = [who for who in SHEET if who != "p00"]
    (contrast,) = fsl_contrasts(tmp_path, np.eye(3)[GROUP], [1, -1, 0], included=included)
    np.testing.assert_array_equal(contrast.design_matrix.argmax(axis=1), GROUP[1:])


@pytest.mark.parametrize(
    "text", ["1 0\n0 1\n", "1,0\r\n0,1", "\ufeff/NumPoints 2\n/Matrix\n 1.0\t0 \n\n0, +1e0\n"]
)
def test_plain_and_resaved_files_are_read(tmp_path, text):
    (path := tmp_path / "design.mat").write_text(text, "utf-8")
    assert read_design(path, path, ["a", "b"], ["a", "b"])["rows"] == {"a": [1, 0], "b": [0, 1]}


@pytest.mark.parametrize(
    ("matrix", "weights", "message"),
    [
        (np.eye(3)[GROUP][1:], [1, -1, 0], "design.mat: has 11 rows, but the sheet has 12"),
        (np.eye(3)[GROUP], [1, -1], "design.con: has 2 numbers where it needs 3"),
        (np.eye(3)[GROUP] * np.nan, [1, -1, 0], "line 4: cannot read"),
        (np.eye(4)[GROUP], [1, 0, 0, -1], "cannot be estimated"),
    ],
)
def test_files_that_do_not_fit_are_refused(tmp_path, matrix, weights, message):
    with pytest.raises(InputError, match=message):
        fsl_contrasts(tmp_path, matrix, weights)
