"""FSL's design files: design.mat and design.con, and design.grp and design.fts beside them."""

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

    The design has a row for each id that the sheet `listed`, or else for each that is `included`.
    """
    matrix, (weights, header) = read_matrix(matrix_file)[0], read_matrix(contrast_file)
    ids = _ids(matrix_file, len(matrix), listed, included)
    _require_size(contrast_file, weights.shape[1], matrix.shape[1], f"column of {matrix_file.name}")
    names = [header.get(f"contrastname{n}") or f"C{n}" for n in range(1, len(weights) + 1)]
    names = [name + f" ({n})" * (names.count(name) > 1) for n, name in enumerate(names, 1)]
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
            name = f"F{n}" + " (F-test)" * (f"F{n}" in names)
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
            rows.append(_numbers(line, f"{path}, line {number}"))
    if not rows or len({len(row) for row in rows}) > 1:
        raise InputError(f"{path}: has no rows of numbers, or rows of different lengths. Mend it.")
    sizes = {"NumWaves": len(rows[0]), "NumPoints": len(rows), "NumContrasts": len(rows)}
    for key, size in sizes.items():
        if (said := header.get(key.casefold(), "")).isdecimal() and int(said) != size:
            raise InputError(f"{path}: /{key} is {said}, but the matrix has {size}. Mend either.")
    if len(rows[0]) > limits.COEFFICIENTS:
        raise InputError(f"{path}: has more than {limits.COEFFICIENTS:,} columns. Use fewer.")
    return np.array(rows), header


def write_matrix(path: Path, matrix: Array, rows_key: str, names: Sequence[str] = ()) -> None:
    """Write a matrix under FSL's header, which counts its rows as NumPoints or NumContrasts."""
    header = [f"/ContrastName{n}\t{' '.join(name.split())}" for n, name in enumerate(names, 1)]
    header += [f"/NumWaves\t{matrix.shape[1]}", f"/{rows_key}\t{len(matrix)}", "/Matrix"]
    rows = (" ".join(f"{value:z.10g}" for value in row) for row in matrix.round(12).tolist())
    storage.write_text(path, "\n".join([*header, *rows]) + "\n")


def _numbers(line: str, place: str) -> list[float]:
    words = re.split(r"\s*[,;]\s+|\s+", line.strip()) if re.search(r"\S\s+\S", line) else None
    try:
        numbers = [float(word.replace("−", "-")) for word in words or line.split(",")]
    except ValueError:
        numbers = [np.nan]
    if not np.all(np.abs(numbers) < 1e100):
        raise InputError(
            f"{place}: cannot read '{line.strip()[:60]}'. Write plain numbers with decimal points, "
            "parted by spaces, and leave none out."
        )
    return numbers


def _ids(path: Path, rows: int, listed: list[str], included: list[str]) -> list[str]:
    if rows == len(listed):
        return listed
    if rows == len(included):
        warn(f"{path}: its {rows} rows are taken to be those of the people who are not excluded.")
        return included
    raise InputError(
        f"{path}: has {rows} rows, but the sheet has {len(listed)} participants. Give it one row "
        "for each, in the sheet's order."
    )


def _require_size(path: Path, size: int, wanted: int, what: str) -> None:
    if size != wanted:
        raise InputError(
            f"{path}: has {size} numbers where it needs {wanted}, one for each {what}. Check that "
            "the files are of one design."
        )
