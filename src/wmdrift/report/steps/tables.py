"""Tables with a row for each participant."""

from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core.errors import warn
from wmdrift.core.regions import Region
from wmdrift.core.residuals import residuals
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences, load_points
from wmdrift.io.tables import read_table, write_table
from wmdrift.prepare.cohort import oddities
from wmdrift.prepare.ranking import FAILED, rank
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
        found = load_correspondences(path)
        listed = {name: values for name, values in found.scalars.items() if name in scalars}
        means = {measure: comparable_means(values) for measure, values in listed.items()}
        for k, who in enumerate(found.participant_id):
            for measure, values in listed.items():
                count = np.isfinite(values[k]).sum()
                rows.append((who, groups[who], method, region, measure, means[measure][k], count))
    write_table(table, pd.DataFrame(rows, columns=COLUMNS))


def participants(cells: dict[str, dict[str, str]], table: Path) -> None:
    """Keep the groups and covariates, for studies that compare new people with these."""
    write_table(table, pd.DataFrame([{"participant_id": who} | row for who, row in cells.items()]))


def fit_errors(correspondences: Path, points: list[Path], table: Path) -> None:
    """Tabulate how closely a method's readings follow each participant's own points."""
    found = load_correspondences(correspondences)
    rows = [
        {"participant_id": who} | residuals(found.reading(k), load_points(points[k])).summary()
        for k, who in enumerate(found.participant_id)
    ]
    write_table(table, pd.DataFrame(rows))


def quality(
    groups: dict[str, str],
    rois: dict[str, Region],
    scans: list[Path],
    overlays: list[Path],
    regions: list[Path],
    fit_errors: list[Path],
    table: Path,
) -> None:
    """Gather each participant's quality measures into one ranked table.

    `regions` runs through the participants for one region after another.
    """
    shared, summaries = [], {}
    for (who, group), scan, overlay in zip(groups.items(), scans, overlays, strict=True):
        read = storage.read_json(scan)
        summaries[who] = read["summary"]
        counts = {"voxels_left_out": read["left_out"], "voxels_capped": read["capped"]}
        shared.append({"participant_id": who, "group": group} | storage.read_json(overlay) | counts)
    parts, records = [], map(storage.read_json, regions)
    for name, errors in zip(rois, fit_errors, strict=True):
        own = pd.DataFrame([row | {"region": name} | next(records) for row in shared])
        parts.append(own.join(read_table(errors).drop(columns="participant_id")))
    broad = [name for name, roi in rois.items() if list(roi) == ["fa_threshold"]]
    odd = [(who, one.flag) for one in oddities(summaries, groups) for who in one.ids]
    turned = [who for who, own in summaries.items() if own["pose"]]
    ranked = rank(pd.concat(parts, ignore_index=True), odd, broad, turned)
    ranked = ranked[[*ranked.columns.drop(list(FAILED)), *FAILED]]  # released columns stay first
    write_table(table, ranked)
    for row in ranked.dropna(subset="flags").head(20).itertuples():
        warn(f"participant '{row.participant_id}', {row.region}: {row.flags}. See the report.")
