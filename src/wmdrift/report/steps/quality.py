"""This step ranks the participants by the quality of their scans and of their matches."""

from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core.arrays import scan_chunks
from wmdrift.core.errors import warn
from wmdrift.fields.regions import Region
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.prepare.cohort import oddities
from wmdrift.prepare.ranking import FAILED, rank

_MAX_WARNINGS = 20


def run(
    groups: dict[str, str],
    rois: dict[str, Region],
    scans: list[Path],
    overlays: list[Path],
    table: Path,
    records: dict[str, list[Path]] | None = None,
    fit_errors: dict[str, Path] | None = None,
    readings: dict[str, Path] | None = None,
) -> None:
    """Gather each participant's quality measures into one ranked table.

    Each region has the `records` of the participants' point sets and their `fit_errors`. In a
    compact study it has only its primary method's `readings`. Flagged participants get a warning.
    """
    scan_rows, summaries = [], {}
    for (who, group), scan, overlay in zip(groups.items(), scans, overlays, strict=True):
        scan_record = storage.read_json(scan)
        summaries[who] = scan_record["summary"]
        counts = {
            "voxels_left_out": scan_record["left_out"],
            "voxels_capped": scan_record["capped"],
        }
        identity = {"participant_id": who, "group": group}
        scan_rows.append(identity | storage.read_json(overlay) | counts)
    by_region = {name: _quality_of_readings(path) for name, path in (readings or {}).items()}
    for name, errors in (fit_errors or {}).items():
        point_sets = pd.DataFrame(map(storage.read_json, (records or {})[name]))
        by_region[name] = point_sets.join(read_table(errors).drop(columns="participant_id"))
    tables = [pd.DataFrame(scan_rows).assign(region=name).join(by_region[name]) for name in rois]
    whole_brain = [name for name, roi in rois.items() if list(roi) == ["fa_threshold"]]
    flags = [(who, oddity.flag) for oddity in oddities(summaries, groups) for who in oddity.ids]
    misoriented = [who for who, summary in summaries.items() if summary["pose"]]
    ranked = rank(pd.concat(tables, ignore_index=True), flags, whole_brain, misoriented)
    ranked = ranked[[*ranked.columns.drop(list(FAILED)), *FAILED]]  # released columns stay first
    write_table(table, ranked)
    for row in ranked.dropna(subset="flags").head(_MAX_WARNINGS).itertuples():
        warn(f"participant '{row.participant_id}', {row.region}: {row.flags}. See the report.")


def _quality_of_readings(path: Path) -> pd.DataFrame:
    """Return each participant's coverage and mean FA at a method's points, with no fit errors.

    `left_right` is the share of their axes whose largest component is along x.
    """
    correspondences = load_correspondences(path)
    point_count = len(correspondences.points)
    chunks = []
    for scans in scan_chunks(len(correspondences), point_count):
        fa = correspondences.scalars["fa"][scans]
        axis = np.abs(correspondences.spatial.aligned_axis[scans])
        with_fa = np.isfinite(fa).sum(axis=1)
        with_axis = np.isfinite(axis[..., 0]).sum(axis=1)
        along_x = np.sum(axis[..., 0] >= np.maximum(axis[..., 1], axis[..., 2]), axis=1)
        columns = {
            "points": with_fa,
            "coverage": with_fa / point_count,
            "mean_fa": np.nansum(fa, axis=1) / np.where(with_fa, with_fa, np.nan),
            "left_right": along_x / np.where(with_axis, with_axis, np.nan),
        }
        chunks.append(pd.DataFrame(columns))
    table = pd.concat(chunks, ignore_index=True)
    return table.assign(msd=np.nan, angle_error=np.nan, fa_rmse=np.nan, supported=table["coverage"])
