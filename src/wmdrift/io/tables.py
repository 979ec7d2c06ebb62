"""Write and read result tables, which are TSV with `n/a` for a missing value.

Text that a spreadsheet would take for a formula is written with a leading apostrophe, which reading
removes.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.io import storage

_FORMULA_START = re.compile(r"^(?='*[=+\-@\t\r])")
_FORMULA_GUARD = re.compile(r"^'(?='*[=+\-@\t\r])")
_NEEDS_QUOTES = re.compile(r'[\t\r\n"]')
_ROWS_AT_ONCE = 50_000  # formatted at a time
_TEXT_COLUMNS = (
    *("participant_id", "group", "contrast", "measure", "region", "method", "flags", "anatomy"),
    *("tract", "tracts", "carried_by"),
)


def write_table(path: Path, parts: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Write one frame, or several with the same columns as they come."""
    with storage.atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        for number, frame in enumerate([parts] if isinstance(parts, pd.DataFrame) else parts):
            if number == 0:
                stream.write("\t".join(map(_quoted, frame)) + "\n")
            for start in range(0, len(frame), _ROWS_AT_ONCE):
                columns = [
                    _format_column(column)
                    for _, column in frame.iloc[start : start + _ROWS_AT_ONCE].items()
                ]
                stream.write("\n".join(map("\t".join, zip(*columns, strict=True))) + "\n")


def read_table(path: Path) -> pd.DataFrame:
    """Read a table that `write_table` wrote. Ids and other names stay text."""
    frame = pd.read_csv(
        path,
        sep="\t",
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=["n/a"],
    )
    for name in frame.columns.intersection(_TEXT_COLUMNS):
        frame[name] = _replaced(frame[name], _FORMULA_GUARD, "")
    return frame


def read_sheet_rows(path: Path) -> dict[str, dict[str, str]]:
    """Return the filled cells of a table as text, by participant and then by column."""
    frame = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    frame = frame.replace(_FORMULA_GUARD, "", regex=True)
    rows = frame.drop_duplicates("participant_id").set_index("participant_id").to_dict("index")
    return {
        who: {column: text for column, text in row.items() if text != "n/a"}
        for who, row in rows.items()
    }


def tract_members(points: pd.DataFrame) -> dict[str, Array]:
    """Return the sorted point numbers of each named tract in points.tsv. Tracts may overlap."""
    labelled = points[points["label"] > 0].sort_values("label", kind="stable")
    names = labelled["tracts"].str.split("; ") if "tracts" in labelled else labelled["anatomy"]
    pairs = labelled.assign(name=names).explode("name")
    return {name: np.sort(members["point"]) for name, members in pairs.groupby("name", sort=False)}


def mean_and_sd(values: pd.Series) -> str:
    """Return "mean ± SD" to three decimals, with n/a for a value that is undefined."""
    return f"{values.mean():.3f} ± {values.std():.3f}".replace("nan", "n/a")


def _format_column(column: Any) -> list[str]:
    """Return a column's cells as text.

    Floats are formatted in one call. This is kept in place of pandas's writer, because it saves
    over 3% of a whole study (benchmark part `libraries`).
    """
    if column.dtype in (np.float32, np.float64):
        return ("%.9g " * len(column) % tuple(column.tolist())).replace("nan", "n/a").split()
    if pd.api.types.is_bool_dtype(column):
        column = column.map({True: "true", False: "false"})
    elif not pd.api.types.is_numeric_dtype(column):
        column = _replaced(column, _FORMULA_START, "'")
    codes, values = pd.factorize(column)  # a missing value has the code -1, which picks "n/a"
    return np.array([*map(_quoted, values.tolist()), "n/a"], object)[codes].tolist()


def _quoted(value: object) -> str:
    """Return a value as text, in quotes if it holds a tab, a line break or a quote."""
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _replaced(column: Any, pattern: re.Pattern[str], new: str) -> Any:
    """Return a column in which the first match of `pattern` in each cell is replaced by `new`."""
    return column.map({text: pattern.sub(new, text, 1) for text in column.dropna().unique()})
