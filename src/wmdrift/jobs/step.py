"""Call the step of a job, and send what it prints to the job's log."""

import errno
import fcntl
import gc
import inspect
import io
import json
import os
import select
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from wmdrift.core.errors import WARNING, InputError, collect_warnings, print_faults
from wmdrift.folder import receipts

# Jobs share out their own tasks, and BLAS's threads would change the order of sums.
_ONE_BLAS_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES)


@contextmanager
def importing() -> Iterator[None]:
    """Import with BLAS on one thread, and keep the garbage collector off the new modules."""
    os.environ.update(_ONE_BLAS_THREAD)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def work() -> None:
    """Run the job on each line of standard input, and answer each with an empty line.

    A job that fails gets no answer, and ends the worker with status 1.
    """
    answers, terminal = os.dup(1), os.dup(2)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    for job in map(json.loads, sys.stdin.buffer):
        faults = ["unknown"]  # so the job fails if its log cannot be opened
        with suppress(OSError), _ending_with_parent():
            log = os.open(job["log"], os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o666)
            os.dup2(log, 1)
            os.dup2(log, 2)
            os.close(log)
            output = _Tee(2, terminal) if job["progress"] else _Tee(2)
            with collect_warnings() as warnings, redirect_stdout(output), redirect_stderr(output):
                faults = _run_for_faults(job)
            print_faults(warnings, WARNING)
            print_faults(faults)
        if faults:
            os._exit(1)
        os.write(answers, b"\n")


@contextmanager
def _ending_with_parent() -> Iterator[None]:
    """Have the kernel end this process if standard input closes, as when the run is killed."""
    flags = fcntl.fcntl(0, fcntl.F_GETFL)
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETFL, flags | os.O_ASYNC)  # which sends SIGIO
    if select.select([0], [], [], 0)[0]:
        os._exit(1)
    yield
    fcntl.fcntl(0, fcntl.F_SETFL, flags)


class _Tee(io.TextIOBase):
    """This text stream writes to several file descriptors, and ignores any that fails."""

    def __init__(self, *descriptors: int) -> None:
        self._descriptors = descriptors

    def write(self, text: str) -> int:
        for descriptor in self._descriptors:
            with suppress(OSError):
                os.write(descriptor, text.encode(errors="replace"))
        return len(text)


def _run_for_faults(job: dict[str, Any]) -> list[str]:
    """Run a job, and return in plain words why it failed, if it did."""
    try:
        _call_step(job)
    except InputError as error:
        return error.faults
    except MemoryError:
        return ["there was too little memory. Give the job more, or run with fewer --cores."]
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _CANNOT_WRITE:
            return [f"cannot write in {Path.cwd()}: {error}. Make room there, and run again."]
        os.write(2, traceback.format_exc().encode(errors="replace"))
        return [f"wmdrift itself has a fault ({error!r:.300}). Please report it, with the log."]
    return []


def _call_step(job: dict[str, Any]) -> None:
    """Call a job's step with its settings, files and wildcards, and keep its outputs' receipts."""
    os.environ["NUMBA_NUM_THREADS"] = job["threads"]
    arguments = job["settings"]
    for key, value in job["files"].items():
        *outer_keys, last_key = key.split("/")  # a/b is the entry b of the argument a
        mapping = arguments
        for outer_key in outer_keys:
            mapping = mapping.setdefault(outer_key, {})
        mapping[last_key] = Path(value) if isinstance(value, str) else list(map(Path, value))
    module, _, function_name = f"wmdrift.{job['step']}".rpartition(".")
    with nullcontext() if module in sys.modules else importing():
        function = getattr(import_module(module), function_name)
    parameters = inspect.signature(function).parameters
    arguments |= {key: value for key, value in job["wildcards"].items() if key in parameters}
    with receipts.writing(job["outputs"], job["log"]):
        function(**arguments)
