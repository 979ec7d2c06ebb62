"""Test the loading of study files and sheets as people write them."""

import csv
import random

import numpy as np
import openpyxl
import pytest
import synthetic
from synthetic import save, write_participant, write_study

from wmdrift import InputError
from wmdrift.core import limits
from wmdrift.io.sheets import read_table
from wmdrift.methods.hdmm import Settings
from wmdrift.study.check import check_study
from wmdrift.study.load import load_study

IDS = ["007", "7", "NA", "é_1.5"]
TABLE = [["participant_id", "group", "tensor", "labels", "age"]] + [
    [who, group, "a_L1_DT.nii", "a.nii", age]
    for who, group, age in zip(IDS, "AABB", ["71.5", "64", "80.25", "59"], strict=True)
]


def load(folder, sheet=None, study="", name="participants.tsv"):
    """Write a sheet, and a study file with the further lines `study`, and load them."""
    sheet = sheet_text() if sheet is None else sheet
    (folder / name).write_bytes(sheet if isinstance(sheet, bytes) else sheet.encode())
    (folder / "study.yaml").write_text(f"participants: {name}\n{study}", "utf-8")
    return load_study(folder / "study.yaml")


def sheet_text(separator="\t", newline="\n", rows=TABLE):
    return "".join(separator.join(row) + newline for row in rows)


@pytest.mark.parametrize(
    "sheet",
    [
        sheet_text(","),
        sheet_text(";", "\r\n"),
        sheet_text(newline="\r"),
        sheet_text(" \t ", "\n\n"),
        sheet_text().encode("utf-8-sig"),
        sheet_text().encode("utf-16"),
        sheet_text().encode("cp1252"),
        sheet_text().replace("é", "e\u0301"),
        "sep=;\n" + sheet_text(";"),
        "Our cohort, 2026\n\n" + sheet_text(",") + ",,,,\n",
        sheet_text(",", rows=[[f'"{cell}"' for cell in row] for row in TABLE]),
        sheet_text().replace("participant_id\tgroup", "Participant ID\tGROUP\u00a0"),
        sheet_text(rows=[["", *row, ""] for row in TABLE]),
    ],
)
def test_a_sheet_reads_the_same_in_every_dialect_and_encoding(tmp_path, sheet):
    clean = load(tmp_path).participants
    assert list(clean) == IDS
    assert load(tmp_path, sheet).participants == clean


def test_a_workbook_reads_as_it_looks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    page = book.create_sheet()
    for row in [["A title"], [], *TABLE]:
        page.append(row)
    page["A4"], page["A5"], page["E4"] = 7, 7.0, 71.5
    page["A4"].number_format = "000"
    book.save(tmp_path / "saved.xlsx")
    study = load(tmp_path, (tmp_path / "saved.xlsx").read_bytes(), name="a.xlsx")
    assert study.participants == load(tmp_path).participants
    page["B4"] = "=B5"
    book.save(tmp_path / "saved.xlsx")
    with pytest.raises(InputError, match="B4 has no saved result"):
        read_table(tmp_path / "saved.xlsx", "participant_id")


@pytest.mark.parametrize("seed", range(30))
def test_any_cells_survive_any_dialect(tmp_path, seed):
    rng = random.Random(seed)
    cells = [
        ["x" + "".join(rng.choices("ab ,;\t\"'é=|0", k=6)) + "y" for _ in "abc"] for _ in range(5)
    ]
    with (tmp_path / "t").open("w", newline="", encoding=rng.choice(["utf-8", "utf-16"])) as stream:
        csv.writer(stream, delimiter=rng.choice("\t,;")).writerows(
            [["participant_id", "b", "c"], *cells]
        )
    assert [
        list(row.values()) for row in read_table(tmp_path / "t", "participant_id")[1].values()
    ] == cells


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n7\t", "\n007\t", "'007' is a duplicate"),
        ("\n7\t", "\nna\t", "differ only by letter case"),
        ("\n7\t", "\n../7\t", "looks like a path"),
        ("\n7\t", "\n<id>\t", "has a word in < >"),
        ("\n7\t", "\n..\t", "looks like a path"),
        ("\n7\t", "\n\t", "row 3: has no participant_id"),
        ("\n7\tA", "\n7\ta", "both 'A' and 'a'"),
        ("\n7\tA", "\n7\tB", "'A' has only one participant, '007'"),
        ("\n7\tA", "\n7\t", "'7': no 'group'"),
        ("\t64", "\t64\t5", "row 3: has more cells"),
        ("\t64", '\t"64', "quote is not closed"),
        ("participant_id", "partcipant_id", "Should 'partcipant_id' be that"),
        ("age", "Group", "'group' twice"),
        ("tensor", "fa", "FA alone.* 'hdmm' matches on fibre axes"),
        ("a_L1_DT", "a", "does not say which program"),
        ("a.nii\t", "out/subjects/7/labels.nii.gz\t", "where a run could replace it"),
        ("labels", "notes", "FSLDIR"),
    ],
)
def test_faults_in_a_sheet_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, sheet_text().replace(old, new))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("spacng: 2", "unknown key 'spacng'. Did you mean 'spacing'"),
        ("rois: {cc: {label: [3]}}", "under 'rois: cc'. Did you mean 'labels'"),
        ("rois: {cc: {labels: [3], components: 1000000000}}", "at most 200,000"),
        ("rois: {../x: {labels: [3]}}", "looks like a path"),
        ("rois: {cc: {components: 5}}", "'cc' is empty"),
        ("spacing: 1,5", "'1,5', but must be a number"),
        ("spacing: .nan", "must be a number"),
        ("spacing: 1\nspacing: 2", "line 3: the key 'spacing' is given twice"),
        ("methods: [tbs]", "Did you mean 'tbss'"),
        ("exclude: ['7']", "with a reason"),
        ("exclude: {'07': moved}", "no participant '07'"),
        ("statistics: {measures: [mdd]}", "Did you mean 'md'"),
        ("statistics: {formula: group + site}", "names 'site'"),
        ("statistics: {correction: tfce, permutations: 50}", "too few 'permutations'"),
        ("format_version: 99", "Upgrade"),
        ("title: [", "not valid YAML"),
        ("title: !!python/name:os.getcwd", "tag"),
        ("title: " + "[" * 5000, "nested past the limit"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)),
            "past the limit",
        ),
        ("#" * (limits.YAML_BYTES + 1), "larger than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_in_a_study_file_are_named(tmp_path, study, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, study=study)


@pytest.mark.parametrize(
    "sheet",
    [sheet_text().replace("é", "Пациент").encode("cp1251"), sheet_text().encode() + b"\xe9"],
)
def test_text_that_would_be_garbled_is_refused(tmp_path, sheet):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(tmp_path, sheet)


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SHEET_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        load(tmp_path)


def test_study_values_are_typed_by_the_schema_and_ids_stay_text(tmp_path):
    extra = [["010", "B", *TABLE[1][2:]], ["8", "B", *TABLE[1][2:]]]
    study = load(
        tmp_path,
        sheet_text(rows=TABLE + extra),
        "exclude: {010: no}\nhdmm: {tolerance: 1e-3}\nmethods: HdMM",
    )
    assert study.excluded == {"010": "no"} and "8" in study.participants
    assert Settings(**study.settings["hdmm"]) == Settings(tolerance=0.001)
    assert study.settings["methods"] == ["hdmm"]


def test_a_mistyped_column_gets_a_suggestion(tmp_path):
    assert (
        "Did you mean 'frame'" in load(tmp_path, sheet_text().replace("age", "frmae")).warnings[0]
    )
    assert "'map_age'" in load(tmp_path, sheet_text().replace("71.5", "a.nii.gz")).warnings[0]


def test_the_atlas_is_found_under_fsldir(tmp_path, monkeypatch):
    folder = tmp_path / "data" / "atlases"
    (folder / "JHU").mkdir(parents=True)
    for name in ("JHU/JHU-ICBM-FA-2mm.nii.gz", "JHU/JHU-ICBM-labels-1mm.nii.gz", "JHU-labels.xml"):
        (folder / name).touch()
    monkeypatch.setenv("FSLDIR", str(tmp_path))
    assert load(tmp_path).atlas["names"] == folder / "JHU-labels.xml"


def test_check_lists_all_faults_at_once_and_writes_nothing(tmp_path):
    rows = [write_participant(tmp_path, f"p{k}", k) | {"group": "AB"[k % 2]} for k in range(4)]
    (tmp_path / rows[0]["tensor"]).unlink()
    cut = tmp_path / rows[1]["tensor"]
    cut.write_bytes(cut.read_bytes()[:-5000])
    shape, affine = synthetic.grid("LPS")
    save(tmp_path / rows[2]["labels"], np.ones(shape), affine)
    study = write_study(tmp_path, rows, sead=1)
    with pytest.raises(InputError) as caught:
        check_study(study)
    expected = [
        "Did you mean 'seed'",
        "p0_L1_DT.nii.gz: no such file",
        "p1_L1_DT.nii.gz: cut short",
        "'ring' is empty",
    ]
    for fault, words in zip(caught.value.faults, expected, strict=True):
        assert words in fault
    assert not (tmp_path / "out").exists()


def test_an_input_where_the_mni_image_is_written_is_refused(tmp_path):
    rows = [write_participant(tmp_path, who, 0) | {"group": "A"} for who in "ab"]
    rows[0]["map_x"] = "mni/other.nii.gz"
    assert load_study(write_study(tmp_path, rows, output=".")).maps == ["x"]
    rows[0]["map_x"] = "mni/fa.nii.gz"
    with pytest.raises(InputError, match="lies among the results"):
        load_study(write_study(tmp_path, rows, output="."))
