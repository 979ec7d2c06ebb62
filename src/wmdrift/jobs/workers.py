"""Run each job in a worker process that keeps its libraries loaded for the next one.

Snakemake starts `python -IS workers.py THREADS LOG [progress]`, with the job on standard input.
Under `wmdrift run`, and within a cluster's submission, that hands the job to an idle worker.
Elsewhere it starts a worker of its own. Only the standard library may be imported here.
"""

import json
import os
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

ADDRESS = "WMDRIFT_WORKERS"  # the environment variable that holds the path of the server's socket
# Without these, glibc returns each large array to the system and has the next one cleared anew.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


class Worker(subprocess.Popen[bytes]):
    """A worker is a process that runs one job after another, until one fails or its parent ends."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-m", "wmdrift.jobs"]
        environment = _MALLOC | dict(os.environ)
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)

    def run(self, job: bytes) -> int:
        """Run a job and return its status, which is minus the signal's number if it was killed."""
        assert self.stdin and self.stdout
        with suppress(BrokenPipeError):
            self.stdin.write(job)
            self.stdin.flush()
        if self.stdout.readline():
            return 0
        return self.wait() or 1  # an end without an answer is a failure, whatever its status


@contextmanager
def serving() -> Iterator[Callable[[], None]]:
    """Serve the jobs that this process starts, and yield a function that stops all workers."""
    idle, started = list[Worker](), list[Worker]()

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            try:
                worker = idle.pop()
            except IndexError:
                worker = Worker()
                started.append(worker)
            status = worker.run(self.rfile.readline())
            if status == 0:
                idle.append(worker)
            self.wfile.write(b"%d\n" % status)

    def stop() -> None:
        for worker in started:
            worker.terminate()

    # The path of a socket must be short.
    parent = None if len(tempfile.gettempdir()) < 70 else "/tmp"
    with tempfile.TemporaryDirectory(prefix="wmdrift-", dir=parent) as folder:
        os.environ[ADDRESS] = address = str(Path(folder, "jobs"))
        server = socketserver.ThreadingUnixStreamServer(address, Handler, bind_and_activate=False)
        server.daemon_threads = True
        server.request_queue_size = 1024
        server.server_bind()
        server.server_activate()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield stop
        finally:
            stop()
            del os.environ[ADDRESS]


def _submit(threads: str, log: str, progress: str = "") -> int:
    """Have a worker run the job on standard input, and return 0 if it succeeds, or else 1."""
    call, files = map(json.loads, sys.stdin.buffer)
    job = call | files | {"threads": threads, "log": log, "progress": bool(progress)}
    line = json.dumps(job).encode() + b"\n"
    if ADDRESS in os.environ:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(os.environ[ADDRESS])
            connection.sendall(line)
            status = int(connection.makefile("rb").readline() or 1)
    else:
        status = Worker().run(line)
    if status < 0:
        with suppress(OSError), Path(log).open("a") as stream:
            print(f"Ended by signal {-status}.", file=stream)
    return 0 if status == 0 else 1


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, ConnectionError):
        sys.exit(_submit(*sys.argv[1:]))
    sys.exit(1)
