"""The parts of `wmdrift register` and `wmdrift template` that are the same for every method."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from wmdrift.core.errors import InputError
from wmdrift.io.parts import parts
from wmdrift.io.text import resolve
from wmdrift.methods.record import Method, Options

_SUFFIX = re.compile(r"\.(nii|mif|mih|hdr|trk|tck|trx|vtk)(\.gz)?$", re.IGNORECASE)


def start(
    command: str,
    method: Method,
    files: Sequence[Path],
    out: Path,
    options: Options,
    cores: int | None,
) -> None:
    """Run a method's `register(fixed, moving, out, options)` or `template(files, out, options)`.

    The method's module `commands` has both functions. Its `OUTPUTS` lists the stems of the files
    that each of them writes.
    """
    if cores is not None:
        if cores < 1:
            raise InputError(f"--cores is {cores}, but must be at least 1.")
        os.environ["NUMBA_NUM_THREADS"] = str(cores)
    from wmdrift.core.parallel import serial_blas

    module = method.module("commands")
    require_safe_output(out, files, module.OUTPUTS[command])
    with serial_blas():
        if command == "register":
            module.register(*files, out, options)
        else:
            module.template(_by_name(files), out, options)


def require_several(count: int, files: Mapping[str, Path]) -> None:
    """Refuse to build a template from fewer than two participants."""
    if count < 2:
        first = next(iter(files.values()))
        raise InputError(f"{first}: a template needs two files or more. List the others.")


def _by_name(files: Sequence[Path]) -> dict[str, Path]:
    """Return the files under unique names, which are their stems if those differ.

    Files with the same stem, in any case, get as many of their folders' names in front as it takes
    to tell them apart.
    """
    absolute_paths = [resolve(path.parent) / path.name for path in files]
    for path, count in Counter(absolute_paths).items():
        if count > 1:
            raise InputError(f"{path}: is listed {count} times. List each file once.")
    stems = [_SUFFIX.sub("", path.name) for path in absolute_paths]
    names = list(stems)
    for depth in range(1, max(len(path.parts) for path in absolute_paths) + 1):
        counts = Counter(name.casefold() for name in names)
        if max(counts.values()) == 1:
            return dict(zip(names, files, strict=True))
        for n, path in enumerate(absolute_paths):
            if counts[names[n].casefold()] > 1:
                folders = path.parts[1:-1]
                names[n] = "_".join([*folders[-depth:], stems[n]])
    duplicate = next(
        path for path, name in zip(files, names, strict=True) if counts[name.casefold()] > 1
    )
    raise InputError(
        f"{duplicate}: another file in its folder has the same stem. Rename one of them."
    )


def require_safe_output(out: Path, files: Sequence[Path], outputs: Sequence[str]) -> None:
    """Refuse an output folder that cannot be written, or in which a result would replace an input.

    `outputs` are the stems of the files and folders that will be written in `out`.
    """
    out = resolve(out)
    existing_folder = next(folder for folder in (out, *out.parents) if folder.exists())
    if not existing_folder.is_dir() or not os.access(existing_folder, os.W_OK):
        raise InputError(f"{existing_folder}: is not a folder you may write to. Change --out.")
    for path in (part for file in files for part in parts(file)):
        for location in (resolve(path), resolve(path.parent) / path.name):
            inside = location.is_relative_to(out) and location != out
            if inside and location.relative_to(out).parts[0].partition(".")[0] in outputs:
                raise InputError(f"{path}: would be replaced by a result. Change --out.")
