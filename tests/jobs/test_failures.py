"""These tests kill or crash jobs, and end runs from outside."""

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
    """Yield a run that is in the middle of an endless fit, and all of its child processes."""
    endless = {"nonrigid_iterations": 10_000, "tolerance": 0}
    study = write_study(tmp_path, rows, hdmm=endless, spacing=1)
    run = subprocess.Popen(
        command("run", study, "hdmm/ring/model.npz", "-c1"), stderr=subprocess.PIPE, text=True
    )
    while not (tmp_path / "out/hdmm/ring/checkpoint.npz").exists():
        assert run.poll() is None
        time.sleep(0.02)
    descendants = psutil.Process(run.pid).children(recursive=True)
    yield run, descendants
    run.kill()
    run.communicate()


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGKILL])
def test_no_job_outlives_its_run(fitting, signal_number):
    run, descendants = fitting
    run.send_signal(signal_number)
    assert "Traceback" not in run.communicate(timeout=20)[1] and run.returncode
    survivors = psutil.wait_procs(descendants, timeout=5)[1]
    assert len(descendants) > 1
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in survivors)


@pytest.mark.parametrize(
    ("signal_number", "cause"),
    [(signal.SIGKILL, "for want of memory"), (signal.SIGSEGV, "crashed")],
)
def test_a_job_that_dies_is_reported_in_one_line(fitting, tmp_path, signal_number, cause):
    run, descendants = fitting
    worker = next(process for process in descendants if "wmdrift.jobs" in process.cmdline())
    worker.send_signal(signal_number)
    printed = run.communicate(timeout=60)[1]
    (error,) = (line for line in printed.splitlines() if "rror" in line)
    assert cause in error and run.returncode == 1 and "printf" not in printed
    assert error.endswith(f"step 'hdmm_fit'; its log is {tmp_path}/out/logs/hdmm/ring/fit.log")


def test_an_internal_error_names_the_participant_and_logs_its_traceback(tmp_path, rows):
    (tmp_path / "sitecustomize.py").write_text("import numpy\nnumpy.savez = None\n")
    env = os.environ | {"PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"}
    printed = wmdrift(
        "run", write_study(tmp_path, rows), "subjects/p1/fa.nii.gz", expect=1, env=env
    )
    assert "error: participant 'p1': wmdrift itself has a fault (TypeError" in printed
    assert "Traceback" in (tmp_path / "out/logs/subjects/p1/read_scan.log").read_text()


def test_no_home_folder_is_needed_and_a_scan_may_be_dated_ahead(tmp_path, rows):
    os.utime(tmp_path / rows[0]["tensor"], (time.time() + 9000,) * 2)
    env = {name: value for name, value in os.environ.items() if "XDG" not in name}
    env["HOME"] = os.devnull
    arguments = "run", write_study(tmp_path, rows), "subjects/p0/fa.nii.gz"
    wmdrift(*arguments, env=env)
    assert "Nothing to be done" in wmdrift(*arguments, env=env)
