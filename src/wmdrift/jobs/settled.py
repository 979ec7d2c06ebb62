"""Knowing that a run has nothing to do, in less time than Snakemake takes to load.

A run that succeeds leaves a record of all that Snakemake would look at. If any of that differs
the next time, Snakemake decides.
"""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wmdrift import packaged
from wmdrift.io import storage
from wmdrift.io.stamps import stamp
from wmdrift.study.model import Study

_CORES = re.compile(r"(?<!\S)(--cores|-c|--jobs|-j)[ =]?(\d+|all)(?!\S)")
_PASSING = (".snakemake", ".wmdrift", "__pycache__")


class Record:
    """Of a study, run with `arguments`. With any but the number of cores, none is kept."""

    def __init__(self, study: Study, arguments: Sequence[str]) -> None:
        others = _CORES.sub("", " ".join(arguments)).strip()
        self._plain = not others and "SNAKEMAKE_PROFILE" not in os.environ
        self._output, self._path = study.output, study.output / ".wmdrift" / "settled.json"
        folders = filter(None, [Path(packaged.__file__).parent, packaged.WORKFLOW, study.earlier])
        self._request = _digest([study, *map(_listing, folders)]) if self._plain else None

    def holds(self) -> bool:
        with suppress(OSError, ValueError, KeyError):
            kept = storage.read_json(self._path)
            return (
                self._plain
                and kept["request"] == self._request
                and all(stamp(Path(name)) == old for name, old in kept["inputs"])
                and kept["results"] == _listing(self._output)
            )
        return False

    def keep(self, inputs: Mapping[Path, Any]) -> None:
        """`inputs` has the stamps that the user's files had when the run began."""
        if self._plain:
            names = [(str(path), old) for path, old in inputs.items()]
            now = {"request": self._request, "inputs": names, "results": _listing(self._output)}
            storage.write_json(self._path, now)


def _listing(folder: Path) -> str:
    """Hash the name, size and time of every file in a folder."""
    found, seen = [], set()
    for place, inner, names in os.walk(folder, followlinks=True):
        real = os.path.realpath(place)
        inner[:] = [] if real in seen else sorted(set(inner).difference(_PASSING))
        seen.add(real)
        for name in sorted(names):
            with suppress(OSError):
                status = Path(place, name).stat()
                found.append((place, name, status.st_size, status.st_mtime_ns))
    return _digest(found)


def _digest(content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()
