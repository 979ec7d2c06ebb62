"""Rank the participants by the quality of their scans and of their matches."""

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
    compact study it has only its first method's `readings`.
    """
    shared, summaries = [], {}
    for (who, group), scan, overlay in zip(groups.items(), scans, overlays, strict=True):
        read = storage.read_json(scan)
        summaries[who] = read["summary"]
        counts = {"voxels_left_out": read["left_out"], "voxels_capped": read["capped"]}
        shared.append({"participant_id": who, "group": group} | storage.read_json(overlay) | counts)
    measured = {name: _of_readings(path) for name, path in (readings or {}).items()}
    for name, errors in (fit_errors or {}).items():
        own = pd.DataFrame(map(storage.read_json, (records or {})[name]))
        measured[name] = own.join(read_table(errors).drop(columns="participant_id"))
    parts = [pd.DataFrame(shared).assign(region=name).join(measured[name]) for name in rois]
    broad = [name for name, roi in rois.items() if list(roi) == ["fa_threshold"]]
    odd = [(who, one.flag) for one in oddities(summaries, groups) for who in one.ids]
    turned = [who for who, own in summaries.items() if own["pose"]]
    ranked = rank(pd.concat(parts, ignore_index=True), odd, broad, turned)
    ranked = ranked[[*ranked.columns.drop(list(FAILED)), *FAILED]]  # released columns stay first
    write_table(table, ranked)
    for row in ranked.dropna(subset="flags").head(20).itertuples():
        warn(f"participant '{row.participant_id}', {row.region}: {row.flags}. See the report.")


def _of_readings(path: Path) -> pd.DataFrame:
    """Return each participant's coverage and means at a method's points, with no fit errors."""
    found, parts = load_correspondences(path), []
    for scans in scan_chunks(len(found), len(found.points)):
        fa, axis = found.scalars["fa"][scans], np.abs(found.spatial.aligned_axis[scans])
        points, directed = np.isfinite(fa).sum(axis=1), np.isfinite(axis[..., 0]).sum(axis=1)
        across = np.sum(axis[..., 0] >= np.maximum(axis[..., 1], axis[..., 2]), axis=1)
        columns = {"points": points, "coverage": points / len(found.points)}
        columns["mean_fa"] = np.nansum(fa, axis=1) / np.where(points, points, np.nan)
        columns["left_right"] = across / np.where(directed, directed, np.nan)
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(msd=np.nan, angle_error=np.nan, fa_rmse=np.nan, supported=table["coverage"])
