"""Test the people, visits and sites that `wmdrift init` finds, and the tables that it reads."""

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
        ("{who}_{visit}_MR/dti", ("V1", "V2")),
        ("{visit}_{who}", ("pre", "post")),
        ("{who}{visit}", ("a", "b")),
        ("{who}/Axial/{visit}/I{who}{visit}/x", ("2012-03-12_10_22_31.0", "2013-04-02_09_01_11.0")),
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
        [f"{group}/{group[0].upper()}{n:02}" for group in ("young", "old") for n in range(6)],
        [f"{group}_{sex}{n:02}" for group in ("HC", "PD") for sex in "MF" for n in range(3)],
        ["pre/P1", "pre/P2", "post/P3", "post/P4"],
    ],
)
def test_different_people_stay_different(lab, stems):
    lab.maps(*stems)
    lab.init()
    assert len(lab.rows) == len(stems) and "person" not in next(iter(lab.rows.values()))


def write_two_visits_each(lab, folder=""):
    lab.maps(*(f"{folder}sub-{n}/ses-0{k}/dwi/sub-{n}_ses-0{k}" for n in (1, 2) for k in (1, 2)))


@pytest.mark.parametrize("folder", ["", "derivatives/dtifit/"])
def test_each_visit_has_the_values_in_its_table_of_sessions(lab, folder):
    write_two_visits_each(lab, folder)
    lab.table("sub-1", "sub-2")
    (lab.root / "sub-1").mkdir(exist_ok=True)
    (lab.root / "sub-1/sub-1_sessions.tsv").write_text("session_id\tage\nses-02\t43\nses-01\t40")
    lab.init()
    assert list(lab.column("age").values()) == ["40", "43", "41", "41"]


@pytest.mark.parametrize(("column", "spelling"), [("session_id", "ses-0{}"), ("Visit", "V{}")])
def test_each_visit_has_its_own_row_of_a_long_table(lab, column, spelling):
    write_two_visits_each(lab)
    rows = [(1, 2, "A", 63), (1, 1, "A", 60), (2, 1, "B", 70)]
    lines = (f"{who},{spelling.format(visit)},{group},{age}" for who, visit, group, age in rows)
    (lab.root / "participants.csv").write_text("\n".join([f"id,{column},group,age", *lines]))
    lab.init()
    assert list(lab.column("age").values()) == ["60", "63", "70", "n/a"]
    assert list(lab.column("group").values()) == list("AABB")
    assert lab.items_under(Note.NO_VISIT) == "sub-2_ses-02"


def test_one_age_for_all_visits_is_pointed_out(lab):
    write_two_visits_each(lab)
    lab.table("sub-1", "sub-2")
    lab.init()
    assert lab.items_under(Note.SAME_AT_ALL_VISITS) == "age"


def write_two_sites(lab):
    lab.maps(*(f"{site}/sub-{n}/dwi/sub-{n}" for site in ("north", "south") for n in (1, 2)))


def test_sites_have_their_own_people_tables_and_files(lab):
    write_two_sites(lab)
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
    write_two_sites(lab)
    rows = "id,centre,age\n1,South,50\n1,North,30\n2,North,31\n2,South,51"
    (lab.root / "participants.csv").write_text(rows)
    lab.init()
    assert list(lab.column("age").values()) == ["30", "31", "50", "51"]


@pytest.mark.parametrize(
    ("folders", "sites"),
    [
        (("site02", "site12"), ("2", "12")),
        (("east", "northeast"), ("East", "Northeast")),
        (("siteA", "siteB"), ("A", "B")),
    ],
)
def test_a_folder_ends_with_the_whole_name_of_its_site(lab, folders, sites):
    lab.maps(*(f"{folder}/sub-{n}/dwi/sub-{n}" for folder in folders for n in (1, 2)))
    rows = [f"{n},{site},{30 + 20 * k + n}" for k, site in enumerate(sites) for n in (1, 2)]
    (lab.root / "participants.csv").write_text("\n".join(["id,centre,age", *rows]))
    lab.init()
    assert list(lab.column("age").values()) == ["31", "32", "51", "52"]


def test_the_stages_of_one_dataset_are_no_sites(lab):
    for n in (1, 2):
        lab.series(f"scanner/sub-{n}/dwi/sub-{n}_dwi")
        lab.maps(f"fits/sub-{n}/sub-{n}")
    lab.init()
    assert lab.column("fa") == {f"sub-{n}": f"fits/sub-{n}/sub-{n}_FA.nii.gz" for n in (1, 2)}


def test_a_table_overrules_a_guess_at_visits(lab):
    ids = [f"S{site:02}_{n:02}" for site in range(4) for n in range(2)]
    lab.maps(*ids)
    lab.table(*ids)
    lab.init()
    assert list(lab.column("group").values()) == list("AB" * 4) and "person" not in lab.rows[ids[0]]


@pytest.mark.parametrize("pattern", ["sub-{}/{}/dti", "sub-{}_{}"])
def test_a_bids_subject_may_name_its_visits_otherwise(lab, pattern):
    lab.maps(*(pattern.format(n, visit) for n in (1, 2) for visit in ("pre", "post")))
    lab.init()
    assert list(lab.column("person").values()) == ["sub-1", "sub-1", "sub-2", "sub-2"]


@pytest.mark.parametrize(("first", "ages"), [(1, ["60", "63"]), (0, ["n/a", "n/a"])])
def test_a_group_given_once_covers_all_visits_and_shifted_visits_are_not_matched(lab, first, ages):
    write_two_visits_each(lab)
    rows = f"id,visit,group,age\n1,{first},A,60\n1,{first + 1},,63"
    (lab.root / "participants.csv").write_text(rows)
    lab.init()
    first_persons_rows = list(lab.rows.values())[:2]
    assert [(row["group"], row.get("age", "n/a")) for row in first_persons_rows] == [
        ("A", age) for age in ages
    ]


def test_a_sites_table_is_not_used_for_another_site(lab):
    write_two_sites(lab)
    lab.table("sub-1", "sub-2", name="north/participants.tsv")
    lab.init()
    assert list(lab.column("age").values()) == ["40", "41", "n/a", "n/a"]


def test_groups_may_lie_within_sites(lab):
    places = [(city, group) for city in ("London", "Paris") for group in ("controls", "patients")]
    lab.maps(*(f"{city}/{group}/P{n}" for n, (city, group) in enumerate(places)))
    lab.init()
    assert [(row["site"], row["group"]) for row in lab.rows.values()] == places


def test_an_old_copy_of_a_dataset_is_no_site(lab):
    lab.maps(*(f"{run}/sub-{n}/sub-{n}" for run in ("backup", "fits_new") for n in (1, 2)))
    lab.init()
    assert lab.column("fa") == {f"sub-{n}": f"fits_new/sub-{n}/sub-{n}_FA.nii.gz" for n in (1, 2)}
