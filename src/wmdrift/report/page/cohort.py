"""The tables with a column for each group, and who was left out of the tests."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import pandas as pd

from wmdrift.core.errors import InputError, collect_warnings
from wmdrift.core.measures import COMMON, label
from wmdrift.io.tables import mean_and_sd, read_table
from wmdrift.report.findings import Finding
from wmdrift.report.wording import number
from wmdrift.statistics import covariates
from wmdrift.statistics.dates import read_dates
from wmdrift.statistics.model import Sheet

_USUAL = ("age", "sex", "gender", "site", "scanner")
_MOST_LEVELS = 12


def first_table(
    cells: Sheet, representatives: dict[str, str], modelled: Collection[str]
) -> Iterator[tuple[str, list[str]]]:
    """Give a heading and then rows, with a cell for each group. People count by their first row."""
    group = pd.Series({who: row.get("group", "all") for who, row in cells.items()})
    first = group[
        ~pd.DataFrame(
            {"group": group, "person": pd.Series(representatives)[group.index]}
        ).duplicated()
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


def mean_fa(output: Path) -> Iterator[tuple[str, list[str]]]:
    """Give further rows: each group's FA in each region, by the region's first method."""
    table = read_table(output / "tables/region_means.tsv").query("measure == 'fa'")
    for region, rows in table.groupby("region", sort=False):
        method = rows["method"].iloc[0]
        by_group = rows[rows["method"] == method].groupby("group")["mean"]
        yield f"FA at the points of {method} in {region}", [mean_and_sd(own) for _, own in by_group]


def lesions(table: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Sum up lesions.tsv in a heading and rows."""
    groups = dict(list(table.groupby("group")))
    masked = [f"{own['lesion_ml'].count()} of {len(own)}" for own in groups.values()]
    rows = [("", list(groups)), ("Scans with a mask", masked)]
    places = {"ml": "Lesion volume (ml)", "lesion": "in lesions", "nawm": "in other white matter"}
    for column in table.columns.drop(["participant_id", "group"]):
        measure, _, place = column.rpartition("_")
        name = "" if place == "ml" else f"{label(measure, COMMON)} "
        cells = [
            " ± ".join(map(number, own[column].agg(["mean", "std"]))) for own in groups.values()
        ]
        rows.append((name + places[place], [text.replace("n/a ± n/a", "n/a") for text in cells]))
    return rows


def absences(findings: Iterable[Finding]) -> dict[tuple[str, str], list[str]]:
    """Return the scans that some test lacks, by analysis and reason.

    That a pair of groups is tested without a third is no absence.
    """
    absent: dict[tuple[str, str], dict[str, None]] = {}
    for one in findings:
        reasons = {why: ids for why, ids in one.contrast.left_out.items() if "groups" not in why}
        if one.is_primary and one.test.without_values:
            reasons[f"no value for the tests of {one.words.name}"] = one.test.without_values
        for reason, ids in reasons.items():
            absent.setdefault((one.analysis, reason), {}).update(dict.fromkeys(ids))
    return {key: list(ids) for key, ids in absent.items()}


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
