"""These tests check the Slurm profile. Those that submit real jobs need WMDRIFT_SLURM=1."""

import os
import re
from collections import Counter

import numpy as np
import pytest
from synthetic import wmdrift, write_atlas, write_participant, write_study

from wmdrift.jobs.calls import needs

cluster = pytest.mark.skipif(
    not os.environ.get("WMDRIFT_SLURM"), reason="set WMDRIFT_SLURM=1 to submit jobs to Slurm"
)


def cohort(folder, ids):
    """Write a cohort whose first participant has no labels, and return its rows and settings."""
    rows = [write_participant(folder, who, k) | {"group": "AB"[k % 2]} for k, who in enumerate(ids)]
    del rows[0]["labels"]
    return rows, {"atlas": write_atlas(folder), "template_participants": 3}


def test_requests_follow_the_size_and_double_on_each_retry():
    resources = needs(1000, 10, lambda size: size, (50, 1))
    assert [resources["mem_mb"](4, attempt) for attempt in (1, 2, 3)] == [1200, 2400, 4800]
    assert resources["runtime"](20, 1) == 30


@pytest.mark.slow
@pytest.mark.parametrize("space", ["atlas", "study"])
def test_participants_share_their_submissions(tmp_path, space):
    rows, settings = cohort(tmp_path, [f"p{k}" for k in range(40)])
    rows = [{key: row[key] for key in rows[0]} for row in rows]
    study = write_study(tmp_path, rows, space=space, **settings)
    printed = wmdrift("run", study, "all", "validation", "--profile", "slurm", "--dry-run")
    counts = Counter(re.findall(r"Group job (\S+)", printed))
    assert counts["participant"] == 4 and counts["registered"] == (4 if space == "study" else 0)


@cluster
def test_a_cluster_gives_the_local_results(tmp_path):
    folder = tmp_path / "a study [é]"
    target = "hdmm/ring/tests.tsv"
    rows, settings = cohort(folder, ["007", "7", "a b", "é"])
    flags = ["--profile", "slurm", "--slurm-init-seconds-before-status-checks", 1]
    flags += ["--slurm-keep-successful-logs"]
    printed = wmdrift("run", write_study(folder, rows, **settings), target, *flags)
    assert len(re.findall("submitted with SLURM", printed)) == 5  # of 14 jobs
    [log] = (folder / "out/.snakemake/slurm_logs").glob("group_participant*/*.log")
    assert log.read_text().count("Building DAG") == 1  # all four participants share one Snakemake
    assert "Execute 2 jobs" in log.read_text()  # which uses both of the submission's cores
    wmdrift("run", write_study(folder, rows, output="local", **settings), target)
    on_cluster, local = (folder / name / "hdmm/ring" for name in ("out", "local"))
    assert (on_cluster / "tests.tsv").read_bytes() == (local / "tests.tsv").read_bytes()
    np.testing.assert_array_equal(
        *(np.load(results / "correspondences.npz")["position"] for results in (on_cluster, local))
    )


@cluster
def test_a_name_that_a_shell_would_run_is_not_submitted(tmp_path):
    rows, settings = cohort(tmp_path, ["a", "b", "c", "$(touch x)"])
    printed = wmdrift(
        "run", write_study(tmp_path, rows, **settings), "--profile", "slurm", expect=1
    )
    assert "cannot be sent to a cluster" in printed and "submitted" not in printed
