"""Result tables: TSV with `n/a` for missing, in which users' text cannot act as a formula."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.io import storage

_FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")
_GUARDED = re.compile(r"^'(?='*[=+\-@\t\r])")
_SPECIAL = re.compile(r'[\t\r\n"]')
_ROWS = 50_000  # formatted at a time
_TEXT = (
    *("participant_id", "group", "contrast", "measure", "region", "method", "flags", "anatomy"),
    *("tract", "tracts", "carried_by"),
)


def write_table(path: Path, parts: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Write one frame, or several with the same columns as they come."""
    with storage.atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        for number, frame in enumerate([parts] if isinstance(parts, pd.DataFrame) else parts):
            if not number:
                stream.write("\t".join(map(_quoted, frame)) + "\n")
            for start in range(0, len(frame), _ROWS):
                columns = [_cells(own) for _, own in frame.iloc[start : start + _ROWS].items()]
                stream.write("\n".join(map("\t".join, zip(*columns, strict=True))) + "\n")


def read_table(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(
        path, sep="\t", dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=["n/a"]
    )
    for name in frame.columns.intersection(_TEXT):
        frame[name] = _replaced(frame[name], _GUARDED, "")
    return frame


def read_sheet_rows(path: Path) -> dict[str, dict[str, str]]:
    """Return the filled cells of a table as text, by participant and then by column."""
    frame = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False).replace(
        _GUARDED, "", regex=True
    )
    rows = frame.drop_duplicates("participant_id").set_index("participant_id").to_dict("index")
    return {who: {c: text for c, text in row.items() if text != "n/a"} for who, row in rows.items()}


def tract_members(points: pd.DataFrame) -> dict[str, Array]:
    """Return the points of each named tract in points.tsv. Tracts may overlap."""
    named = points[points["label"] > 0].sort_values("label", kind="stable")
    names = named["tracts"].str.split("; ") if "tracts" in named else named["anatomy"]
    pairs = named.assign(name=names).explode("name")
    return {name: np.sort(own["point"]) for name, own in pairs.groupby("name", sort=False)}


def mean_and_sd(values: pd.Series) -> str:
    return f"{values.mean():.3f} ± {values.std():.3f}".replace("nan", "n/a")


def _cells(column: Any) -> list[str]:
    """Format a whole column in one call, which is several times as fast as pandas's writer."""
    if column.dtype in (np.float32, np.float64):
        return ("%.9g " * len(column) % tuple(column.tolist())).replace("nan", "n/a").split()
    if pd.api.types.is_bool_dtype(column):
        column = column.map({True: "true", False: "false"})
    elif not pd.api.types.is_numeric_dtype(column):
        column = _replaced(column, _FORMULA, "'")
    codes, values = pd.factorize(column)
    return np.array([*map(_quoted, values.tolist()), "n/a"], object)[codes].tolist()


def _quoted(value: object) -> str:
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if _SPECIAL.search(text) else text


def _replaced(column: Any, pattern: re.Pattern[str], new: str) -> Any:
    return column.map({text: pattern.sub(new, text, 1) for text in column.dropna().unique()})
