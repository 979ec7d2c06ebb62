"""These functions describe the cohort, in tables with a column for each group."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import pandas as pd

from wmdrift.core.errors import InputError, collect_warnings
from wmdrift.core.measures import COMMON, label
from wmdrift.io.tables import mean_and_sd, read_table
from wmdrift.report.findings import Finding
from wmdrift.report.wording import format_number
from wmdrift.statistics import covariates
from wmdrift.statistics.dates import read_dates
from wmdrift.statistics.model import Sheet

_CATEGORICAL_COLUMNS = ("sex", "gender", "site", "scanner")  # even if they are coded as numbers
_ALWAYS_SHOWN = ("age", *_CATEGORICAL_COLUMNS)
_MAX_LEVELS = 12

Row = tuple[str, list[str]]  # a label, and a cell for each group; the heading's label is empty


def demographics_rows(
    sheet: Sheet, representatives: dict[str, str], modelled: Collection[str]
) -> Iterator[Row]:
    """Yield the heading and the rows of the table of group sizes, demographics and covariates.

    A person counts once in each group, with the values of their first row in that group.
    """
    scan_groups = pd.Series({who: row.get("group", "all") for who, row in sheet.items()})
    scan_people = pd.Series(representatives)[scan_groups.index]
    is_repeat = pd.DataFrame({"group": scan_groups, "person": scan_people}).duplicated()
    person_groups = scan_groups[~is_repeat]
    groups = sorted(set(scan_groups))
    yield "", groups
    yield "People", [f"{(person_groups == group).sum():,}" for group in groups]
    if len(person_groups) < len(scan_groups):
        yield "Scans", [f"{(scan_groups == group).sum():,}" for group in groups]
    for column in dict.fromkeys(column for row in sheet.values() for column in row):
        if column == "group" or (column not in _ALWAYS_SHOWN and column not in modelled):
            continue
        texts = {who: sheet[who][column] for who in person_groups.index if column in sheet[who]}
        values = _parse_column(column, texts)
        by_group = [values.reindex(person_groups.index[person_groups == group]) for group in groups]
        if values.dtype == float and values.nunique() > 2 and column not in _CATEGORICAL_COLUMNS:
            yield f"{values.name or column}, mean ± SD (range)", list(map(_mean_sd_range, by_group))
        else:
            for level in values.value_counts().index[:_MAX_LEVELS].sort_values():
                level_name = f"{level:g}" if isinstance(level, float) else level
                matches = [group_values == level for group_values in by_group]
                cells = [f"{at_level.sum()} ({at_level.mean():.0%})" for at_level in matches]
                yield f"{column}: {level_name}", cells
        if len(values) < len(person_groups):
            yield (
                f"{column}: missing",
                [str(group_values.isna().sum()) for group_values in by_group],
            )


def mean_fa_rows(output: Path) -> Iterator[Row]:
    """Yield a row for each region, with each group's FA at the points of the primary method."""
    table = read_table(output / "tables/region_means.tsv").query("measure == 'fa'")
    for region, rows in table.groupby("region", sort=False):
        method = rows["method"].iloc[0]
        by_group = rows[rows["method"] == method].groupby("group")["mean"]
        cells = [mean_and_sd(scan_means) for _, scan_means in by_group]
        yield f"FA at the points of {method} in {region}", cells


def lesion_rows(table: pd.DataFrame) -> list[Row]:
    """Return a heading, and rows with each group's mean ± SD of each column of lesions.tsv."""
    groups = dict(list(table.groupby("group")))
    with_mask = [f"{scans['lesion_ml'].count()} of {len(scans)}" for scans in groups.values()]
    rows = [("", list(groups)), ("Scans with a mask", with_mask)]
    tissues = {"lesion": "in lesions", "nawm": "in other white matter"}
    for column in table.columns.drop(["participant_id", "group"]):
        measure, _, suffix = column.rpartition("_")
        if suffix == "ml":
            name = "Lesion volume (ml)"
        else:
            name = f"{label(measure, COMMON)} {tissues[suffix]}"
        cells = [
            " ± ".join(map(format_number, scans[column].agg(["mean", "std"])))
            for scans in groups.values()
        ]
        rows.append((name, [text.replace("n/a ± n/a", "n/a") for text in cells]))
    return rows


def left_out_scans(findings: Iterable[Finding]) -> dict[tuple[str, str], list[str]]:
    """Return the ids of the scans that were left out of some test, by analysis and reason.

    The scans of a third group are not listed for being absent from a test of two other groups.
    """
    left_out: dict[tuple[str, str], dict[str, None]] = {}
    for finding in findings:
        ids_by_reason = {
            reason: ids
            for reason, ids in finding.contrast.left_out.items()
            if "groups" not in reason
        }
        if finding.is_primary and finding.test.without_values:
            reason = f"no value for the tests of {finding.wording.measure_name}"
            ids_by_reason[reason] = finding.test.without_values
        for reason, ids in ids_by_reason.items():
            left_out.setdefault((finding.analysis, reason), {}).update(dict.fromkeys(ids))
    return {key: list(ids) for key, ids in left_out.items()}


def _parse_column(column: str, texts: dict[str, str]) -> pd.Series:
    """Parse a column's filled cells, given by id, as a model would read them.

    A column that no model reads may hold anything. If it cannot be parsed, its text is returned.
    """
    with collect_warnings():
        try:
            values = covariates.read_column(column, texts, categorical=False)
            dates = read_dates(column, {who: texts[who] for who in values})
            return pd.Series(values, name=f"{column}, years since the first" if dates else None)
        except InputError:
            return pd.Series(texts)


def _mean_sd_range(values: pd.Series) -> str:
    """Summarise values as "mean ± SD (minimum to maximum)"."""
    mean, sd, low, high = (
        format_number(x, ".3g" if abs(x) < 1000 else ",.0f")
        for x in values.agg(["mean", "std", "min", "max"])
    )
    return f"{mean} ± {sd} ({low} to {high})"
