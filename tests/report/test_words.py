"""These tests check the sentences and paragraphs that the report writes about an analysis."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
import yaml
from cohorts import sheet

from wmdrift.core.correspondences import Reading
from wmdrift.core.points import Points
from wmdrift.io.archives import save_correspondences
from wmdrift.io.tables import write_table
from wmdrift.report import findings
from wmdrift.report.clusters import cluster_table
from wmdrift.report.figures.brain import axial_levels
from wmdrift.report.paragraphs.manuscript import Manuscript
from wmdrift.results.study import result_in
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.selection import select
from wmdrift.statistics.steps import points
from wmdrift.study.schema import conform

IS_PATIENT = np.arange(16) % 2
SHEET = sheet(
    group=np.where(IS_PATIENT, "patient", "control"),
    score=10 * IS_PATIENT + np.arange(16) // 2 % 2,
    site=np.arange(16) // 8,
    pair=np.arange(16) % 8,
    single=range(16),
)
POSITION = 2.0 * np.argwhere(np.ones((4, 4, 4)))
LABELS = {
    "fa": "FA",
    "md": "MD (mm²/s)",
    "fa_asymmetry": "FA asymmetry",
    "joint": "FA and MD together",
}


def analyse_and_describe(
    folder, scans=None, atlas="JHU-ICBM-FA-1mm.nii.gz", measures=("fa", "md"), **keys
):
    """Test a cohort whose patients have an FA of 0.4 where the controls have 0.5, in 256 mm³.

    `keys` are the analysis's settings, and `scans` adds to the participants' records. Return the
    findings, and the manuscript without its settings.
    """
    rng = np.random.default_rng(0)
    result_folder = folder / "vbm/all"
    changed = POSITION[:, 0] < 4

    def reading(k):
        noise = rng.normal(0, 0.004, (3, 64))
        scalars = {
            "fa": 0.5 - 0.1 * IS_PATIENT[k] * changed + noise[0],
            "md": np.full(64, np.nan) if k < 3 else 1e-3 + noise[1] / 100,
            "fa_asymmetry": 0.04 * changed + noise[2],
        }
        return Reading(POSITION, POSITION, POSITION, changed, scalars)

    readings = map(reading, range(16))
    file = result_folder / "correspondences.npz"
    save_correspondences(file, list(SHEET), Points.at(POSITION), readings, list(LABELS)[:3], True)
    coordinates = pd.DataFrame(POSITION, columns=list("xyz"))
    write_table(
        result_folder / "points.tsv", coordinates.assign(volume=8, anatomy="Uncinate fasciculus L")
    )
    keys = {"correction": "tfce", "alpha": 0.05, "permutations": 50} | keys
    tested = {name: LABELS[name] for name in measures}
    if "joint" in keys:
        tested["joint"] = LABELS["joint"]
    names = "tests.tsv", "tests.json", "cluster_values.tsv", "detectable.tsv"
    selected = select(SHEET, keys.get("where"))
    points.run(selected, tested, keys, False, [file], *([result_folder / name] for name in names))
    write_table(result_folder / "clusters.tsv", cluster_table(result_in(folder, "vbm", "all")))
    all_findings = findings.collect(folder, [""], [["vbm", "all"]], None)
    people = {who: {"inputs": {}} | (scans or {}).get(who, {}) for who in SHEET}
    record = {"settings": conform({"methods": ["vbm"]}, "study"), "participants": people}
    record |= {"people": 16, "registered": 16, "excluded": {}, "models": []}
    record |= {"versions": {"wmdrift": "1"}, "atlas": {"fa": {"path": f"/data/{atlas}"}}}
    manuscript = Manuscript.of(record, all_findings, {})
    return all_findings, manuscript.markdown().partition("# Settings")[0]


@pytest.mark.parametrize(
    ("keys", "opening"),
    [
        ({}, "FA is 0.10 (20%) lower in patient than in control"),
        ({"contrasts": ["patient - control"]}, "FA is 0.10 (20%) lower in patient than in control"),
        ({"formula": "score"}, "FA is 0.0099 lower for each unit more of score"),
        (
            {"contrasts": ["mean"], "measures": ["fa_asymmetry"]},
            "FA is 4% higher on the left than on the right",
        ),
        (
            {"joint": ["fa", "md"], "measures": []},
            "FA and MD together differ between patient and control, by",
        ),
        (
            {"contrasts": [{"name": "any", "any_of": ["group"]}]},
            "FA differs under 'any', with fitted",
        ),
    ],
)
def test_a_sentence_gives_the_direction_and_location_of_the_effect(tmp_path, keys, opening):
    finding = analyse_and_describe(tmp_path, **keys)[0][0]
    sentence = finding.sentence(finding.largest_clusters(1)[0])
    assert sentence.startswith(opening)
    assert sentence.endswith(", in 256 mm³ of the left uncinate fasciculus.")


CHANGED_SETTINGS = {
    "variance": "welch",
    "correction": "bh",
    "alpha": 0.1,
    "permutations": 60,
    "stop_early": True,
    "extent_power": 1,
    "least_height": 1,
    "weigh_scans": True,
    "scales": [0, 4],
    "variance_smoothing": 4,
    "formula": "group + site",
    "contrasts": ["score"],
    "measures": ["fa"],
    "joint": ["fa", "md"],
    "alternative": "greater",
    "across": ["measures"],
    "where": {"participant_id": {"not": "p00"}},
    "min_per_group": 3,
    "person": "pair",
    "blocks": "pair",
    "harmonise": "site",
}
# These need other files or regions, and have tests in tests/workflow. The seed is in the settings.
TESTED_ELSEWHERE = {"design", "contrast_file", "fsl", "maps", "family", "reference", "seed"}


def test_every_key_of_an_analysis_changes_the_methods(tmp_path):
    assert {field.name for field in fields(Analysis)} == CHANGED_SETTINGS.keys() | TESTED_ELSEWHERE

    def methods_text(**keys):
        return analyse_and_describe(tmp_path, **keys)[1].partition("# Results")[0]

    default = methods_text()
    assert [
        key for key, value in CHANGED_SETTINGS.items() if methods_text(**{key: value}) == default
    ] == []


def test_every_setting_of_the_study_is_listed_with_the_paragraphs():
    settings = conform({"seed": 7, "hdmm": {"kernel_width": 15}, "output": "/home/me/out"}, "study")
    record = {"settings": settings, "participants": {}, "people": 0, "registered": 0}
    record |= {"excluded": {}, "models": [], "versions": {"wmdrift": "1"}}
    listed = Manuscript.of(record, [], {}).markdown().partition("```yaml\n")[2].rstrip("`\n")
    assert conform(yaml.safe_load(listed), "study") == settings | {"output": "out"}


def test_the_methods_say_only_what_was_done(tmp_path):
    scans = {"p00": {"tensor_fit": "wls", "lesion": {}}, "p01": {"tensor_fit": "wls"}}
    text = analyse_and_describe(tmp_path, scans, "own_FA.nii.gz", person="single")[1]
    assert "For 2 of the 16 scans, tensors were fitted by weighted" in text
    assert "FA template in own_FA.nii.gz" in text and "In 1 of the scans" in text
    assert "For MD, only 7 people in patient and 6 in control had values" in text
    assert "E = 0.5 and H = 2" in text and "points tested was 64 by vbm" in text
    assert not any(word in text for word in ("JHU", "sandwich", "sign flips", "Zeger"))
    text = analyse_and_describe(tmp_path, person="pair", contrasts=["site: 1 - 0"])[1]
    assert all(word in text for word in ("JHU", "CR2", "working correlation", "50 sign flips"))


@pytest.mark.parametrize("levels", [[20], [20, 21, 22], [5, 6, 7, 60, 61], range(10, 70)])
def test_slices_show_the_peak_and_none_is_empty(levels):
    values = np.zeros((4, 4, 80))
    values[0, 0, levels] = 1
    chosen = axial_levels(values, np.array([levels[-1]]))
    assert levels[-1] in chosen and set(chosen) <= set(levels) and min(chosen) < levels[0] + 8
    assert len(chosen) in (1, 2, 3, 4, 6, 8)
