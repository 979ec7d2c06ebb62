"""The people, visits and sites that `wmdrift init` finds, and the tables that it reads for them."""

from itertools import product

import pytest

from wmdrift.study.init.account import Note


@pytest.mark.parametrize(
    ("pattern", "sessions"),
    [
        ("{who}_{visit}", ("V1", "V2")),
        ("{who}-{visit}_dti", ("pre", "post")),
        ("{who}_{visit}", ("BL", "M12")),
        ("{who}_{visit}", ("1", "2")),
        ("{who}/{visit}/dti", ("pre", "post")),
        ("{who}/{visit}/dti", ("20190105", "20200110")),
        ("{who}/{visit}/dti", ("fed", "fasted")),
        ("{who}/{visit}/{who}_{visit}", ("T1", "T2")),
        ("{visit}/{who}/dti", ("baseline", "followup")),
        ("{visit}/{who}", ("pre", "post")),
        ("{who}/{who}_{visit}_dtifit", ("08", "09")),
        ("{who}_20250_{visit}_0/dMRI/dMRI/dti", ("2", "3")),
    ],
)
def test_visits_are_one_persons_and_never_a_group(lab, pattern, sessions):
    people = [f"100000{n}" if "20250" in pattern else f"P{n}" for n in range(4)]
    scans = [*product(people[:3], sessions), (people[3], sessions[0])]
    lab.maps(*(pattern.format(who=who, visit=visit) for who, visit in scans))
    lab.init()
    assert sorted((row["person"], row["session"]) for row in lab.rows.values()) == sorted(scans)
    assert set(lab.column("group").values()) == {"all"}


@pytest.mark.parametrize(
    "stems",
    [
        [f"{group}_{n:02}" for group in ("CON", "PAT", "MCI") for n in range(3)],
        [f"{group}/{group}_{n}" for group in ("CON", "PAT", "MCI") for n in range(2)],
        [f"site{site}/{n:02}" for site in range(4) for n in range(2)],
        [f"{group}_M{n:02}" for group in ("CON", "PAT") for n in range(3)],
        [f"{site:02}_{n:03}" for site in range(5) for n in range(3)],
        ["pre/P1", "pre/P2", "post/P3", "post/P4"],
    ],
)
def test_different_people_stay_different(lab, stems):
    lab.maps(*stems)
    lab.init()
    assert len(lab.rows) == len(stems) and "person" not in next(iter(lab.rows.values()))


def visits(lab, folder=""):
    lab.maps(*(f"{folder}sub-{n}/ses-0{k}/dwi/sub-{n}_ses-0{k}" for n in (1, 2) for k in (1, 2)))


@pytest.mark.parametrize("folder", ["", "derivatives/dtifit/"])
def test_each_visit_has_the_values_in_its_table_of_sessions(lab, folder):
    visits(lab, folder)
    lab.table("sub-1", "sub-2")
    (lab.root / "sub-1").mkdir(exist_ok=True)
    (lab.root / "sub-1/sub-1_sessions.tsv").write_text("session_id\tage\nses-02\t43\nses-01\t40")
    lab.init()
    assert list(lab.column("age").values()) == ["40", "43", "41", "41"]


@pytest.mark.parametrize(("column", "spelling"), [("session_id", "ses-0{}"), ("Visit", "V{}")])
def test_each_visit_has_its_own_row_of_a_long_table(lab, column, spelling):
    visits(lab)
    rows = [(1, 2, "A", 63), (1, 1, "A", 60), (2, 1, "B", 70)]
    lines = (f"{who},{spelling.format(visit)},{group},{age}" for who, visit, group, age in rows)
    (lab.root / "participants.csv").write_text("\n".join([f"id,{column},group,age", *lines]))
    lab.init()
    assert list(lab.column("age").values()) == ["60", "63", "70", "n/a"]
    assert list(lab.column("group").values()) == list("AABB")
    assert lab.under(Note.NO_VISIT) == "sub-2_ses-02"


def test_one_age_for_all_visits_is_pointed_out(lab):
    visits(lab)
    lab.table("sub-1", "sub-2")
    lab.init()
    assert lab.under(Note.ONE_ROW) == "age"


def two_sites(lab):
    lab.maps(*(f"{site}/sub-{n}/dwi/sub-{n}" for site in ("north", "south") for n in (1, 2)))


def test_sites_have_their_own_people_tables_and_files(lab):
    two_sites(lab)
    lab.table("sub-1", "sub-2", name="north/participants.tsv")
    lab.table("sub-3", "sub-1", "sub-2", name="south/participants.tsv")
    lab.image("south/sub-1/anat/sub-1_T1w")
    lab.init()
    assert lab.column("age") == {
        "north_sub-1": "40",
        "north_sub-2": "41",
        "south_sub-1": "41",
        "south_sub-2": "42",
    }
    assert list(lab.column("site").values()) == ["north", "north", "south", "south"]
    assert [path != "n/a" for path in lab.column("t1").values()] == [False, False, True, False]


def test_one_table_may_tell_namesakes_by_their_site(lab):
    two_sites(lab)
    rows = "id,centre,age\n1,South,50\n1,North,30\n2,North,31\n2,South,51"
    (lab.root / "participants.csv").write_text(rows)
    lab.init()
    assert list(lab.column("age").values()) == ["30", "31", "50", "51"]


def test_the_stages_of_one_dataset_are_no_sites(lab):
    for n in (1, 2):
        lab.series(f"scanner/sub-{n}/dwi/sub-{n}_dwi")
        lab.maps(f"fits/sub-{n}/sub-{n}")
    lab.init()
    assert lab.column("fa") == {f"sub-{n}": f"fits/sub-{n}/sub-{n}_FA.nii.gz" for n in (1, 2)}
