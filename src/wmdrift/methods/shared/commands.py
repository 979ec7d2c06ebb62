"""What `wmdrift register` and `wmdrift template` do whatever the method."""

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
    """Call `register(fixed, moving, out, options)` or `template(files, out, options)`.

    A method's module `commands` has both, and the stems of what each writes in `OUTPUTS`.
    """
    if cores is not None:
        if cores < 1:
            raise InputError(f"--cores is {cores}, but must be at least 1.")
        os.environ["NUMBA_NUM_THREADS"] = str(cores)
    from wmdrift.core.parallel import serial_blas

    module = method.module("commands")
    require_room(out, files, module.OUTPUTS[command])
    with serial_blas():
        if command == "register":
            module.register(*files, out, options)
        else:
            module.template(named(files), out, options)


def require_several(count: int, files: Mapping[str, Path]) -> None:
    if count < 2:
        first = next(iter(files.values()))
        raise InputError(f"{first}: a template needs two files or more. List the others.")


def named(files: Sequence[Path]) -> dict[str, Path]:
    """Name files by their stems. Where stems are alike, their folders are put in front."""
    whole = [resolve(path.parent) / path.name for path in files]
    for path, count in Counter(whole).items():
        if count > 1:
            raise InputError(f"{path}: is listed {count} times. List each file once.")
    stems = [_SUFFIX.sub("", path.name) for path in whole]
    names = list(stems)
    for depth in range(1, max(len(path.parts) for path in whole) + 1):
        counts = Counter(name.casefold() for name in names)
        if max(counts.values()) == 1:
            return dict(zip(names, files, strict=True))
        for n, path in enumerate(whole):
            if counts[names[n].casefold()] > 1:
                names[n] = "_".join([*path.parts[1:-1][-depth:], stems[n]])
    twin = next(
        path for path, name in zip(files, names, strict=True) if counts[name.casefold()] > 1
    )
    raise InputError(f"{twin}: another file in its folder has the same stem. Rename one of them.")


def require_room(out: Path, files: Sequence[Path], outputs: Sequence[str]) -> None:
    """Refuse a folder that cannot be written, or in which a result would replace an input."""
    out = resolve(out)
    nearest = next(folder for folder in (out, *out.parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: is not a folder you may write to. Change --out.")
    for path in (part for file in files for part in parts(file)):
        for place in (resolve(path), resolve(path.parent) / path.name):
            inside = place.is_relative_to(out) and place != out
            if inside and place.relative_to(out).parts[0].partition(".")[0] in outputs:
                raise InputError(f"{path}: would be replaced by a result. Change --out.")
