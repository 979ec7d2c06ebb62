"""Read gradient tables: FSL's bval and bvec, MRtrix's .b and TORTOISE's .bmtxt."""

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

_MAX_LENGTH = 4.0  # a longer vector was never normalised, and its length says nothing of b
_UNIT_TOLERANCE = 0.01  # a length this close to 1 is rounding, and does not scale b


class Gradients(NamedTuple):
    """A gradient table holds a b-matrix for each of the V volumes of a series.

    `bmatrix` (V, 6) is packed, in s/mm². `listed` (V,) holds the b-values as written, even where
    the vector is zero. `frame` is the frame that the kind of table implies, if any. `scale` (V,) is
    the factor by which each vector's length has changed its b-value.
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
    width_counts = Counter(map(len, rows.values()))
    usual_width = max(width_counts, key=lambda width: (width_counts[width], width))
    for number, row in rows.items():
        if len(row) != usual_width:
            raise InputError(
                f"{path}, line {number}: has {len(row)} numbers, where the other lines have "
                f"{usual_width}. Correct that line, or export the table again."
            )
    return np.array(list(rows.values()))


def read_gradients(dwi: Header, bval: Path | None, bvec: Path | None) -> Gradients:
    """Read the gradient table of a series, from its files or else from its MRtrix header.

    `bvec` may be a .b or .bmtxt file, which needs no `bval`.
    """
    if bvec is None:
        if dwi.gradients is None or dwi.gradients.shape != (dwi.volumes[0], 4):
            raise InputError(
                f"{dwi.path}: has no gradient table. Fill in the 'bval' and 'bvec' columns."
            )
        return _from_vectors(dwi.path, dwi.gradients[:, :3], dwi.gradients[:, 3], "ras")
    if bvec.suffix.lower() == ".bmtxt":
        # The file's columns are xx, 2xy, 2xz, yy, 2yz, zz.
        bmatrix = _read_per_volume(bvec, dwi, 6)[:, [0, 3, 5, 1, 2, 4]] / axes.TWICE_OFF_DIAGONAL
        bvals = bmatrix[:, :3].sum(axis=1)
        return Gradients(require_tensor(bvec, bmatrix), bvals, "voxel", np.ones(len(bvals)))
    if bvec.suffix.lower() == ".b":
        table = _read_per_volume(bvec, dwi, 4)
        return _from_vectors(bvec, table[:, :3], table[:, 3], "ras")
    if bval is None:
        raise InputError(f"{bvec}: has no b-values beside it. Fill in the 'bval' column.")
    bvals = _read_per_volume(bval, dwi, 1)[:, 0]
    if not np.isfinite(bvals).all() or bvals.min() < 0:
        raise InputError(f"{bval}: b-values must be zero or more. Are bval and bvec swapped?")
    if 0 < bvals.max() < 20:
        bvals = bvals * 1000  # given in ms/µm²
    return _from_vectors(bvec, _read_per_volume(bvec, dwi, 3), bvals, None)


def _read_per_volume(path: Path, dwi: Header, width: int) -> Array:
    """Return one row of `width` numbers per volume, whichever way round the file has them."""
    table = read_numbers(path)
    count = dwi.volumes[0]
    if table.shape == (count, width):
        return table
    if table.shape == (width, count):
        return table.T
    raise InputError(
        f"{path}: holds {table.shape[0]} x {table.shape[1]} numbers, but the {count} volumes of "
        f"{dwi.path.name} need {width} x {count}. Give the table that belongs to this series."
    )


def _from_vectors(path: Path, vectors: Array, bvals: Array, frame: str | None) -> Gradients:
    """Build the b-matrices b g gᵀ from vectors g (V, 3) and b-values (V,).

    A vector's squared length thus scales its b-value, as in MRtrix3, unless that length is about 1
    or above `_MAX_LENGTH`. A vector of NaN counts as zero.
    """
    vectors = np.where(np.isnan(vectors), 0, vectors)
    with np.errstate(invalid="ignore"):
        length = np.linalg.norm(vectors, axis=1)
        unit = vectors / np.where(length > 0, length, 1)[:, None]
        keeps_b = (np.abs(length - 1) < _UNIT_TOLERANCE) | (length > _MAX_LENGTH)
        scale = np.where(keeps_b, 1, length**2)
        scale = np.where(length > 0, scale, 1)
        bmatrix = (bvals * scale)[:, None] * axes.dyad(unit)
    return Gradients(require_tensor(path, bmatrix), bvals, frame, scale)


def require_tensor(path: Path, bmatrix: Array) -> Array:
    """Return the b-matrices (V, 6) unchanged, or refuse them if they cannot determine a tensor."""
    if not np.isfinite(bmatrix).all():
        raise InputError(f"{path}: holds NaN or infinity. Export the table again.")
    bvals = bmatrix[:, :3].sum(axis=1)
    weighted = bmatrix[bvals > B0]
    if len(weighted) < 6 or np.linalg.matrix_rank(weighted, tol=1e-3 * bvals.max()) < 6:
        raise InputError(
            f"{path}: a tensor needs six different directions with b above {B0:g} s/mm², and this "
            "table has fewer. Check the b-values and vectors."
        )
    if bvals.min() > 0.8 * bvals.max():
        raise InputError(f"{path}: the series has no b=0 volume. Add one to the image and table.")
    return bmatrix
