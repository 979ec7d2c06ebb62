"""Gradient tables: FSL's bval and bvec, MRtrix's .b and TORTOISE's .bmtxt."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wmdrift.core import axes, limits
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.series import B0
from wmdrift.io.header import Header
from wmdrift.io.text import read_text

_LONGEST = 4.0  # a longer vector was never normalised, and its length says nothing of b


class Gradients(NamedTuple):
    """Packed b-matrices (V, 6) in s/mm², and the frame that the kind of table implies, if any.

    `listed` (V,) holds the b-values as written, which a zero vector does not cancel. `scale` (V,)
    is the factor by which each vector's length has changed its b.
    """

    bmatrix: Array
    listed: Array
    frame: str | None
    scale: Array


def read_numbers(path: Path) -> Array:
    """Read a table of numbers separated by spaces, tabs, commas or semicolons."""
    lines = [
        line.partition("#")[0].strip() for line in read_text(path, limits.TEXT_BYTES).split("\n")
    ]
    rows = {}
    for number, line in enumerate(lines, 1):
        if re.search(r"\d,\d", line) and "." not in line and re.search(r"\d[\s;]+[-+\d]", line):
            line = line.replace(",", ".")  # something else separates, so these are decimal commas
        try:
            row = [float(word) for word in re.findall(r"[^\s,;\"]+", line.replace("−", "-"))]
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}. Keep only numbers.") from None
        if row:
            rows[number] = row
    if not rows:
        raise InputError(f"{path}: holds no numbers. Export it again.")
    usual = max(Counter(map(len, rows.values())).items(), key=lambda pair: pair[::-1])[0]
    for number, row in rows.items():
        if len(row) != usual:
            raise InputError(
                f"{path}, line {number}: has {len(row)} numbers, where the other lines have "
                f"{usual}. Correct that line, or export the table again."
            )
    return np.array(list(rows.values()))


def read_gradients(dwi: Header, bval: Path | None, bvec: Path | None) -> Gradients:
    """Read the table of a series. `bvec` may be a .b or .bmtxt file, which needs no `bval`."""
    if bvec is None:
        if dwi.gradients is None or dwi.gradients.shape != (dwi.volumes[0], 4):
            raise InputError(
                f"{dwi.path}: has no gradient table. Fill in the 'bval' and 'bvec' columns."
            )
        return _from_vectors(dwi.path, dwi.gradients[:, :3], dwi.gradients[:, 3], "ras")
    if bvec.suffix.lower() == ".bmtxt":
        bmatrix = _table(bvec, dwi, 6)[:, [0, 3, 5, 1, 2, 4]] / axes.TWICE_OFF_DIAGONAL
        values = bmatrix[:, :3].sum(axis=1)
        return Gradients(require_tensor(bvec, bmatrix), values, "voxel", np.ones(len(values)))
    if bvec.suffix.lower() == ".b":
        table = _table(bvec, dwi, 4)
        return _from_vectors(bvec, table[:, :3], table[:, 3], "ras")
    if bval is None:
        raise InputError(f"{bvec}: has no b-values beside it. Fill in the 'bval' column.")
    values = _table(bval, dwi, 1)[:, 0]
    if not np.isfinite(values).all() or values.min() < 0:
        raise InputError(f"{bval}: b-values must be zero or more. Are bval and bvec swapped?")
    if 0 < values.max() < 20:
        values = values * 1000  # given in ms/µm²
    return _from_vectors(bvec, _table(bvec, dwi, 3), values, None)


def _table(path: Path, dwi: Header, width: int) -> Array:
    """Return one row of `width` numbers per volume, whichever way round the file has them."""
    table, count = read_numbers(path), dwi.volumes[0]
    if table.shape == (count, width):
        return table
    if table.shape == (width, count):
        return table.T
    raise InputError(
        f"{path}: holds {table.shape[0]} x {table.shape[1]} numbers, but the {count} volumes of "
        f"{dwi.path.name} need {width} x {count}. Give the table that belongs to this series."
    )


def _from_vectors(path: Path, vectors: Array, values: Array, frame: str | None) -> Gradients:
    """Use b g gᵀ, so that a vector's squared length scales its b, as in MRtrix3."""
    vectors = np.where(np.isnan(vectors), 0, vectors)
    with np.errstate(invalid="ignore"):
        length = np.linalg.norm(vectors, axis=1)
        unit = vectors / np.where(length > 0, length, 1)[:, None]
        scale = np.where((np.abs(length - 1) < 0.01) | (length > _LONGEST), 1, length**2)
        scale = np.where(length > 0, scale, 1)
        bmatrix = (values * scale)[:, None] * axes.dyad(unit)
    return Gradients(require_tensor(path, bmatrix), values, frame, scale)


def require_tensor(path: Path, bmatrix: Array) -> Array:
    """Return b-matrices (V, 6) if they determine a tensor."""
    if not np.isfinite(bmatrix).all():
        raise InputError(f"{path}: holds NaN or infinity. Export the table again.")
    values = bmatrix[:, :3].sum(axis=1)
    weighted = bmatrix[values > B0]
    if len(weighted) < 6 or np.linalg.matrix_rank(weighted, tol=1e-3 * values.max()) < 6:
        raise InputError(
            f"{path}: a tensor needs six different directions with b above {B0:g} s/mm², and this "
            "table has fewer. Check the b-values and vectors."
        )
    if values.min() > 0.8 * values.max():
        raise InputError(f"{path}: the series has no b=0 volume. Add one to the image and table.")
    return bmatrix
