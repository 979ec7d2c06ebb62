"""These views show single scans, each compared with the reference group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.io import storage
from wmdrift.io.tables import read_table
from wmdrift.report.page.viewer import Viewer
from wmdrift.report.page.views import unique_anchor
from wmdrift.results.region import Result
from wmdrift.statistics.individuals import DEVIANT_Z

_MAX_SCANS = 200
_MAX_PICTURED_SCANS = 40
_MAX_CLUSTERS = 3  # of one scan, measure and region
_MAX_PEAKS = 2000  # of one region, that the viewer shows in the voxels that they lie in


@dataclass(frozen=True)
class SingleScanView:
    """A view shows one scan's `clusters` in one measure and region, as rows of individuals.tsv.

    Links point to its `anchor`. `layer` is the number of its layer in the viewer, if it has one.
    """

    anchor: str
    who: str
    result: Result
    label: str
    layer: int | None
    clusters: list[Any]

    def script_entry(self) -> dict[str, Any]:
        """Return what views.js needs to offer the view, and to find its peaks."""
        return {
            "id": self.anchor,
            "analysis": "single scans",
            "contrast": self.who,
            "measure": self.label,
            "result": f"{self.result.method} in {self.result.region}",
            "layer": self.layer,
            "peaks": [[row.x, row.y, row.z] for row in self.clusters],
        }


@dataclass(frozen=True)
class SingleScan:
    """A single scan has a view for each measure and region in which it deviates, and pictures."""

    who: str
    group: str
    views: list[SingleScanView] = field(default_factory=list)
    pictures: list[Path] = field(default_factory=list)


def single_scans(
    results: Sequence[Result],
    groups: pd.Series,
    reference_group: str,
    labels: Mapping[str, str],
    viewer: Viewer | None,
) -> list[SingleScan]:
    """Return each scan with its deviant clusters in some results, and add its maps to the viewer.

    The scans of the reference group come last, and get neither pictures nor layers.
    """
    ids = sorted(groups.index, key=lambda who: (groups[who] == reference_group, who))[:_MAX_SCANS]
    scans = [SingleScan(who, groups[who]) for who in ids]
    used_anchors: set[str] = set()
    for result in results:
        scores = storage.map_arrays(result.points_folder / "individuals.npz")
        clusters = read_table(result.points_folder / "individuals.tsv").query(
            "cluster <= @_MAX_CLUSTERS"
        )
        row_of = {who: k for k, who in enumerate(scores["participant_id"])}
        peaks = clusters["peak_point"].tolist()[:_MAX_PEAKS]
        result_number = viewer.add_result(result.points, peaks, is_skeleton=False) if viewer else 0
        for n, scan in enumerate(scans):
            is_member = scan.group == reference_group
            if not is_member and n < _MAX_PICTURED_SCANS:
                scan.pictures.extend(
                    (result.points_folder / "individuals" / scan.who).glob("*.png")
                )
            scan_clusters = clusters[clusters["participant_id"] == scan.who]
            for measure, rows in scan_clusters.groupby("measure", sort=False):
                z = scores[f"{measure}_z"][row_of[scan.who]]
                p = scores[f"{measure}_p"][row_of[scan.who]]
                label = labels.get(measure, measure)
                layer = None
                if viewer and not is_member:
                    layer = _add_z_layer(viewer, result_number, z, p, measure, reference_group)
                anchor = unique_anchor(["single", scan.who, result.region, measure], used_anchors)
                scan.views.append(
                    SingleScanView(anchor, scan.who, result, label, layer, list(rows.itertuples()))
                )
    return scans


def _add_z_layer(
    viewer: Viewer, result_number: int, z: Any, p: Any, measure: str, reference_group: str
) -> int | None:
    """Add one scan's z and p (M,) to the viewer, and return the layer's number, if it fits."""
    columns = {"effect": z, "t": z, "q": p, "cluster": np.abs(z) >= DEVIANT_Z}
    signed = measure != "axis"
    end_labels = ["", ""]
    if signed:
        end_labels = [f"lower than in {reference_group}", f"higher than in {reference_group}"]
    legend = {"label": "z", "signed": signed, "ends": end_labels, "statistic": "", "p": "p"}
    return viewer.add_layer(result_number, pd.DataFrame(columns, dtype=float), 1, **legend)
