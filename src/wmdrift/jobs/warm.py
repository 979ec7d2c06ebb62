"""Running local jobs in workers that keep their libraries and compiled code from job to job.

Most jobs take less time than loading those. Snakemake still starts each job, which hands its
streams to a worker and waits. A job that finds no worker runs by itself.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wmdrift.jobs import worker
from wmdrift.jobs.client import ADDRESS

_READY = 2


@contextmanager
def workers() -> Iterator[None]:
    """Serve the jobs of this process. A few workers start now, and others when all are busy."""
    with (
        tempfile.TemporaryDirectory(prefix="wmdrift-") as folder,  # which no other user can reach
        socket.socket(socket.AF_UNIX) as listener,
    ):
        with suppress(OSError):
            listener.bind(address := str(Path(folder, "jobs")))
            listener.listen(128)
            # Forks have what we have loaded. Only Linux's libraries bear that, with one thread.
            alone = sys.platform == "linux" and threading.active_count() == 1
            os.environ[ADDRESS] = address
            idle = _forked() if alone else [_hire() for _ in range(_READY)]
            threading.Thread(target=_serve, args=(listener, idle), daemon=True).start()
        yield


def _forked() -> list[socket.socket]:
    pairs = [socket.socketpair() for _ in range(_READY)]
    if not os.fork():
        worker.work([theirs for _, theirs in pairs])
    for _, theirs in pairs:
        theirs.close()
    return [ours for ours, _ in pairs]


def _hire() -> socket.socket:
    """Start a worker, which ends when the line to it does."""
    ours, theirs = socket.socketpair()
    with theirs:
        command = [sys.executable, "-P", "-m", worker.__name__, str(theirs.fileno())]
        subprocess.Popen(command, pass_fds=[theirs.fileno()])
    return ours


def _serve(listener: socket.socket, idle: list[socket.socket]) -> None:
    def rejoin(line: socket.socket) -> None:
        with suppress(OSError):
            if line.recv(1):
                idle.append(line)

    while listener.fileno() >= 0:
        with suppress(OSError), listener.accept()[0] as job:
            line = idle.pop() if idle else _hire()
            socket.send_fds(line, [b"."], [job.fileno()])
            threading.Thread(target=rejoin, args=(line,), daemon=True).start()
