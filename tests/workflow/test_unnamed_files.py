"""These tests check files that are read without being named, and the workflow as a module."""

import os
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from mapped import AFFINE, X, cohort
from synthetic import wmdrift, write_study

from wmdrift import packaged

pytestmark = pytest.mark.slow


def test_new_data_behind_a_header_is_read_again(tmp_path):
    rows = cohort(tmp_path)
    nib.save(nib.Nifti1Pair(np.full(X.shape, 1.5, np.float32), AFFINE), tmp_path / "pair.hdr")
    study = write_study(tmp_path, [row | {"map_m": "pair.hdr"} for row in rows])
    for value in (1.5, 0.75):
        (tmp_path / "pair.img").write_bytes(np.full(X.shape, value, np.float32).tobytes())
        wmdrift("run", study, "subjects/p0/scan/maps.npz")
        assert set(np.load(tmp_path / "out/subjects/p0/scan/maps.npz")["m"]) == {value}


def test_a_module_sends_no_name_to_a_cluster_that_a_shell_would_run(tmp_path):
    pytest.importorskip("snakemake_executor_plugin_slurm")
    rows = cohort(tmp_path)
    write_study(tmp_path, [rows[0] | {"participant_id": "it's"}, *rows[1:]])
    (tmp_path / "Snakefile").write_text(
        f'module wm:\n    snakefile: "{packaged.WORKFLOW / "Snakefile"}"\n'
        '    config: {"study": "study.yaml"}\nuse rule * from wm as wm_*\n'
    )
    for name in ("sbatch", "sacct", "sacctmgr", "sinfo", "squeue", "scontrol", "scancel"):
        (tmp_path / name).write_text(f"#!/bin/sh\ntouch called-{name}\nexit 1\n")
        (tmp_path / name).chmod(0o755)
    process = subprocess.run(
        [sys.executable, "-m", "snakemake", "--executor", "slurm", "-j1", "out/report.html"],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert process.returncode and "cannot be sent to a cluster" in process.stderr
    assert "Traceback" not in process.stderr and not (tmp_path / "called-sbatch").exists()
