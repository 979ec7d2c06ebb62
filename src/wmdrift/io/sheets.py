"""Read tables as people save them, in TSV, CSV or xlsx, with every cell as text."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from wmdrift.core import limits
from wmdrift.core.errors import InputError, suggest
from wmdrift.core.names import column_key, composed, name_faults
from wmdrift.io import missing
from wmdrift.io.text import read_text, require_file

Rows = Iterator[tuple[int, list[str]]]  # each row's number, from 1, and its cells

_MAX_HEADER_ROW = 100  # the header must be among so many first rows
_SAMPLE_CHARACTERS = 99_999  # the start of a text, in which separators are looked for
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_ZIP_MAGIC = b"PK\x03\x04"  # an .xlsx file is a zip archive
# Spaces and zero-width characters at either end of a cell.
_PADDING = re.compile(
    r"^[\s\u200b-\u200f\u2060]+|(?<![\s\u200b-\u200f\u2060])[\s\u200b-\u200f\u2060]+$"
)


def read_table(path: Path, key: str) -> tuple[list[str], dict[int, dict[str, str]]]:
    """Return the column names, and by row number the cells that are not certainly missing.

    The header is the first row that has the column `key`; anything above it is a title.
    """
    require_file(path, limits.SHEET_BYTES)
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == _OLD_EXCEL_MAGIC:
        raise InputError(f"{path}: is an old or locked Excel file. Save it as .xlsx or CSV.")
    candidates = _rows_by_worksheet(path) if magic == _ZIP_MAGIC else _rows_by_separator(path)
    with_header = {}
    other_names = []
    for candidate, rows in candidates.items():
        for _, cells in itertools.islice(rows, _MAX_HEADER_ROW):
            names = [
                column_key(_PADDING.sub("", cell).lstrip("#")) if cell else "" for cell in cells
            ]
            if key in names:
                with_header[candidate] = names, rows
                break
            other_names += names[: limits.SHEET_COLUMNS]
    if not with_header:
        suggestion = suggest(key, [name for name in other_names if name] or [""])
        closest = suggestion.partition("Did you mean ")[2].removesuffix("?")
        raise InputError(
            f"{path}: has no header with the column '{key}'. "
            + (f"Should {closest} be that? " if closest else "")
            + "Name the columns in one row, and separate them with tabs, commas or semicolons."
        )
    if len(with_header) > 1 and magic.startswith(b"PK"):
        worksheets = ", ".join(with_header)
        raise InputError(
            f"{path}: the worksheets {worksheets} all list participants. Keep one of them."
        )
    # Of several separators that give a header, the one that gives the most columns is taken.
    names, rows = max(with_header.values(), key=lambda table: len(table[0]))
    return _read_body(path, key, names, rows)


def _read_body(
    path: Path, key: str, names: list[str], rows: Rows
) -> tuple[list[str], dict[int, dict[str, str]]]:
    """Return the named columns, and the filled cells of each row below the header `names`.

    Empty rows are skipped, and so are comments, which are a lone first cell that starts with #.
    """
    columns = [name for name in names if name]
    if len(columns) > limits.SHEET_COLUMNS:
        raise InputError(f"{path}: is past the limit of {limits.SHEET_COLUMNS} columns. Drop some.")
    if repeated := sorted({name for name in columns if columns.count(name) > 1}):
        raise InputError(f"{path}: has the column '{repeated[0]}' twice. Keep or rename one.")
    width = names.index(columns[-1]) + 1
    body: dict[int, dict[str, str]] = {}
    for number, raw in rows:
        cells = [_PADDING.sub("", cell) if cell else "" for cell in raw] if any(raw) else []
        if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {number}: has more cells than the header has names. Name every "
                "column, and put a cell that holds the separator, such as 71,5, in quotes."
            )
        if len(body) == limits.SHEET_ROWS:
            raise InputError(f"{path}: is past the limit of {limits.SHEET_ROWS:,} rows. Split it.")
        pairs = zip(names, cells, strict=False)
        body[number] = {
            name: cell for name, cell in pairs if name and not _is_blank(cell, name == key)
        }
    return columns, body


def _is_blank(cell: str, is_key: bool) -> bool:
    """Say whether a cell is missing. In the key column, a word such as nan is someone's id."""
    return missing.certainly(cell) and not (is_key and cell.isalpha())


def _rows_by_separator(path: Path) -> dict[str, Rows]:
    """Return a lazy reader of a text file's rows for each separator that the file may use."""
    text = read_text(path, limits.SHEET_BYTES)
    sample = text[:_SAMPLE_CHARACTERS]
    separators = ["\t", *(mark for mark in ";,|" if mark in sample)]
    if path.suffix == ".txt" and not re.search(r"(?m)^(?!#).*[\t;,|]", sample):
        separators = [" "]  # as in TractSeg's subjects.txt
    if (
        text.count("\n") > limits.SHEET_LINES
        or max(map(text.count, separators)) > limits.SHEET_CELLS
    ):
        raise InputError(
            f"{path}: is past the limit of {limits.SHEET_LINES:,} lines or {limits.SHEET_CELLS:,} "
            "cells, empty ones included. Save only the rows and columns that you need."
        )

    def lines(separator: str) -> Iterator[str]:
        for number, line in enumerate(io.StringIO(text), 1):
            if line.count(separator) > limits.SHEET_WIDTH:
                raise InputError(
                    f"{path}, row {number}: is past the limit of {limits.SHEET_WIDTH:,} cells, "
                    "empty ones included. Save only the columns that you need."
                )
            yield line

    def rows(separator: str) -> Rows:
        reader = csv.reader(lines(separator), delimiter=separator, skipinitialspace=True)
        width = 0
        number = 1
        try:
            for cells in reader:
                width = max(width, len(cells))
                # A cell with a line break and a whole row's separators has swallowed a row.
                if width > 1 and any("\n" in c and c.count(separator) >= width - 1 for c in cells):
                    raise csv.Error("a quote is not closed")
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f'{path}, row {number}: {error}. Close or remove its ".') from None

    return {separator: rows(separator) for separator in separators}


def _rows_by_worksheet(path: Path) -> dict[str, Rows]:
    """Return a lazy reader of the rows of each visible worksheet, by its title."""
    import openpyxl

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path}: is damaged or not an .xlsx workbook ({error}). Save it again.")

    def rows(values: Any, formulas: Any) -> Rows:
        values.reset_dimensions()  # some writers state a wrong size
        formulas.reset_dimensions()
        try:
            for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
                yield number, list(_cell_texts(path, *pair))
        except InputError:
            raise
        except Exception as error:  # the XML parsers raise many kinds
            raise damaged(error) from None

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > 2 * limits.SHEET_BYTES:
            raise ValueError(f"it unpacks to {size // 2**20} MiB, past the limit")
        with warnings.catch_warnings(action="ignore"):
            value_book, formula_book = [
                openpyxl.load_workbook(
                    io.BytesIO(path.read_bytes()), read_only=True, data_only=data_only
                )
                for data_only in (True, False)
            ]
    except Exception as error:
        raise damaged(error) from None
    return {
        values.title: rows(values, formulas)
        for values, formulas in zip(value_book.worksheets, formula_book.worksheets, strict=True)
        if values.sheet_state == "visible"
    }


def _cell_texts(path: Path, values: Iterable[Any], formulas: Iterable[Any]) -> Iterator[str]:
    """Yield a row's cells as the spreadsheet shows them, so that 7 in the format 000 is 007."""
    for cell, formula in zip(values, formulas, strict=True):
        value = cell.value
        if value is None and formula.data_type == "f" and cell.data_type != "str":
            raise InputError(
                f"{path}: the formula in cell {formula.coordinate} has no saved result. Open and "
                "save the workbook in a spreadsheet program, or type the value."
            )
        if type(value) in (int, float) and float(value).is_integer():
            padded = re.fullmatch(r'(?:"([^"]*)")?(0+)', cell.number_format or "")
            prefix = (padded[1] or "") if padded else ""
            digits = len(padded[2]) if padded else 1
            value = f"{prefix}{int(value):0{digits}d}"
        yield "" if value is None else str(value)


def locate(text: str, folder: Path) -> Path:
    """Return the path that `text` names relative to `folder`, even if typed on another system.

    Backslashes and both Unicode normal forms are tried, and the first spelling that exists is
    taken.
    """
    if "\0" in text:
        raise InputError(f"the path {text!r} holds a null character. Type it again.")
    spellings = [text, text.replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
    paths = [folder / spelling for spelling in dict.fromkeys(spellings)]
    if text.startswith("~/"):
        paths = [Path(text).expanduser()]
    return paths[0] if len(paths) == 1 else next((p for p in paths if p.exists()), paths[0])


def participant_ids(
    path: Path, rows: dict[int, dict[str, str]], faults: list[str]
) -> dict[int, str]:
    """Return the participants' ids by row number.

    A message is added to `faults` for each id that is missing or cannot name a folder.
    """
    ids = {n: composed(row["participant_id"]) for n, row in rows.items() if "participant_id" in row}
    faults += [f"{path}, row {n}: has no participant_id. Fill it in." for n in rows if n not in ids]
    faults += [f"{path}: {fault}" for fault in name_faults("participant_id", ids.values())]
    if not rows:
        raise InputError(f"{path}: lists no participant. Add a row for each.")
    return ids
