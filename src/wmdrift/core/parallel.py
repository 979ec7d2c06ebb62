"""Compiling and threading, arranged so that results do not depend on the number of threads."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import islice, pairwise
from typing import Any, TypeVar

import numba
from threadpoolctl import threadpool_limits

from wmdrift.core.sources import code_hash

T = TypeVar("T")
R = TypeVar("R")
_WORKER = "wmdrift"  # a task that waited for the pool that runs it would wait for ever


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, and cache it on disk where that is possible.

    numba watches only the function's own file, and finds its cache by the function's name. So the
    name is given a hash of all the source that its module imports.
    """
    package, _, module = function.__module__.partition(".")
    if package == "wmdrift":
        function.__qualname__ += f"_{code_hash(module)}"
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return numba.njit(function, **options)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small helper into the compiled functions that call it."""
    return numba.njit(function, error_model="numpy", fastmath={"contract"}, forceinline=True)


def in_ranges(kernel: Callable[..., R], count: int, *arguments: Any, parts: int = 8) -> list[R]:
    """Call `kernel(start, stop, *arguments)` on `parts` ranges that cover 0 to `count`."""
    edges = sorted({count * n // parts for n in range(parts + 1)})
    return each(lambda span: kernel(*span, *arguments), list(pairwise(edges)))


def each(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map over `NUMBA_NUM_THREADS` threads. Each item is one task, so no sum is ever split."""
    return list((map if threads() == 1 else _pool(threads(), os.getpid()).map)(function, items))


def stream(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Map as `each` does, but hold only a few results at a time."""
    waiting = iter(items)
    while batch := list(islice(waiting, 2 * threads())):
        yield from each(function, batch)


def threads() -> int:
    """Return how many threads the caller may use: one, if it is a task of `each` already."""
    if threading.current_thread().name.startswith(_WORKER):
        return 1
    return int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_DEFAULT_NUM_THREADS)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keep a pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, _WORKER)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: its own threading would change the order of sums."""
    with threadpool_limits(1, user_api="blas"):
        yield
