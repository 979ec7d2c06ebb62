"""Write results so that a file is either whole or absent, and read them back."""

import hashlib
import json
import os
import shutil
import struct
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.io.parts import parts

FORMAT_VERSION = 1
_MAX_LOADED_BYTES = 2**20  # `map_arrays` leaves a larger array on disk
_ZIP_NAME_LENGTH_OFFSET = 26  # in a member's header, where the lengths of its name and extras are


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def path_and_checksum(path: Path) -> dict[str, str]:
    """Return an input's `path`, and the `sha256` of all its parts in order."""
    digest = hashlib.sha256()
    for file in filter(Path.is_file, parts(path)):
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return {"path": str(path), "sha256": digest.hexdigest()}


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_text_if_changed(path: Path, text: str) -> None:
    """Write text unless the file holds it already, so that its date does not change."""
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a versioned JSON object; NumPy values become plain ones."""
    versioned = {"format_version": FORMAT_VERSION, **content}
    text = json.dumps(versioned, indent=1, ensure_ascii=False, default=lambda v: v.tolist())
    write_text_if_changed(path, text + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object that `write_json` wrote, and check its format version."""
    content = json.loads(path.read_text(encoding="utf-8"))
    _check_version(path, content.pop("format_version", None))
    return content


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write a versioned .npz archive that holds no pickles."""
    with atomic(path) as scratch:
        np.savez(scratch, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)


def write_stacked(
    path: Path, arrays: Mapping[str, Any], rows: Iterable[Mapping[str, Array]]
) -> None:
    """Write an .npz archive of `arrays`, and of each named array stacked over `rows`.

    Only one row is in memory at a time. A row that lacks a name adds nothing to that name's array,
    so the arrays may differ in length. Values are stored in single precision, unless they come in
    half precision.
    """
    with atomic(path) as scratch, ExitStack() as stack:
        np.savez(scratch, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)
        spools = {}  # a temporary file for each name, since a zip member is written in one go
        headers = {}
        counts = Counter[str]()
        for row in rows:
            counts.update(row.keys())
            for name, values in row.items():
                if name not in spools:
                    spools[name] = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
                dtype = "<f2" if values.dtype == np.float16 else "<f4"
                shape = (counts[name], *values.shape)
                headers[name] = {"descr": dtype, "fortran_order": False, "shape": shape}
                spools[name].write(np.ascontiguousarray(values, dtype).data)
        with zipfile.ZipFile(scratch, "a") as archive:
            for name, spool in spools.items():
                spool.seek(0)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, headers[name])
                    shutil.copyfileobj(spool, member, 2**20)


def map_arrays(path: Path) -> dict[str, Array]:
    """Open an archive like `read_arrays`, but leave its large arrays on disk until needed."""
    with _reading(path), zipfile.ZipFile(path) as archive, path.open("rb") as stream:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        large = {
            name: member
            for name, member in members.items()
            if member.file_size > _MAX_LOADED_BYTES and not member.compress_type
        }
        arrays = read_arrays(path, *(members.keys() - large.keys()))
        for name, member in large.items():
            stream.seek(member.header_offset + _ZIP_NAME_LENGTH_OFFSET)
            name_length, extras_length = struct.unpack("<HH", stream.read(4))
            stream.seek(name_length + extras_length, os.SEEK_CUR)
            np.lib.format.read_magic(stream)
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
            mapped = np.memmap(path, dtype, "r", stream.tell(), shape, "F" if fortran else "C")
            arrays[name] = np.asarray(mapped)
        return {name: arrays[name] for name in members if name in arrays}


def read_arrays(path: Path, *names: str) -> dict[str, Array]:
    """Read the named arrays, or all, from an archive that `write_arrays` wrote."""
    with _reading(path), np.load(path, allow_pickle=False) as archive:
        _check_version(path, archive.get("format_version"))
        return {name: archive[name] for name in names or archive.files if name != "format_version"}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn an error in reading an archive into an `InputError` that names the file."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: missing, damaged or not written by wmdrift ({error}). "
            "Restore the file, or delete it and run the study that made it again."
        ) from None


def _check_version(path: Path, version: Any) -> None:
    """Refuse a file that has no format version, or a newer one than this release reads."""
    if version is None:
        raise InputError(f"{path}: not written by wmdrift, as it has no format version.")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {int(version)}, and this wmdrift reads up to "
            f"{FORMAT_VERSION}. Upgrade wmdrift."
        )
