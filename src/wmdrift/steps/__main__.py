"""`python -m wmdrift.steps STEP THREADS`, with a line of settings and a line of files as input."""

import errno
import inspect
import json
import os
import sys
from importlib import import_module
from pathlib import Path

from wmdrift.errors import WARNING, InputError, collect_warnings, print_faults

_THREAD_SETTINGS = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)


def main() -> int:
    name, threads = sys.argv[1:]
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, threads))  # read when libraries are imported
    arguments, files = (json.loads(line) for line in sys.stdin)
    for key, value in files.items():
        arguments[key] = Path(value) if isinstance(value, str) else list(map(Path, value))
    run = import_module(f"wmdrift.steps.{name}").run
    who = f"participant '{arguments['who']}': " if "who" in arguments else ""
    if "who" not in inspect.signature(run).parameters:
        arguments.pop("who", None)
    faults = []
    try:
        with collect_warnings() as notes:
            run(**arguments)
    except InputError as error:
        faults = error.faults
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES):
            raise
        faults = [f"cannot write in {Path.cwd()}: {error}. Make room there, and run again."]
    print_faults(notes, WARNING)
    print_faults(who + fault for fault in faults)
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
