"""Compile kernels and run them on threads, so that no result depends on the number of threads."""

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
_THREAD_PREFIX = "wmdrift"  # of the names of the pool's threads


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, and cache it on disk where that is possible.

    numba watches only the function's own file for changes, and looks up its cache by the function's
    name. So a hash of all the source that the module imports is appended to the name.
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
    """Call `kernel(start, stop, *arguments)` on up to `parts` ranges that cover 0 to `count`.

    The calls run in parallel, and their results are returned in order.
    """
    edges = sorted({count * n // parts for n in range(parts + 1)})
    return parallel_map(lambda span: kernel(*span, *arguments), list(pairwise(edges)))


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Return `function` of each item, in order, computed on `NUMBA_NUM_THREADS` threads.

    Each item is one task, so no sum is ever split between threads.
    """
    if threads() == 1:
        return list(map(function, items))
    return list(_pool(threads(), os.getpid()).map(function, items))


def stream(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Yield `function` of each item as `parallel_map` does, holding few results at a time."""
    remaining = iter(items)
    while batch := list(islice(remaining, 2 * threads())):
        yield from parallel_map(function, batch)


def threads() -> int:
    """Return how many threads the caller may use.

    Inside a task of `parallel_map` that is one, since a task that waited for its own pool would
    deadlock.
    """
    if threading.current_thread().name.startswith(_THREAD_PREFIX):
        return 1
    return int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_DEFAULT_NUM_THREADS)


@cache
def _pool(n_threads: int, process_id: int) -> ThreadPoolExecutor:
    """Return this process's thread pool. Each has its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(n_threads, _THREAD_PREFIX)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: its own threading would change the order of sums."""
    with threadpool_limits(1, user_api="blas"):
        yield
