"""The views of single scans, each against the reference group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.io import storage
from wmdrift.io.tables import read_table
from wmdrift.report.page.viewer import Viewer
from wmdrift.report.page.views import anchor
from wmdrift.results.region import Result
from wmdrift.statistics.individuals import DEVIANT

_MOST_SCANS = 200
_MOST_PICTURES = 40
_MOST_CLUSTERS = 3


@dataclass(frozen=True)
class SingleView:
    """One scan's `clusters` in one measure and region, as rows of individuals.tsv."""

    anchor: str
    who: str
    result: Result
    label: str
    layer: int | None
    clusters: list[Any]

    def entry(self) -> dict[str, Any]:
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
class Single:
    who: str
    group: str
    views: list[SingleView] = field(default_factory=list)
    pictures: list[Path] = field(default_factory=list)


def singles(
    results: Sequence[Result],
    groups: pd.Series,
    reference: str,
    labels: Mapping[str, str],
    viewer: Viewer | None,
) -> list[Single]:
    """Return each scan's deviant clusters in some results. The reference group comes last."""
    ids = sorted(groups.index, key=lambda who: (groups[who] == reference, who))[:_MOST_SCANS]
    scans, taken = [Single(who, groups[who]) for who in ids], set[str]()
    for result in results:
        scores = storage.map_arrays(result.home / "individuals.npz")
        table = read_table(result.home / "individuals.tsv").query("cluster <= @_MOST_CLUSTERS")
        row_of = {who: k for k, who in enumerate(scores["participant_id"])}
        peaks = table["peak_point"].tolist()[:2000]
        number = viewer.add_result(result.points, peaks, False) if viewer else 0
        for count, scan in enumerate(scans):
            is_member = scan.group == reference
            if not is_member and count < _MOST_PICTURES:
                scan.pictures.extend((result.home / "individuals" / scan.who).glob("*.png"))
            own = table[table["participant_id"] == scan.who]
            for measure, rows in own.groupby("measure", sort=False):
                z, p = (scores[f"{measure}_{kind}"][row_of[scan.who]] for kind in "zp")
                label = labels.get(measure, measure)
                layer = None
                if viewer and not is_member:
                    layer = _layer(viewer, number, z, p, measure, reference)
                name = anchor(["single", scan.who, result.region, measure], taken)
                scan.views.append(
                    SingleView(name, scan.who, result, label, layer, list(rows.itertuples()))
                )
    return scans


def _layer(viewer: Viewer, result: int, z: Any, p: Any, measure: str, reference: str) -> int | None:
    test = pd.DataFrame({"effect": z, "t": z, "q": p, "cluster": np.abs(z) >= DEVIANT}, dtype=float)
    ends = [f"{way} than in {reference}" * (measure != "axis") for way in ("lower", "higher")]
    about = {"label": "z", "signed": measure != "axis", "ends": ends, "statistic": "", "p": "p"}
    return viewer.add_layer(result, test, 1, **about)
