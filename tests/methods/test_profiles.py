"""Tests of tract profiles: their tables, `init` on a folder of them, and whole studies."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from synthetic import wmdrift

from wmdrift import InputError, load_results
from wmdrift.cli import main
from wmdrift.io.tables import read_table
from wmdrift.io.tract_profiles import read_profiles
from wmdrift.study.load import load_study

TRACTS = ["CST_left", "CST_right", "CC_1"]
NODES = 20
IDS = [f"{k:03d}" for k in range(1, 13)]
GROUPS = ["control", "patient"] * 6


@pytest.fixture
def fa(rng):
    """Return FA by participant, tract and node. Patients' is low at the first tract's end."""
    values = rng.normal(0.5, 0.02, (len(IDS), len(TRACTS), NODES))
    values[1::2, 0, 12:] -= 0.1
    return values.round(4)


def long_table(fa, columns=("subjectID", "tractID", "nodeID", "dti_fa")):
    """Return a table with a row for each participant, tract and node."""
    index = pd.MultiIndex.from_product([IDS, TRACTS, range(NODES)], names=columns[:3])
    return pd.DataFrame({columns[3]: fa.ravel()}, index).reset_index()


def write_afq_browser(folder, fa):
    long_table(fa, ("subjectID", "tractID", "nodeID", "fa")).to_csv(
        folder / "nodes.csv", index=False
    )
    pd.DataFrame({"subjectID": IDS, "class": GROUPS}).to_csv(folder / "subjects.csv")


def write_pyafq(folder, fa):
    table = long_table(fa).sample(frac=1, random_state=0).assign(sessionID="unknown")
    table.to_csv(folder / "tract_profiles.csv")
    people = pd.DataFrame({"participant_id": [f"sub-{who}" for who in IDS], "group": GROUPS})
    people.to_csv(folder / "participants.tsv", sep="\t", index=False)


def write_pyafq_by_person(folder, fa):
    for who, table in long_table(fa).groupby("subjectID"):
        subfolder = folder / f"sub-{who}/ses-1/dwi"
        subfolder.mkdir(parents=True)
        table.drop(columns="subjectID").to_csv(
            subfolder / f"sub-{who}_ses-1_desc-profiles_tractography.csv"
        )
    pd.DataFrame({"ID": IDS, "status": GROUPS}).to_excel(folder / "demographics.xlsx", index=False)


def write_from_a_spreadsheet(folder, fa):
    table = long_table(fa, ("Subject", "Bundle", "Node", "FA"))
    table.to_csv(folder / "all.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    pd.DataFrame({"subject": IDS, "arm": GROUPS}).to_csv(folder / "people.csv", index=False)


def write_tractseg(folder, fa):
    for who, profiles in zip(IDS, fa, strict=True):
        subfolder = folder / who / "tractseg_output"
        subfolder.mkdir(parents=True)
        np.savetxt(
            subfolder / "Tractometry.csv",
            profiles.T,
            delimiter=";",
            header=";".join(TRACTS),
            comments="",
        )
    rows = "".join(f"{who} {group} 50\n" for who, group in zip(IDS, GROUPS, strict=True))
    (folder / "subjects.txt").write_text(f"# tractometry_path=a,b\n\nsubject_id group Age\n{rows}")


@pytest.mark.parametrize(
    "write",
    [
        write_afq_browser,
        write_pyafq,
        write_pyafq_by_person,
        write_from_a_spreadsheet,
        write_tractseg,
    ],
)
def test_init_finds_the_values_and_the_groups(tmp_path, fa, write):
    write(tmp_path, fa)
    assert main(["init", str(tmp_path)]) == 0
    study = load_study(tmp_path / "study.yaml")
    assert list(study.groups.values()) == GROUPS and study.measures == ["fa"]
    tables = {
        who: study.extra_files(participant) for who, participant in study.participants.items()
    }
    profiles = read_profiles(list(tables), ["fa"], study.table, tables)
    tract = profiles.points.columns["tract"]
    node = profiles.points.columns["node"]
    np.testing.assert_allclose(profiles.scalars["fa"], fa[:, list(map(TRACTS.index, tract)), node])
    first, second = profiles.points.adjacency.nonzero()
    assert len(first) == 2 * len(TRACTS) * (NODES - 1) and (tract[first] == tract[second]).all()
    assert (np.abs(node[first] - node[second]) == 1).all()


def sheet_from_init(folder):
    """Run `wmdrift init` on a folder, and return the sheet that it writes."""
    assert main(["init", str(folder)]) == 0
    return pd.read_csv(folder / "participants.tsv", sep="\t", dtype=str)


@pytest.mark.parametrize("decoy", ["smoking_status", "age_group", "status"])
def test_init_prefers_the_diagnosis_to_other_columns_of_groups(tmp_path, fa, decoy):
    long_table(fa).to_csv(tmp_path / "nodes.csv")
    people = {"subjectID": IDS, decoy: ["a", "b", "b"] * 4, "diagnosis": ["X", "Y"] * 6}
    pd.DataFrame(people).to_csv(tmp_path / "subjects.csv")
    assert sheet_from_init(tmp_path)["group"].tolist() == people["diagnosis"]


def test_columns_that_describe_a_person_are_not_measures(tmp_path, fa):
    table = long_table(fa).rename_axis("id").assign(dki_fa=np.nan)
    table.insert(0, "patient", table["subjectID"].astype(int) % 2)
    table.assign(age=table["subjectID"].astype(int) + 30).to_csv(tmp_path / "nodes.csv")
    sheet = sheet_from_init(tmp_path)
    assert sheet["group"].tolist() == ["1", "0"] * 6 and sheet["age"][11] == "42"
    assert list(load_study(tmp_path / "study.yaml").method_measures) == ["fa"]


def test_someone_with_no_group_is_excluded_and_each_measure_may_have_a_table(tmp_path, fa):
    for measure in ("fa", "md"):
        table = long_table(fa, ("subjectID", "tractID", "nodeID", measure))
        table.to_csv(tmp_path / f"nodes_{measure}.csv")
    pd.DataFrame({"subjectID": IDS, "class": GROUPS})[:-2].to_csv(tmp_path / "subjects.csv")
    sheet_from_init(tmp_path)
    study = load_study(tmp_path / "study.yaml")
    assert list(study.excluded) == IDS[-2:] and sorted(study.method_measures) == ["fa", "md"]


def test_ad_in_a_file_name_may_be_a_group_and_not_a_measure(tmp_path, fa):
    for who, group, profiles in zip(IDS, ["HC", "AD"] * 6, fa, strict=True):
        table = pd.DataFrame(profiles.T, columns=TRACTS)
        table.to_csv(tmp_path / f"Tractometry_{group}_{who}.csv", sep=";", index=False)
    sheet = sheet_from_init(tmp_path)
    assert sheet["profile"].notna().all() and "AD_002" in set(sheet["participant_id"])


@pytest.mark.parametrize("second", ["patients", "controls"])
def test_init_writes_nothing_if_it_would_lose_people(tmp_path, fa, second, capsys):
    """Either one table has every row twice, or the tables of two groups have the same ids."""
    for name in ("controls", second):
        (tmp_path / name).mkdir(exist_ok=True)
        path = tmp_path / name / "nodes.csv"
        long_table(fa).to_csv(path, mode="a", header=not path.exists())
    assert main(["init", str(tmp_path)]) == 1 and not (tmp_path / "study.yaml").exists()
    cause = "repeats node 0" if second == "controls" else "Join the tables"
    assert cause in capsys.readouterr().err


def test_sessions_become_visits_of_one_person(tmp_path, fa):
    visits = [long_table(fa).assign(sessionID=session) for session in ("01", "02")]
    pd.concat(visits).to_csv(tmp_path / "tract_profiles.csv")
    pd.DataFrame({"subjectID": IDS, "group": GROUPS}).to_csv(tmp_path / "subjects.csv")
    assert main(["init", str(tmp_path)]) == 0
    study = load_study(tmp_path / "study.yaml")
    assert len(study.participants) == 24 and len(study.visits) == 12
    assert study.groups["002_ses-02"] == "patient"


def test_a_tract_of_zeros_is_missing_but_one_zero_is_a_value(tmp_path, fa):
    fa[0, 1] = 0
    fa[1, 1, 3] = 0
    write_afq_browser(tmp_path, fa)
    values = read_profiles(IDS, ["fa"], tmp_path / "nodes.csv", {}).scalars["fa"]
    assert np.isnan(values).sum(axis=1).tolist() == [NODES] + [0] * 11


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: pd.concat([t, t[5:6]]), "row 722: repeats node 5 of 'CST_left'"),
        (lambda t: t[t["subjectID"] != "003"], "has no rows of 003"),
        (lambda t: t.assign(nodeID=t["nodeID"] / 2), "row 3: lacks"),
        (lambda t: t.drop(columns="nodeID"), "is no table of tract profiles"),
        (lambda t: t.assign(dti_fa=["0.4x", *t["dti_fa"][1:]]), "row 2: '0.4x' in 'dti_fa'"),
        (lambda t: t[:0], "has no rows below"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(tmp_path, fa, damage, message):
    path = tmp_path / "nodes.csv"
    damage(long_table(fa)).to_csv(path, index=False)
    with pytest.raises(InputError, match=message):
        read_profiles(IDS, ["fa"], path, {})


@pytest.mark.slow
def test_every_kind_of_analysis_runs_on_profiles(tmp_path, fa):
    write_afq_browser(tmp_path, fa)
    wmdrift("init", tmp_path)
    settings = yaml.safe_load((tmp_path / "study.yaml").read_text())
    settings["statistics"] |= {"permutations": 200, "reference": "control"}
    sides = {"measures": ["fa_asymmetry"], "contrasts": ["mean"], "where": {"group": "patient"}}
    settings["analyses"] = {"sides": sides | {"correction": "bh"}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(settings))
    wmdrift("run", tmp_path, "all", "exports", "--cores", 2)
    out = tmp_path / "out"
    results = load_results(out)
    tests = results.tests("profiles", "tracts")
    expected = stats.ttest_ind(fa[::2], fa[1::2]).statistic.ravel()
    np.testing.assert_allclose(tests["t"], expected, atol=1e-3)
    for table in (tests, results.tests("profiles", "tracts", "sides")):
        assert set(range(12, 20)) <= set(table.query("significant")["point"]) < set(range(NODES))
    deviant = read_table(out / "profiles/tracts/individuals.tsv").query("12 <= peak_point < 20")
    assert set(deviant["participant_id"]) <= set(IDS[1::2]) and len(deviant) > 2
    page = (out / "report.html").read_text("utf-8")
    assert "nodes of the left CST" in page and "mm³" not in page
    assert (out / "export/profiles/tracts/all_fa.nii.gz").is_file()


@pytest.mark.slow
def test_als_lowers_fa_in_the_corticospinal_tracts(real_data, tmp_path):
    """This repeats the finding of Sarica et al. 2017, in their own cohort."""
    for name in ("nodes.csv.gz", "subjects.csv"):
        shutil.copyfile(real_data / "profiles/als" / name, tmp_path / name)
    wmdrift("init", tmp_path)
    wmdrift("run", tmp_path, "profiles/tracts/clusters.tsv", "--cores", 2)
    clusters = (
        load_results(tmp_path / "out").clusters("profiles", "tracts").query("measure == 'fa'")
    )
    assert clusters["anatomy"].iloc[0].startswith("Right Corticospinal")
    assert clusters["anatomy"].str.contains("Corticospinal").all()
    assert (clusters["contrast"] == "ALS - CTRL").all() and (clusters["mean_effect"] < 0).all()
