"""Each participant's mean in each labelled tract, and an analysis of those means."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.errors import warn
from wmdrift.core.measures import JOINT
from wmdrift.core.points import Points
from wmdrift.io.archives import load_correspondences, load_regions
from wmdrift.io.tables import read_table, tract_members, write_table
from wmdrift.statistics import design, inference
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.means import comparable_means
from wmdrift.statistics.model import Sheet

_MEAN_COLUMNS = ["participant_id", "method", "tract", "measure", "mean", "points"]
_TEST_COLUMNS = ["method", "tract", "contrast", "measure", *inference.TEST_COLUMNS]
_Tracts = dict[str, tuple[Correspondences, Array]]  # by name: a region, and its points in the tract


def tabulate(
    methods: list[str],
    scalars: list[str],
    correspondences: list[Path],
    points: list[Path],
    means: Path,
) -> None:
    """Write the means of the `scalars`. `methods` names the method of each file."""
    rows = [pd.DataFrame(columns=_MEAN_COLUMNS)]
    for method, tracts in _tracts(methods, correspondences, points).items():
        for tract, (region, members) in tracts.items():
            for measure in (name for name in region.scalars if name in scalars):
                own = comparable_means(region.scalars[measure], members)
                row = region.participant_id, method, tract, measure, *own
                rows.append(pd.DataFrame(dict(zip(_MEAN_COLUMNS, row, strict=True))))
    write_table(means, rows)


def run(
    methods: list[str],
    measures: dict[str, list[str]],
    sheet: Sheet,
    settings: dict[str, Any],
    correspondences: list[Path],
    points: list[Path],
    tests: Path,
    asymmetry: Sequence[Path] = (),
) -> None:
    """Test the means of those of each method's `measures` that are scalars."""
    analysis, rows = Analysis.of(settings), [pd.DataFrame(columns=_TEST_COLUMNS)]
    for method, tracts in _tracts(methods, correspondences, points, asymmetry).items():
        means = _as_points(tracts, {*measures[method], *(analysis.joint or ()), *analysis.maps})
        rows += _tests(method, means, measures[method], sheet, analysis)
    write_table(tests, rows)


def of_protocol(
    protocol: str,
    measures: list[str],
    sheet: Sheet,
    settings: dict[str, Any],
    stored: Path,
    tests: Path,
) -> None:
    """Test those of the `measures` that a protocol's tables hold, in each of their columns."""
    table, analysis = load_correspondences(stored), Analysis.of(settings)
    rows = [pd.DataFrame(columns=_TEST_COLUMNS)]
    if lacking := [name for name in analysis.maps if name not in table.scalars]:
        warn(f"{tests}: is empty, since the covariate '{lacking[0]}' is not in '{protocol}'.")
    else:
        rows += _tests(protocol, table, measures, sheet, analysis)
    write_table(tests, rows)


def _tests(
    method: str, means: Correspondences, measures: list[str], sheet: Sheet, analysis: Analysis
) -> Iterator[pd.DataFrame]:
    """Test points that each stand for a `tract`, and yield the rows of each test."""
    if analysis.correction == "tfce":  # tracts have no neighbours, so no cluster to enhance
        analysis = replace(analysis, correction="fwe")
    if len(means.points) == 1:  # one value cannot show how much a scan varies
        analysis = replace(analysis, weigh_scans=False)
    joint = [JOINT] * all(name in means.scalars for name in analysis.joint or [JOINT])
    tested = [name for name in measures if name in (*means.scalars, *joint)]
    for outcome in inference.run([means], design.contrasts(sheet, analysis), tested, analysis):
        stat_map = outcome.stat_map
        names = method, means.points.columns["tract"], stat_map.contrast.name, stat_map.measure
        yield pd.DataFrame(dict(zip(_TEST_COLUMNS, names, strict=False)) | outcome.table())


def _tracts(
    methods: list[str],
    correspondences: list[Path],
    points: list[Path],
    asymmetry: Sequence[Path] = (),
) -> dict[str, _Tracts]:
    """Find each method's tracts. One in several regions is read where it has most points."""
    by_method: dict[str, _Tracts] = {method: {} for method in methods}
    regions = load_regions(correspondences, asymmetry)
    for method, region, located in zip(methods, regions, map(read_table, points), strict=True):
        tracts = by_method[method]
        for name, members in tract_members(located).items():
            if name not in tracts or len(members) > len(tracts[name][1]):
                tracts[name] = region, members
    return {method: tracts for method, tracts in by_method.items() if tracts}


def _as_points(tracts: _Tracts, wanted: set[str]) -> Correspondences:
    """Make a point of each tract. Anyone who covers less than half of it has no value there."""

    def means(measure: str) -> Iterator[Array]:
        for region, members in tracts.values():
            mean, count = comparable_means(region.scalars[measure], members)
            yield np.where(2 * count >= count.max(), mean, np.nan)

    first = next(iter(tracts.values()))[0]
    scalars = {name: np.column_stack(list(means(name))) for name in wanted & first.scalars.keys()}
    volume = np.array([region.points.volume[members].sum() for region, members in tracts.values()])
    return Correspondences(
        first.participant_id, Points(volume, columns={"tract": np.array(list(tracts))}), scalars
    )
