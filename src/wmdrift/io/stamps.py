"""Fingerprints that show when a step's code or a file has changed."""

import hashlib
import re
from functools import cache
from pathlib import Path

from wmdrift.io.parts import parts

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from wmdrift\.(\S+) import (\([^)]*\)|.*)", re.MULTILINE)


def stamp(path: Path) -> list[int] | None:
    """Return numbers that change whenever a file, or one read with it, is written or moved."""
    try:
        found = [part.stat() for part in parts(path)]
    except OSError:
        return None
    return [n for one in found for n in (one.st_size, one.st_mtime_ns, one.st_ctime_ns, one.st_ino)]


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
