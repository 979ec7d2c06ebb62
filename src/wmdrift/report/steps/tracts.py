"""Each participant's mean in each labelled tract, and the study's tests of those means."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.statistics import steps
from wmdrift.statistics.means import comparable_means
from wmdrift.statistics.model import Cells
from wmdrift.statistics.options import Options

_MEANS = ["participant_id", "method", "tract", "measure", "mean", "points"]
_Tracts = dict[str, tuple[Correspondences, Array]]  # by name: a result, and its points in the tract


def run(
    methods: list[str],
    measures: list[str],
    cells: Cells,
    options: dict[str, Any],
    correspondences: list[Path],
    points: list[Path],
    means: Path,
    tests: Path,
) -> None:
    """A tract that lies in several regions is read in the one that has most points there."""
    found: dict[str, _Tracts] = {method: {} for method in methods}
    for method, path, located in zip(
        methods, correspondences, map(read_table, points), strict=True
    ):
        result, own = load_correspondences(path), found[method]
        for (_, name), part in located[located["label"] > 0].groupby(["label", "anatomy"]):
            if name not in own or len(part) > len(own[name][1]):
                own[name] = result, part["point"].to_numpy()
    # Tracts have no neighbours, so there is nothing to blur, and no cluster to enhance.
    chosen = replace(Options.of(options), scales=(0,), variance_smoothing=0)
    chosen = replace(chosen, correction="fwe") if chosen.correction == "tfce" else chosen
    columns = ["method", "tract", *(name for name in steps.COLUMNS if name != "point")]
    rows, tested = [pd.DataFrame(columns=_MEANS)], [pd.DataFrame(columns=columns)]
    for method, tracts in ((method, tracts) for method, tracts in found.items() if tracts):
        table = pd.concat(_means(tracts)).assign(method=method)
        whole = _as_points(table, list(tracts), next(iter(tracts.values()))[0].participant_id)
        scalars = [name for name in measures if name in whole.scalars]
        rows.append(table[_MEANS])
        for _, (part,) in steps.tables([whole], cells, scalars, chosen):
            tested.append(part.assign(method=method, tract=list(tracts))[columns])
    write_table(means, rows)
    write_table(tests, tested)


def _means(tracts: _Tracts) -> Iterator[pd.DataFrame]:
    for name, (result, members) in tracts.items():
        for measure, values in result.scalars.items():
            inside = values[:, members]
            own = {"mean": comparable_means(inside), "points": np.isfinite(inside).sum(axis=1)}
            yield pd.DataFrame(own).assign(
                participant_id=result.participant_id, tract=name, measure=measure
            )


def _as_points(table: pd.DataFrame, tracts: list[str], ids: list[str]) -> Correspondences:
    """Make a point of each tract. Anyone who covers less than half of it has no value there."""
    most = table.groupby(["measure", "tract"])["points"].transform("max")
    table = table.assign(mean=table["mean"].where(2 * table["points"] >= most))
    scalars = {
        str(measure): part["mean"].to_numpy().reshape(len(tracts), len(ids)).T
        for measure, part in table.groupby("measure")
    }
    empty = np.zeros((len(ids), len(tracts), 3))
    return Correspondences(ids, empty[0], False, empty, empty, empty, empty[..., 0], scalars)
