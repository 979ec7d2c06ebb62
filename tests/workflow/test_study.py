"""These tests run a small study from end to end, as a user runs it."""

import json
import os
import re
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from scipy import stats
from synthetic import wmdrift, write_atlas, write_participant, write_study

from wmdrift import packaged
from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow

IDS = ["007", "7", "NA", "a.b_c", "$(touch x) 'é'", "=1+1"]

GROUPS = ["<b>$x$</b>"] * 3 + ["@ill"] * 3


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Run a study in which only participant 0 gets their labels from the atlas."""
    folder = tmp_path_factory.mktemp("a study [é] {x}") / "my (new) {study} [é]"
    rows = [
        write_participant(folder, f"scan{k}", k, 0.25 if k > 2 else 0.0)
        | {"participant_id": who, "group": group}
        for k, (who, group) in enumerate(zip(IDS, GROUPS, strict=True))
    ]
    rows[1]["map_mwf"] = rows[1]["labels"]
    del rows[0]["labels"]
    settings = {"atlas": write_atlas(folder), "spacing": 2, "statistics": {"alpha": 0.05}}
    inputs = {path: path.read_bytes() for path in folder.iterdir()}
    wmdrift("run", write_study(folder, rows, **settings), "--cores", 2)
    assert inputs == {path: path.read_bytes() for path in inputs}
    return folder, rows, settings


def planned_jobs(file, *arguments):
    """Return the number of jobs of each rule that a run would start."""
    printed = wmdrift("run", file, *arguments, "--dry-run")
    counts = dict(re.findall(r"^(\w+) +(\d+)$", printed, re.MULTILINE))
    return {rule: int(count) for rule, count in counts.items() if rule not in ("all", "total")}


def test_outputs_have_the_documented_form(study):
    out = study[0] / "out"
    with np.load(out / "hdmm/ring/correspondences.npz", allow_pickle=False) as correspondences:
        assert correspondences["participant_id"].tolist() == IDS
        assert correspondences["position"].shape == correspondences["axis"].shape == (6, 60, 3)
        assert (
            correspondences["fa"].shape
            == correspondences["support"].shape
            == correspondences["md"].shape
            == (6, 60)
        )
        assert np.isfinite(correspondences["mwf"]).any(axis=1).tolist() == [
            k == 1 for k in range(6)
        ]
    for who in IDS[:2]:
        labels = nib.load(out / "subjects" / who / "labels.nii.gz")
        assert set(np.unique(labels.dataobj)) == {0, 3, 35}
        assert np.load(out / "subjects" / who / "ring.npz")["fa"].mean() > 0.5
    assert [path.parts[-2] for path in out.glob("subjects/*/warps")] == ["007"]
    record = json.loads((out / "provenance.json").read_text("utf-8"))
    assert len(record["participants"]["7"]["inputs"]["tensor"]["sha256"]) == 64
    assert "Ravikumar" in (out / "methods.md").read_text("utf-8")
    assert len(read_table(out / "tables/region_means.tsv")) == 6 * 5


def test_the_planted_drop_is_found_where_it_is(study):
    folder = study[0] / "out/hdmm/ring"
    tests, points = read_table(folder / "tests.tsv"), read_table(folder / "points.tsv")
    fa = np.load(folder / "correspondences.npz")["fa"]
    is_complete = np.isfinite(fa).all(axis=0)
    fa_tests = tests[tests["measure"] == "fa"][is_complete]
    fa = fa[:, is_complete]
    np.testing.assert_allclose(
        fa_tests["p"], stats.ttest_ind(fa[:3].astype(float), fa[3:].astype(float)).pvalue, 1e-5
    )
    significant_x = points["x"][fa_tests["point"][fa_tests["significant"]]]
    assert len(significant_x) >= 3 and significant_x.min() > 4
    assert set(read_table(folder / "clusters.tsv")["anatomy"]) == {"Outer ring (100%)"}
    effect = nib.load(next(folder.glob("maps/*_fa_effect.nii.gz")))
    peak = np.unravel_index(np.argmax(effect.get_fdata()), effect.shape)
    assert nib.affines.apply_affine(effect.affine, peak)[0] > 4
    assert nib.load(folder / "parcellation.nii.gz").get_fdata().max() == 60
    stored = (folder / "points.vtk").read_bytes().partition(b"POINTS 60 float\n")[2][:720]
    np.testing.assert_allclose(
        np.frombuffer(stored, ">f4").reshape(60, 3), points[["x", "y", "z"]], 1e-6
    )


def test_the_users_text_is_never_read_as_html_a_formula_or_a_command(study):
    out = study[0] / "out"
    page = (out / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$x$" in page and "<b>" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    cells = re.split(r"[\t\n]", (out / "tables/quality.tsv").read_text("utf-8"))
    assert "'=1+1" in cells and not any(cell.startswith(("=", "@")) for cell in cells)
    assert not list(study[0].rglob("x"))


def test_only_what_depends_on_a_change_is_redone(study):
    folder, rows, settings = study
    assert "Nothing to be done" in wmdrift("run", folder / "study.yaml")

    def jobs_after(rows=rows, **changes):
        changed = write_study(
            folder, rows, "other.yaml", participants="other.tsv", **settings | changes
        )
        return planned_jobs(changed)

    regrouped = jobs_after([row | {"group": "AB"[k % 2]} for k, row in enumerate(rows)])
    assert "statistics" in regrouped and not {"hdmm_fit", "hdmm_gather", "points"} & set(regrouped)
    refitted = jobs_after(rois={"ring": {"labels": [3], "components": 50}})
    assert "hdmm_fit" in refitted and not {"points", "overlay"} & set(refitted)
    excluded = jobs_after(exclude={"7": "moved"})
    assert "hdmm_fit" in excluded and not {"read_scan", "register", "points"} & set(excluded)

    scan = folder / rows[2]["tensor"]
    content = scan.read_bytes()
    scan.write_bytes(content + b"\0")
    os.utime(scan, (1e9, 1e9))  # as if an older file had been moved into its place
    replaced = planned_jobs(folder / "study.yaml")
    scan.write_bytes(content)
    assert not planned_jobs(folder / "study.yaml")
    assert (replaced["read_scan"], replaced["points"], replaced["hdmm_fit"]) == (1, 1, 1)


def test_a_saved_model_takes_new_participants_and_keeps_the_old(study):
    folder, rows, settings = study
    new = write_participant(folder, "new", 9) | {"group": GROUPS[0]}
    later = write_study(
        folder,
        [new, *rows[1:3]],
        "later.yaml",
        participants="later.tsv",
        output="later",
        model="out",
        **settings,
    )
    jobs = planned_jobs(later)
    assert jobs["hdmm_project"] == 3 and "hdmm_fit" not in jobs
    wmdrift("run", later, "hdmm/ring/correspondences.npz", "hdmm/ring/parcellations/new.nii.gz")
    old, extended = (
        np.load(folder / name / "hdmm/ring/correspondences.npz") for name in ("out", "later")
    )
    np.testing.assert_array_equal(extended["template"], old["template"])
    for name in ("position", "fa"):
        np.testing.assert_array_equal(extended[name][1:], old[name][1:3])
    assert np.nanmean(np.abs(extended["fa"][0] - old["fa"][1])) < 0.03
    assert (
        len(np.unique(nib.load(folder / "later/hdmm/ring/parcellations/new.nii.gz").dataobj)) > 50
    )
    later.write_text(later.read_text("utf-8").replace("spacing: 2", "spacing: 3"), "utf-8")
    assert "was built with" in wmdrift("check", later, expect=1)


def test_the_workflow_lints_reports_and_works_as_a_module(study, tmp_path):
    snakemake = [sys.executable, "-m", "snakemake"]
    snakefile = packaged.WORKFLOW / "Snakefile"
    assert "good condition" in wmdrift("run", study[0] / "study.yaml", "--lint")
    wmdrift("run", study[0] / "study.yaml", "--report", "snakemake.html", cwd=tmp_path)
    assert (tmp_path / "snakemake.html").stat().st_size > 100_000
    row = write_participant(tmp_path, "p", 0) | {"group": "A"}
    write_study(tmp_path, [row, row | {"participant_id": "q"}])
    (tmp_path / "Snakefile").write_text(
        f'module wm:\n    snakefile: "{snakefile}"\n    config: {{"study": "study.yaml"}}\n'
        "use rule * from wm as wm_*\n"
    )
    subprocess.run([*snakemake, "-c1", "out/subjects/p/ring.npz"], cwd=tmp_path, check=True)
    assert (tmp_path / "out/subjects/p/ring.npz").exists()
