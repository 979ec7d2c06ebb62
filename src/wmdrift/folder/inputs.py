"""Make Snakemake judge the user's files by their content, and not by their dates.

A rule's input is a small stand-in, whose name holds the file's role and checksum. Another file in
that role is therefore another input, whatever its size and time, and Snakemake redoes the job.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

from wmdrift.folder import receipts
from wmdrift.io import storage
from wmdrift.io.stamps import stamp

_STAND_INS = Path(".wmdrift", "inputs")
_CHECKSUMS = Path(".wmdrift", "checksums")
_real_paths: dict[str, Path] = {}  # the user's file behind each name that a rule was given


@cache
def stand_in(path: Path, *role: str) -> str:
    """Return the name under which a rule's `input` lists a file, which is usually a stand-in.

    The words of `role` become the stand-in's folders and name. A relative path is a file that the
    workflow itself makes, and is returned as it is. Inside another workflow, which may make the
    file, a file gets no stand-in unless its name has braces.
    """
    if not path.is_absolute():
        return str(path)
    name = os.path.relpath(path.parent.resolve() / path.name)
    if (receipts.FOLDER.is_dir() and path.exists()) or "{" in name or "}" in name:
        version = _hash(name, _checksum(path))
        # Each stand-in has a folder to itself, since Snakemake lists each folder only once.
        name = str(_STAND_INS.joinpath(*role[:-1], version, role[-1]))
        if not Path(name).exists():
            storage.write_text(Path(name), version)
    _real_paths[name] = path
    return name


def real_path(name: str) -> str:
    """Return the path that a step should open for one of its rule's files."""
    return str(_real_paths.get(str(name), name))


def _checksum(path: Path) -> str:
    """Return a file's SHA-256, which is cached on disk for as long as the file is untouched."""
    cached = _CHECKSUMS / _hash(stamp(path))
    if not cached.is_file():
        storage.write_text(cached, storage.path_and_checksum(path)["sha256"])
    return cached.read_text()


def _hash(*content: object) -> str:
    """Return a short hexadecimal hash of some values, for use as a file name."""
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:24]
