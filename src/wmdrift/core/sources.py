"""A fingerprint of a module's source, which shows when a job or a compiled kernel is stale."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from wmdrift\.(\S+) import (\([^)]*\)|.*)", re.MULTILINE)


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
