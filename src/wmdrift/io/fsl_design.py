"""Read and write FSL's design files: design.mat, design.con, design.grp and design.fts."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import limits
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.io import storage
from wmdrift.io.text import read_text, require_file


def read_design(
    matrix_file: Path, contrast_file: Path, listed: list[str], included: list[str]
) -> dict[str, Any]:
    """Return the `rows` and `blocks` by participant, and the `contrasts` and `f_tests` by name.

    The design has a row for each id that the sheet `listed`, or else for each id that is
    `included`. Blocks come from a .grp file beside the matrix, and F-tests from a .fts file beside
    the contrasts.
    """
    matrix, _ = read_matrix(matrix_file)
    weights, header = read_matrix(contrast_file)
    ids = _ids_of_rows(matrix_file, len(matrix), listed, included)
    _require_size(contrast_file, weights.shape[1], matrix.shape[1], f"column of {matrix_file.name}")
    names = [header.get(f"contrastname{n}") or f"C{n}" for n in range(1, len(weights) + 1)]
    names = [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]
    design = {
        "rows": dict(zip(ids, matrix.tolist(), strict=True)),
        "contrasts": dict(zip(names, weights.tolist(), strict=True)),
    }
    blocks, f_tests = {}, {}
    if (path := matrix_file.with_suffix(".grp")).exists():
        groups = read_matrix(path)[0].ravel()
        _require_size(path, len(groups), len(matrix), f"row of {matrix_file.name}")
        blocks = dict(zip(ids, groups.tolist(), strict=True))
    if (path := contrast_file.with_suffix(".fts")).exists():
        marks = read_matrix(path)[0]
        _require_size(path, marks.shape[1], len(names), f"contrast of {contrast_file.name}")
        for n, row in enumerate(marks, 1):
            if not row.any():
                raise InputError(f"{path}: row {n} marks no contrast. Put a 1 in it, or remove it.")
            name = f"F{n} (F-test)" if f"F{n}" in names else f"F{n}"
            f_tests[name] = [names[k] for k in np.flatnonzero(row)]
    return design | {"blocks": blocks, "f_tests": f_tests}


def read_matrix(path: Path) -> tuple[Array, dict[str, str]]:
    """Return the rows of numbers in a file, and the values of its header by their lower-case keys.

    Header lines begin with a slash, and may be absent.
    """
    require_file(path)
    with path.open("rb") as stream:
        if stream.read(6) == b"MATLAB":
            raise InputError(f"{path}: is MATLAB's, as SPM writes. Give FSL's, which is text.")
    header, rows = {}, []
    for number, line in enumerate(read_text(path, limits.SHEET_BYTES).splitlines(), 1):
        if entry := re.match(r"\s*/(\w+)(.*)", line):
            header[entry[1].casefold()] = entry[2].strip().strip('"').strip()
        elif line.strip() and not line.lstrip().startswith(("%", "#")):
            rows.append(_parse_row(line, f"{path}, line {number}"))
    if not rows or len({len(row) for row in rows}) > 1:
        raise InputError(f"{path}: has no rows of numbers, or rows of different lengths. Mend it.")
    sizes = {"NumWaves": len(rows[0]), "NumPoints": len(rows), "NumContrasts": len(rows)}
    for key, size in sizes.items():
        stated = header.get(key.casefold(), "")
        if stated.isdecimal() and int(stated) != size:
            raise InputError(f"{path}: /{key} is {stated}, but the matrix has {size}. Mend either.")
    if len(rows[0]) > limits.COEFFICIENTS:
        raise InputError(f"{path}: has more than {limits.COEFFICIENTS:,} columns. Use fewer.")
    return np.array(rows), header


def write_matrix(path: Path, matrix: Array, rows_key: str, names: Sequence[str] = ()) -> None:
    """Write a matrix in FSL's text format, with `names` as the names of its contrasts.

    `rows_key` is the header's key for the number of rows: NumPoints or NumContrasts.
    """
    header = [f"/ContrastName{n}\t{' '.join(name.split())}" for n, name in enumerate(names, 1)]
    header += [f"/NumWaves\t{matrix.shape[1]}", f"/{rows_key}\t{len(matrix)}", "/Matrix"]
    rows = (" ".join(f"{value:z.10g}" for value in row) for row in matrix.round(12).tolist())
    storage.write_text(path, "\n".join([*header, *rows]) + "\n")


def _parse_row(line: str, location: str) -> list[float]:
    """Return the numbers in a line, split at spaces or, if it has none, at commas."""
    has_spaces = re.search(r"\S\s+\S", line)
    words = re.split(r"\s*[,;]\s+|\s+", line.strip()) if has_spaces else line.split(",")
    try:
        numbers = [float(word.replace("−", "-")) for word in words]
    except ValueError:
        numbers = [np.nan]
    if not np.all(np.abs(numbers) < 1e100):  # which NaN and infinity also fail
        raise InputError(
            f"{location}: cannot read '{line.strip()[:60]}'. Write plain numbers with decimal "
            "points, parted by spaces, and leave none out."
        )
    return numbers


def _ids_of_rows(path: Path, rows: int, listed: list[str], included: list[str]) -> list[str]:
    """Return the ids that a design's `rows` stand for: all `listed` ones, or the `included`."""
    if rows == len(listed):
        return listed
    if rows == len(included):
        warn(f"{path}: its {rows} rows are taken to be those of the people who are not excluded.")
        return included
    raise InputError(
        f"{path}: has {rows} rows, but the sheet has {len(listed)} participants. Give it one row "
        "for each, in the sheet's order."
    )


def _require_size(path: Path, size: int, expected: int, item: str) -> None:
    """Refuse a file that does not have the `expected` numbers, one for each `item`."""
    if size != expected:
        raise InputError(
            f"{path}: has {size} numbers where it needs {expected}, one for each {item}. Check "
            "that the files are of one design."
        )
