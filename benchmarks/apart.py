"""These functions time a call, or run it in a new process to measure its peak memory."""

import os
import re
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from wmdrift.core.parallel import threads

CORES = threads()


def apart(function, *arguments):
    """Return the function's result, and the process's peak memory in GB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage counts the parent's peak
        return result, int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024e-9
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-9


def timed(function, *arguments, **options):
    """Return the function's result, and the seconds that it took."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def cpu_timed(function, *arguments, **options):
    """Return the function's result, and its CPU seconds with those of child processes."""
    start = sum(os.times()[:4])
    result = function(*arguments, **options)
    return result, sum(os.times()[:4]) - start


def command(*arguments):
    """Run wmdrift as a user would; return its seconds, start-up included, and its peak in GB."""
    (status, memory), seconds = timed(apart, _main, list(map(str, arguments)))
    if status:
        raise RuntimeError(f"wmdrift {arguments[0]} failed")
    return seconds, memory


def _main(arguments):
    from wmdrift.cli import main

    return main(arguments)
