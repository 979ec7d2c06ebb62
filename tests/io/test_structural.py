"""These tests read the sheet of structural scans."""

import unicodedata

import pytest

from wmdrift.core.errors import InputError, InputWarning
from wmdrift.io.heads import read_heads


def write_sheet(folder, *rows):
    path = folder / "heads.csv"
    path.write_text("\n".join(rows), encoding="utf-8")
    return path


def test_channels_may_be_missing_and_ids_stay_text(tmp_path):
    path = write_sheet(tmp_path, "Participant ID;T1;T2;age", "007;a.nii;b.nii;70", "8;n/a;c.nii;71")
    assert read_heads(path) == {
        "007": {"t1": tmp_path / "a.nii", "t2": tmp_path / "b.nii"},
        "8": {"t2": tmp_path / "c.nii"},
    }


def test_a_sheet_from_another_system_finds_its_files(tmp_path):
    (tmp_path / "scans").mkdir()
    scan = tmp_path / "scans" / "é.nii"
    scan.touch()
    row = unicodedata.normalize("NFD", "é-01,scans\\é.nii")
    assert read_heads(write_sheet(tmp_path, "participant_id,t1", row)) == {"é-01": {"t1": scan}}


def test_a_misnamed_channel_gives_a_warning(tmp_path):
    path = write_sheet(tmp_path, "participant_id,t1,t2w", "a,a.nii,", "b,b.nii,b2.nii")
    with pytest.warns(InputWarning, match="images in 't2w' are unused"):
        read_heads(path)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,a.nii", "a,b.nii"], "duplicate"),
        (["../a,a.nii"], "looks like a path"),
        ([",a.nii"], "row 2: has no participant_id"),
        (["a,"], "row 2: has no scan"),
        ([], "lists no participant"),
    ],
)
def test_faults_name_the_sheet_and_the_cause(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"heads.csv.*{message}"):
        read_heads(write_sheet(tmp_path, "participant_id,t1", *rows))
