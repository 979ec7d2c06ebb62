"""Writing results so that a file is either whole or absent, and reading them back."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.arrays import Array
from wmdrift.errors import InputError

FORMAT_VERSION = 1


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a scratch name with the same suffix, and move it to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a versioned JSON object; NumPy values become plain ones."""
    versioned = {"format_version": FORMAT_VERSION, **content}
    text = json.dumps(versioned, indent=1, ensure_ascii=False, default=lambda v: v.tolist())
    write_text(path, text + "\n")


def read_json(path: Path) -> dict[str, Any]:
    content = json.loads(path.read_text(encoding="utf-8"))
    _check_version(path, content.pop("format_version", None))
    return content


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write a versioned .npz archive that holds no pickles."""
    with atomic(path) as scratch:
        np.savez(scratch, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)


def read_arrays(path: Path, *names: str) -> dict[str, Array]:
    """Read the named arrays, or all, from an archive that `write_arrays` wrote."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            _check_version(path, archive.get("format_version"))
            return {n: archive[n] for n in names or archive.files if n != "format_version"}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: missing, damaged or not written by wmdrift ({error}). "
            "Restore the file, or delete it and run the study that made it again."
        ) from None


def _check_version(path: Path, version: Any) -> None:
    if version is None:
        raise InputError(f"{path}: not written by wmdrift, as it has no format version.")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {int(version)}, and this wmdrift reads up to "
            f"{FORMAT_VERSION}. Upgrade wmdrift."
        )
