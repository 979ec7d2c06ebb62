"""Reading each result's findings for the page, as far as it has room for them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.io import storage
from wmdrift.io.tables import read_table
from wmdrift.report.page.answers import Finding
from wmdrift.report.page.dots import dots
from wmdrift.report.page.viewer import Viewer
from wmdrift.report.people import Arrangement
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.individuals import DEVIANT
from wmdrift.statistics.model import Cells
from wmdrift.statistics.options import Options

_KEYS = ["contrast", "measure"]
_MAX_DOTS = 30_000
_MAX_FIGURES = 45
_MAX_SINGLES = 200
_Files = Sequence[Mapping[str, Path]]


def findings(
    results: list[list[str]],
    files: _Files,
    viewer: Viewer,
    contrasts: list[Contrast],
    cells: Cells,
    labels: Mapping[str, str],
) -> list[Finding]:
    """Return every test of every result, and add it to the viewer."""
    people = {one.name: Arrangement.of(one, cells, list(cells)) for one in contrasts}
    found, waiting, figures = [], [], 0
    for n, ((method, region), own) in enumerate(zip(results, files, strict=True)):
        clusters, limits = read_table(own["clusters"]), read_table(own["limits"]).set_index(_KEYS)
        tests, values = (
            read_table(own[name]).groupby(_KEYS) for name in ("tests", "cluster_values")
        )
        viewer.add_result(f"{method}: {region}", read_table(own["points"]), clusters["peak_point"])
        for test in storage.read_json(own["findings"])["tests"]:
            key = test["contrast"], test["measure"]
            shown = {own["figures"] / name: text for name, text in test.pop("figures").items()}
            figures += len(shown)
            one = Finding(
                method, region, **test,
                figures=shown if figures <= _MAX_FIGURES else {},
                clusters=clusters[(clusters[_KEYS] == key).all(axis=1)],
                detectable=limits["detectable"].get(key),
            )  # fmt: skip
            about = {"contrast": one.contrast, "label": one.label, "signed": one.signed}
            about |= {"measure": labels.get(one.measure, one.measure), "single": False}
            one.layer = viewer.add_layer(n, about, tests.get_group(key))
            found.append(one)
            if one.found:
                waiting += [
                    (rank, one, part["value"])
                    for rank, part in values.get_group(key).groupby("cluster")
                ]
    for _, one, column in sorted(waiting, key=lambda item: item[0])[
        : max(_MAX_DOTS // len(cells), 3)
    ]:
        label = labels.get(one.measure, one.measure)
        one.plots.append(dots(people[one.contrast], column.to_numpy(float), label))
    return found


def singles(
    results: list[list[str]],
    files: _Files,
    viewer: Viewer,
    groups: pd.Series,
    options: Options,
    labels: Mapping[str, str],
) -> list[dict[str, Any]]:
    """Return each scan's clusters by each region's first method; the reference group is last."""
    ids = sorted(groups.index, key=lambda who: (groups[who] == options.reference, who))[
        :_MAX_SINGLES
    ]
    panels = {who: {"who": who, "group": groups[who], "rows": [], "pictures": []} for who in ids}
    regions = [region for _, region in results]
    for n in sorted(map(regions.index, set(regions))) if options.reference else ():
        own, scores = files[n], storage.map_arrays(files[n]["scores"])
        table, order = (
            read_table(own["deviant"]).groupby("participant_id"),
            list(scores["participant_id"]),
        )
        for who, panel in panels.items():
            rows = table.get_group(who) if who in table.groups else table.head(0)
            if groups[who] != options.reference and ids.index(who) < _MAX_FIGURES:
                panel["pictures"] += own["singles"].joinpath(who).glob("glass.png")
            for measure, part in rows.groupby("measure", sort=False):
                z, p = (scores[f"{measure}_{kind}"][order.index(who)] for kind in "zp")
                test = pd.DataFrame(
                    {"effect": z, "t": z, "q": p, "significant": np.abs(z) >= DEVIANT}, dtype=float
                )
                about = {
                    "contrast": f"{who} against {options.reference}",
                    "label": "z",
                    "single": True,
                }
                about |= {"measure": labels.get(measure, measure), "signed": measure != "axis"}
                layer = (
                    viewer.add_layer(n, about, test) if groups[who] != options.reference else None
                )
                panel["rows"] += [(regions[n], layer, row) for row in part.head(3).itertuples()]
    return list(panels.values()) if options.reference else []
