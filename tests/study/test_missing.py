"""Test missing values in a sheet, however they are spelt."""

import pytest
from synthetic import write_study

from wmdrift import InputError
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.design import contrasts
from wmdrift.study.load import load_study


def load_with_column(folder, column, cells, **settings):
    """Load a study with one participant for each of the `cells` of a column."""
    shared = {"tensor": "a_L1_DT.nii", "labels": "a.nii"}
    rows = [
        {"participant_id": f"p{k}", "group": "AB"[k % 2], **shared, column: cell}
        for k, cell in enumerate(cells)
    ]
    return load_study(write_study(folder, rows, **settings))


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("mark", ["NA", "NaN", "#N/A", "<NA>", ".", "null", "None", "-", "N.A."])
def test_every_spelling_of_missing_is_recognised_in_every_kind_of_column(tmp_path, mark):
    for column in ("mask", "map_x", "format", "frame", "exclude", "fa"):
        study = load_with_column(tmp_path, column, [mark] * 4)
        assert study.participants == load_with_column(tmp_path, column, [""] * 4).participants
    for column, cells in (("age", "61 72 55 80 66 70"), ("sex", "F F M M F M")):
        study = load_with_column(
            tmp_path,
            column,
            [*cells.split(), mark, mark],
            statistics={"formula": f"group+{column}"},
        )
        assert f"for want of '{column}': p6, p7" in study.warnings[0]
        assert (
            len(contrasts(study.analyses[""].sheet, Analysis(formula=f"group+{column}"))[0].ids)
            == 6
        )


def test_na_may_be_a_site_or_a_group_and_is_pointed_out(tmp_path):
    study = load_with_column(
        tmp_path, "site", ["EU"] * 4 + ["NA"] * 2, statistics={"formula": "group+site"}
    )
    assert "'NA' is taken to be a category, of p4, p5" in study.warnings[0]
    assert "of p2, p3" in load_with_column(tmp_path, "group", ["AD", "AD", "NA", "NA"]).warnings[0]
    with pytest.raises(InputError, match="'p4' and 1 more: no 'group'"):
        load_with_column(tmp_path, "group", [*"AABB", "NaN", "NaN"])


def test_a_code_for_missing_among_numbers_is_pointed_out(tmp_path):
    for last, count in (("-999", 1), ("99", 0)):
        ages = ["61", "72", "55", "88", "66", last]
        study = load_with_column(tmp_path, "age", ages, statistics={"formula": "group + age"})
        assert sum("p5" in warning for warning in study.warnings) == count
