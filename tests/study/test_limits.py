"""Test studies that are past a limit, or that would silently test less than they say."""

import pytest
from synthetic import write_study

from wmdrift import InputError
from wmdrift.core import limits
from wmdrift.study.load import load_study

ROWS = [{"participant_id": f"p{n}", "group": "AB"[n % 2], "labels": "l.nii"} for n in range(6)]
TENSORS = [row | {"tensor": f"{n}_L1_DT.nii"} for n, row in enumerate(ROWS)]


@pytest.mark.parametrize("filler", ["\t" * 20_000, "\n" * 3000, ("\t" * 99 + "\n") * 1500])
def test_a_sheet_of_empty_cells_is_refused(tmp_path, monkeypatch, filler):
    monkeypatch.setattr(limits, "SHEET_LINES", 2000)
    monkeypatch.setattr(limits, "SHEET_CELLS", 100_000)
    study = write_study(tmp_path, TENSORS)
    sheet = tmp_path / "participants.tsv"
    sheet.write_text(sheet.read_text() + filler)
    with pytest.raises(InputError, match=r"participants\.tsv.* past the limit"):
        load_study(study)


def test_a_sheet_of_missing_files_is_not_read_to_its_end(tmp_path):
    rows = [TENSORS[n % 2] | {"participant_id": f"p{n}"} for n in range(3000)]
    with pytest.raises(InputError, match="no further than row 1002") as refusal:
        load_study(write_study(tmp_path, rows))
    assert len(refusal.value.faults) < 15 and "no such file" in refusal.value.faults[0]


def test_a_loop_of_links_is_refused_as_the_output(tmp_path):
    (tmp_path / "a").symlink_to("b")
    (tmp_path / "b").symlink_to("a")
    for output in ("a", "a/below"):
        with pytest.raises(InputError, match="loop of links"):
            load_study(write_study(tmp_path, TENSORS, output=output))


def test_those_who_lack_a_measure_are_named_by_group(tmp_path):
    rows = [*TENSORS[:3], *(row | {"fa": "FA.nii", "v1": "a_V1.nii"} for row in ROWS[3:])]
    rows[3]["map_md"] = "md.nii"
    statistics = {"measures": ["fa", "md", "rd", "ad", "FA"]}
    warnings = "\n".join(load_study(write_study(tmp_path, rows, statistics=statistics)).warnings)
    assert (
        "'rd', 'ad' leave out those who lack it: 2 of 3 in 'B' (p3, p5); 1 of 3 in 'A'" in warnings
    )
    assert "'md' leave out those who lack it: 1 of 3 in 'A' (p4); 1 of 3 in 'B' (p5)" in warnings
    assert "'fa' is listed twice" in warnings
