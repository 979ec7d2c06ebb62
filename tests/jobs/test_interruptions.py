"""These tests check runs that fail, collide or are killed."""

import os
import resource
import signal
import subprocess
import time

import numpy as np
import pytest
from synthetic import command, save, wmdrift, write_participant, write_study

from wmdrift.io.images import open_image, read_image
from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow

RESULT = "hdmm/ring/correspondences.npz"


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.delenv("FSLDIR", raising=False)
    return [write_participant(tmp_path, f"p{k}", k) | {"group": "A"} for k in range(2)]


def test_a_killed_run_resumes_to_the_same_result_and_a_concurrent_run_is_refused(tmp_path, rows):
    slow = {"nonrigid_iterations": 1500, "tolerance": 0}
    study = write_study(
        tmp_path, rows, hdmm=slow, spacing=1, rois={"ring": {"labels": 3, "components": 400}}
    )
    checkpoint = tmp_path / "out/hdmm/ring/checkpoint.npz"
    with subprocess.Popen(command("run", study, RESULT, "-c1"), start_new_session=True) as first:
        while not checkpoint.exists() and first.poll() is None:
            time.sleep(0.02)
        os.killpg(first.pid, signal.SIGSTOP)
        try:
            assert "another run" in wmdrift("run", study, expect=1)
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    assert not checkpoint.with_name("model.npz").exists()
    assert "Resuming from the checkpoint" in wmdrift("run", study, RESULT)
    resumed = dict(np.load(tmp_path / "out" / RESULT))
    assert "Resuming" not in wmdrift("run", study, RESULT, "--forcerun", "hdmm_fit")
    np.testing.assert_array_equal(
        np.load(tmp_path / "out" / RESULT)["position"], resumed["position"]
    )


def test_a_write_that_fails_is_explained_and_not_taken_as_done(tmp_path, rows):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    study = write_study(tmp_path, rows)
    target = "subjects/p0/ring.npz"
    assert "Make room" in wmdrift("run", study, target, expect=1, preexec_fn=limit_file_size)
    assert not list(tmp_path.glob("out/subjects/**/*.npz"))
    wmdrift("run", study, target)
    assert len(np.load(tmp_path / "out" / target)["fa"]) > 1000


def test_a_region_without_data_names_the_participant(tmp_path, rows):
    study = write_study(tmp_path, rows, rois={"ring": {"fa_threshold": 0.95}})
    printed = wmdrift("run", study, "subjects/p1/ring.npz", expect=1)
    assert "error: participant 'p1': the region 'ring' is empty" in printed


def test_a_zeroed_block_is_flagged_and_the_others_keep_those_points(tmp_path, rows):
    rows.append(write_participant(tmp_path, "holed", 2) | {"group": "A"})
    image = read_image(open_image(tmp_path / rows[2]["tensor"]))
    centre = np.array([14.3, -7.2, 0])
    image.data[np.abs(image.grid.points() - centre).max(axis=-1) < 6] = 0
    save(tmp_path / rows[2]["tensor"], image.data, image.affine)
    study = write_study(tmp_path, rows, rois={"ring": {"labels": 3, "components": 200}})
    assert "'holed', ring: missing data" in wmdrift("run", study, "tables/quality.tsv")
    assert read_table(tmp_path / "out/tables/quality.tsv")["participant_id"][0] == "holed"
    correspondences = np.load(tmp_path / "out" / RESULT)
    hole = np.linalg.norm(correspondences["template"] - centre, axis=1) < 4
    assert hole.any() and np.isfinite(correspondences["fa"][:2, hole]).all()
    assert (
        np.isnan(correspondences["fa"][2, hole]).mean() > 0.5
        and np.nanmin(correspondences["fa"]) > 0.1
    )
