"""Hash a module's source, to show when a job's output or a compiled kernel is stale."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from wmdrift\.?(\S*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def code_hash(module: str) -> str:
    """Hash a module, such as `prepare.scan`, with all the package's code that it imports."""
    files = set()
    pending = [_source_file(module)]
    while pending:
        file = pending.pop()
        if file not in files:
            files.add(file)
            pending += _dependencies(file)
    digest = hashlib.sha256()
    for file in sorted(files):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _source_file(module: str) -> Path:
    """Return the path that the source of a module or package of wmdrift would have."""
    path = _PACKAGE.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def _dependencies(file: Path) -> list[Path]:
    """Return the package's files that a source file depends on directly.

    They are the modules that it imports. A `render` module also depends on the templates beside it,
    and a `registry` on the record of each method.
    """
    if file.suffix != ".py":
        return []
    modules = []
    for module, names in _IMPORT.findall(file.read_text("utf-8")):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    paths = [_source_file(module) for module in modules]
    if file.stem == "render":
        paths += [path for path in file.parent.iterdir() if path.suffix != ".py"]
    if file.stem == "registry":
        paths += file.parent.glob("*/__init__.py")
    return [path for path in paths if path.is_file()]
