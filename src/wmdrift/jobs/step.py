"""Calling the step that the command line names, with the lines of JSON on standard input."""

import errno
import gc
import inspect
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import reduce
from importlib import import_module
from pathlib import Path

from wmdrift.core.errors import WARNING, InputError, collect_warnings, print_faults

# Jobs share out their own tasks, and BLAS's threads would change the order of sums.
_SERIAL = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def importing() -> Iterator[None]:
    """Import with BLAS on one thread, and keep the garbage collector off the new modules."""
    os.environ.update(_SERIAL)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run(lines: Iterable[str | bytes]) -> int:
    name, threads = sys.argv[1:]
    os.environ["NUMBA_NUM_THREADS"] = threads
    arguments, files, wildcards = map(json.loads, lines)
    for key, value in files.items():
        *outer, last = key.split("/")
        place = reduce(lambda inner, part: inner.setdefault(part, {}), outer, arguments)
        place[last] = Path(value) if isinstance(value, str) else list(map(Path, value))
    module, _, function = name.rpartition(".")
    with nullcontext() if f"wmdrift.{module}" in sys.modules else importing():
        call = getattr(import_module(f"wmdrift.{module}"), function)
    arguments |= {k: v for k, v in wildcards.items() if k in inspect.signature(call).parameters}
    who = f"participant '{wildcards['who']}': " if "who" in wildcards else ""
    faults = []
    try:
        with collect_warnings() as notes:
            call(**arguments)
    except InputError as error:
        faults = error.faults
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES):
            raise
        faults = [f"cannot write in {Path.cwd()}: {error}. Make room there, and run again."]
    print_faults(notes, WARNING)
    print_faults(who + fault for fault in faults)
    return bool(faults)
