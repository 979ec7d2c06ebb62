"""Read MRtrix images: .mif, .mif.gz and .mih."""

import gzip
import math
import re
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from wmdrift.core import limits
from wmdrift.core.arrays import Array
from wmdrift.io import compressed
from wmdrift.io.header import Header

SUFFIXES = (".mif", ".mif.gz", ".mih")


def open_mif(path: Path) -> Header:
    """Read the header of an MRtrix image. A malformed one raises ValueError or KeyError."""
    fields = _read_fields(path)

    def numbers(key: str) -> Array:
        return np.array([[float(word) for word in line.split(",")] for line in fields[key]])

    shape = tuple(int(word) for word in fields["dim"][0].split(","))
    layout = [word.strip() for word in fields["layout"][0].split(",")]
    ranks = [int(word.lstrip("+-")) for word in layout]  # the axis of rank 0 varies fastest
    if sorted(ranks) != list(range(len(shape))) or len(shape) < 3:
        raise ValueError("its layout does not fit its dimensions")
    voxel_size = numbers("vox")[0, :3]
    affine = np.eye(4)
    if "transform" in fields:
        affine[:3] = numbers("transform")[:3]
    else:
        affine[:3, 3] = -voxel_size * (np.array(shape[:3]) - 1) / 2
    affine[:3, :3] *= voxel_size
    shift, scale = numbers("scaling")[0] if "scaling" in fields else (0.0, 1.0)
    name, offset = _data_file(fields["file"])
    data_file = path if name == "." else path.with_name(name)
    dtype = _dtype(fields["datatype"][0])
    count = math.prod(shape)
    itemsize = dtype.itemsize if dtype else 1 / 8

    def read() -> Array:
        n_bytes = math.ceil(count * itemsize)
        with compressed.opened(data_file, offset + n_bytes) as stream:
            stream.seek(offset)
            raw = stream.read(n_bytes)
        flat = np.frombuffer(raw, dtype) if dtype else np.unpackbits(np.frombuffer(raw, np.uint8))
        slowest_first = np.argsort(ranks)[::-1]
        stored = flat[:count].reshape([shape[axis] for axis in slowest_first])
        reversed_axes = [axis for axis, word in enumerate(layout) if word.startswith("-")]
        data = np.flip(stored.transpose(np.argsort(slowest_first)), tuple(reversed_axes))
        return data.astype(np.float32) * np.float32(scale) + np.float32(shift)

    gradients = numbers("dw_scheme") if "dw_scheme" in fields else None
    return Header(path, shape, affine, data_file, offset, itemsize, read, gradients)


def _open(path: Path) -> BufferedIOBase:
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")


def _read_fields(path: Path) -> dict[str, list[str]]:
    """Return the values of each key in the text header, in which a key may have many lines."""
    fields: dict[str, list[str]] = {}
    with _open(path) as stream:
        if stream.readline(64).strip() != b"mrtrix image":
            raise ValueError("it does not begin with 'mrtrix image'")
        while (line := stream.readline(limits.TEXT_BYTES)) and line.strip() != b"END":
            if stream.tell() > limits.TEXT_BYTES:
                raise ValueError("its header has no end")
            key, _, value = line.decode("utf-8", "replace").partition(":")
            fields.setdefault(key.strip().lower(), []).append(value.strip())
    return fields


def _data_file(entries: list[str]) -> tuple[str, int]:
    """Return the name of the file that holds the voxels, and their offset in bytes."""
    match = re.fullmatch(r"(.+?)(?:\s+(\d+))?", entries[0])
    if not match or len(entries) > 1:
        raise ValueError("its voxels are not in exactly one file")
    return match[1], int(match[2] or 0)


def _dtype(name: str) -> np.dtype | None:
    """Return the dtype for an MRtrix name such as Float32LE, or None for single bits."""
    if name.lower() == "bit":
        return None
    match = re.fullmatch(r"(int|uint|float)(8|16|32|64)(le|be)?", name.lower())
    if not match:
        raise ValueError(f"its data type, {name}, is not a real number")
    return np.dtype(match[1] + match[2]).newbyteorder(">" if match[3] == "be" else "<")
