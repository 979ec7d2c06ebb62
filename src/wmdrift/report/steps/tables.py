"""These steps write tables with rows for each participant."""

from pathlib import Path

import pandas as pd

from wmdrift.io.archives import load_correspondences, load_points
from wmdrift.io.tables import read_table, write_table
from wmdrift.statistics.fit_errors import residuals
from wmdrift.statistics.means import comparable_means

COLUMNS = ["participant_id", "group", "method", "region", "measure", "mean", "points"]


def region_means(
    groups: dict[str, str],
    results: list[list[str]],
    scalars: list[str],
    correspondences: list[Path],
    table: Path,
) -> None:
    """Tabulate each participant's mean of each scalar over a method's points in a region."""
    rows = []
    for (method, region), path in zip(results, correspondences, strict=True):
        cohort = load_correspondences(path)
        means = {
            name: comparable_means(values)
            for name, values in cohort.scalars.items()
            if name in scalars
        }
        for k, who in enumerate(cohort.participant_id):
            for measure, (mean, count) in means.items():
                rows.append((who, groups[who], method, region, measure, mean[k], count[k]))
    write_table(table, pd.DataFrame(rows, columns=COLUMNS))


def participants(sheet: dict[str, dict[str, str]], table: Path) -> None:
    """Write the sheet's groups and covariates, for later studies that compare people with these."""
    write_table(table, pd.DataFrame([{"participant_id": who} | row for who, row in sheet.items()]))


def fit_errors(ids: list[str], correspondences: Path, points: list[Path], table: Path) -> None:
    """Tabulate how closely a method's readings follow the point sets of the participants `ids`."""
    cohort = load_correspondences(correspondences)
    rows = [
        {"participant_id": who} | residuals(cohort.reading(k), load_points(point_file)).summary()
        for who, k, point_file in zip(ids, cohort.rows(ids), points, strict=True)
    ]
    write_table(table, pd.DataFrame(rows))


def join(parts: list[Path], table: Path) -> None:
    """Write the rows of several tables as one."""
    write_table(table, map(read_table, parts))
