"""How Snakemake sees the user's files: by their content, and not by their dates.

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

_STAND_INS, _CHECKSUMS = Path(".wmdrift", "inputs"), Path(".wmdrift", "checksums")
_files: dict[str, Path] = {}


@cache
def given(path: Path, *role: str) -> str:
    """Name a file for a rule's `input`. A relative path is one that the workflow itself makes.

    Inside another workflow, which may make the file, it keeps its name unless that has braces.
    """
    if not path.is_absolute():
        return str(path)
    name = os.path.relpath(path.parent.resolve() / path.name)
    if (receipts.FOLDER.is_dir() and path.exists()) or "{" in name or "}" in name:
        version = _hash(name, _checksum(path))
        # It has a folder to itself, since Snakemake lists each folder only once.
        name = str(_STAND_INS.joinpath(*role[:-1], version, role[-1]))
        if not Path(name).exists():
            storage.write_text(Path(name), version)
    _files[name] = path
    return name


def real(name: str) -> str:
    """Return the path that a step should open for one of its rule's files."""
    return str(_files.get(str(name), name))


def _checksum(path: Path) -> str:
    """Return a file's SHA-256, which is kept for as long as the file is untouched."""
    kept = _CHECKSUMS / _hash(stamp(path))
    if not kept.is_file():
        storage.write_text(kept, storage.describe(path)["sha256"])
    return kept.read_text()


def _hash(*content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:24]
