"""The usual first table of a paper."""

from collections.abc import Collection, Iterator

import pandas as pd

from wmdrift.core.errors import InputError, collect_warnings
from wmdrift.report.page.render import number
from wmdrift.statistics import covariates
from wmdrift.statistics.dates import read_dates
from wmdrift.statistics.model import Cells

_USUAL = ("age", "sex", "gender", "site", "scanner")
_MOST_LEVELS = 12


def first_table(
    cells: Cells, leads: dict[str, str], modelled: Collection[str]
) -> Iterator[tuple[str, list[str]]]:
    """Give a heading and then rows, with a cell for each group. People count by their first row."""
    group = pd.Series({who: row.get("group", "all") for who, row in cells.items()})
    first = group[
        ~pd.DataFrame({"group": group, "person": pd.Series(leads)[group.index]}).duplicated()
    ]
    names = sorted(set(group))
    yield "", names
    yield "People", [f"{(first == name).sum():,}" for name in names]
    if len(first) < len(group):
        yield "Scans", [f"{(group == name).sum():,}" for name in names]
    present = dict.fromkeys(column for row in cells.values() for column in row)
    for column in (c for c in present if c != "group" and (c in _USUAL or c in modelled)):
        values = _read(
            column, {who: cells[who][column] for who in first.index if column in cells[who]}
        )
        parts = [values.reindex(first.index[first == name]) for name in names]
        if values.dtype == float and values.nunique() > 2 and column not in _USUAL[1:]:
            yield f"{values.name or column}, mean ± SD (range)", list(map(_spread, parts))
        else:
            for level in values.value_counts().index[:_MOST_LEVELS].sort_values():
                shown = f"{level:g}" if isinstance(level, float) else level
                yield (
                    f"{column}: {shown}",
                    [f"{(p == level).sum()} ({(p == level).mean():.0%})" for p in parts],
                )
        if len(values) < len(first):
            yield f"{column}: missing", [str(part.isna().sum()) for part in parts]


def _read(column: str, filled: dict[str, str]) -> pd.Series:
    """A column that no model reads may hold anything, and is then shown as it is."""
    with collect_warnings():
        try:
            values = covariates.read_column(column, filled, categorical=False)
            is_time = read_dates(column, {who: filled[who] for who in values})
            return pd.Series(values, name=f"{column}, years since the first" if is_time else None)
        except InputError:
            return pd.Series(filled)


def _spread(values: pd.Series) -> str:
    mean, sd, low, high = (
        number(x, ".3g" if abs(x) < 1000 else ",.0f")
        for x in values.agg(["mean", "std", "min", "max"])
    )
    return f"{mean} ± {sd} ({low} to {high})"
