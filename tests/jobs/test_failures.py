"""Jobs that are killed or crash, and runs that are ended from outside."""

import os
import signal
import subprocess
import time

import psutil
import pytest
from synthetic import command, wmdrift, write_participant, write_study

pytestmark = pytest.mark.slow


@pytest.fixture
def rows(tmp_path):
    return [write_participant(tmp_path, f"p{k}", k) | {"group": "A"} for k in range(2)]


@pytest.fixture
def fitting(tmp_path, rows):
    """A run that is in the middle of an endless fit, and all of its processes."""
    endless = {"nonrigid_iterations": 10_000, "tolerance": 0}
    study = write_study(tmp_path, rows, hdmm=endless, spacing=1)
    run = subprocess.Popen(
        command("run", study, "hdmm/ring/model.npz", "-c1"), stderr=subprocess.PIPE, text=True
    )
    while not (tmp_path / "out/hdmm/ring/checkpoint.npz").exists():
        assert run.poll() is None
        time.sleep(0.02)
    family = psutil.Process(run.pid).children(recursive=True)
    yield run, family
    run.kill()
    run.communicate()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_job_outlives_its_run(fitting, number):
    run, family = fitting
    run.send_signal(number)
    assert "Traceback" not in run.communicate(timeout=20)[1] and run.returncode
    left = psutil.wait_procs(family, timeout=5)[1]
    assert len(family) > 1 and all(one.status() == psutil.STATUS_ZOMBIE for one in left)


@pytest.mark.parametrize(
    ("number", "cause"), [(signal.SIGKILL, "for want of memory"), (signal.SIGSEGV, "crashed")]
)
def test_a_job_that_dies_is_told_in_one_line(fitting, tmp_path, number, cause):
    run, family = fitting
    next(one for one in family if "wmdrift.jobs" in one.cmdline()).send_signal(number)
    said = run.communicate(timeout=60)[1]
    (error,) = (line for line in said.splitlines() if "rror" in line)
    assert cause in error and run.returncode == 1 and "printf" not in said
    assert error.endswith(f"step 'hdmm_fit'; its log is {tmp_path}/out/logs/hdmm/ring/fit.log")


def test_a_fault_of_our_own_names_the_participant_and_keeps_its_traceback(tmp_path, rows):
    (tmp_path / "sitecustomize.py").write_text("import numpy\nnumpy.savez = None\n")
    env = os.environ | {"PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"}
    said = wmdrift("run", write_study(tmp_path, rows), "subjects/p1/fa.nii.gz", expect=1, env=env)
    assert "error: participant 'p1': wmdrift itself has a fault (TypeError" in said
    assert "Traceback" in (tmp_path / "out/logs/subjects/p1/read_scan.log").read_text()


def test_no_home_folder_is_needed_and_a_scan_may_be_dated_ahead(tmp_path, rows):
    os.utime(tmp_path / rows[0]["tensor"], (time.time() + 9000,) * 2)
    env = {k: v for k, v in os.environ.items() if "XDG" not in k} | {"HOME": os.devnull}
    run = "run", write_study(tmp_path, rows), "subjects/p0/fa.nii.gz"
    wmdrift(*run, env=env)
    assert "Nothing to be done" in wmdrift(*run, env=env)
