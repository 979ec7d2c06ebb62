"""Fingerprints that make Snakemake redo a job when its code or a user's file has changed."""

import hashlib
import re
from functools import cache
from pathlib import Path

from wmdrift.io.parts import parts

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from wmdrift\.(\S+) import (\([^)]*\)|.*)", re.MULTILINE)


def stamp(path: Path) -> list[int] | None:
    """Return the size and time of a file and of all that are read with it.

    Snakemake alone misses a file that is replaced by an older one.
    """
    try:
        found = [part.stat() for part in parts(path)]
    except OSError:
        return None
    return [number for status in found for number in (status.st_size, status.st_mtime_ns)]


@cache
def code_hash(module: str) -> str:
    """Hash a module, such as `prepare.scan`, with all the package's code that it imports."""
    files, waiting = set(), [_source(module)]
    while waiting:
        if (file := waiting.pop()) not in files:
            files.add(file)
            waiting += _uses(file)
    digest = hashlib.sha256()
    for file in sorted(files):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _source(module: str) -> Path:
    place = _PACKAGE.joinpath(*module.split("."))
    return place / "__init__.py" if place.is_dir() else place.with_suffix(".py")


@cache
def _uses(file: Path) -> list[Path]:
    """Return the modules that a module imports, and the templates beside one that fills them."""
    if file.suffix != ".py":
        return []
    modules = []
    for module, names in _IMPORT.findall(file.read_text("utf-8")):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    beside = [p for p in file.parent.iterdir() if p.suffix != ".py"] * (file.stem == "render")
    records = file.parent.glob("*/__init__.py") if file.stem == "registry" else []
    return [path for path in (*map(_source, modules), *beside, *records) if path.is_file()]
