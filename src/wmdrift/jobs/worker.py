"""`python -m wmdrift.jobs.worker LINE`: run one job after another, as `warm` hands them over."""

import ctypes
import marshal
import os
import select
import shutil
import signal
import socket
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from threadpoolctl import threadpool_limits

from wmdrift.jobs import step
from wmdrift.jobs.client import ADDRESS, KILLED

_EARLY = (  # loaded while Snakemake plans
    "wmdrift.prepare.steps.scan",
    "wmdrift.prepare.steps.overlay",
    "wmdrift.report.steps.page",
    "wmdrift.statistics.steps",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "fontTools.subset",
)
_C = ctypes.CDLL(None)
_TRIM, _MMAP = -1, -3  # glibc's names for two thresholds


def work(lines: list[socket.socket]) -> NoReturn:
    """Serve until the run ends, or until a job fails and may have left something behind.

    With several `lines` to the run, fork into a worker for each.
    """
    try:
        _settle(lines)
        manager = next((line for line in lines[1:] if not os.fork()), lines[0])
        for other in set(lines) - {manager}:
            other.close()
        status = 0
        while not status and (given := socket.recv_fds(manager, 1, 1)[1]):
            with socket.socket(fileno=given[0]) as job:
                status = _run(job)
                _silence()  # whoever reads the job's output waits for this
                with suppress(OSError):
                    manager.sendall(b"" if status else b".")
                job.sendall(bytes([status]))
        if not status:  # the run is over, and has left its folder if it was killed
            shutil.rmtree(Path(os.environ[ADDRESS]).parent, ignore_errors=True)
    finally:
        os._exit(0)


def _settle(lines: list[socket.socket]) -> None:
    """Let go of the run's files, and load what most jobs need."""
    _silence()
    for number in set(range(3, 256)) - {line.fileno() for line in lines}:
        os.closerange(number, number + 1)
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # glibc would return each large array to the system, and then have the next one cleared anew.
    if tune := getattr(_C, "mallopt", None):
        tune(_TRIM, 2**28), tune(_MMAP, 2**25)
    threadpool_limits(1)
    with step.importing():
        for name in _EARLY:
            if not select.select(lines, [], [], 0)[0]:
                import_module(name)


def _silence() -> None:
    quiet = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(quiet, stream)
    os.close(quiet)


def _run(job: socket.socket) -> int:
    """Become the job, which ends at once if the process that asked for it does."""
    for stream, given in enumerate(socket.recv_fds(job, 1, 3)[1]):
        os.dup2(given, stream)
        os.close(given)
    with job.makefile("rb") as request:
        sys.argv, folder, environment = marshal.load(request)
    os.chdir(folder)
    os.environb.update(environment)
    tempfile.tempdir, done = None, threading.Event()
    job.sendall(b".")

    def watch(line: socket.socket) -> None:
        with line, suppress(OSError):
            line.recv(1)
        if not done.is_set():
            os._exit(KILLED)

    threading.Thread(target=watch, args=(job.dup(),), daemon=True).start()
    try:
        with open(0, "rb", closefd=False) as lines:
            return step.run(lines)
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        done.set()
        _C.fflush(None)
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()


if __name__ == "__main__":
    work([socket.socket(fileno=int(sys.argv[1]))])
