"""These steps compute each participant's mean in each labelled tract, and test those means."""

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
    """Write each participant's tract means of the `scalars`. `methods` names each file's method."""
    rows = [pd.DataFrame(columns=_MEAN_COLUMNS)]
    for method, tracts in _tracts_by_method(methods, correspondences, points).items():
        for tract, (region, members) in tracts.items():
            for measure in (name for name in region.scalars if name in scalars):
                mean, point_count = comparable_means(region.scalars[measure], members)
                row = region.participant_id, method, tract, measure, mean, point_count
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
    """Test the tract means of each method's scalar `measures`, and write the table of tests."""
    analysis = Analysis.of(settings)
    rows = [pd.DataFrame(columns=_TEST_COLUMNS)]
    for method, tracts in _tracts_by_method(methods, correspondences, points, asymmetry).items():
        means = _tracts_as_points(
            tracts, {*measures[method], *(analysis.joint or ()), *analysis.maps}
        )
        rows += _test_tables(method, means, measures[method], sheet, analysis)
    write_table(tests, rows)


def of_protocol(
    protocol: str,
    measures: list[str],
    sheet: Sheet,
    settings: dict[str, Any],
    stored: Path,
    tests: Path,
) -> None:
    """Test the `measures` that a protocol's tables hold, in each of the tables' columns."""
    table = load_correspondences(stored)
    analysis = Analysis.of(settings)
    rows = [pd.DataFrame(columns=_TEST_COLUMNS)]
    if lacking := [name for name in analysis.maps if name not in table.scalars]:
        warn(f"{tests}: is empty, since the covariate '{lacking[0]}' is not in '{protocol}'.")
    else:
        rows += _test_tables(protocol, table, measures, sheet, analysis)
    write_table(tests, rows)


def _test_tables(
    method: str, means: Correspondences, measures: list[str], sheet: Sheet, analysis: Analysis
) -> Iterator[pd.DataFrame]:
    """Test points that each stand for a tract, and yield the table of each test."""
    if analysis.correction == "tfce":  # tracts have no neighbours, so no cluster to enhance
        analysis = replace(analysis, correction="fwe")
    if len(means.points) == 1:  # one value cannot show how much a scan varies
        analysis = replace(analysis, weigh_scans=False)
    available = set(means.scalars)
    if analysis.joint and available.issuperset(analysis.joint):
        available.add(JOINT)
    tested = [name for name in measures if name in available]
    for outcome in inference.run([means], design.contrasts(sheet, analysis), tested, analysis):
        stat_map = outcome.stat_map
        names = method, means.points.columns["tract"], stat_map.contrast.name, stat_map.measure
        yield pd.DataFrame(dict(zip(_TEST_COLUMNS, names, strict=False)) | outcome.table())


def _tracts_by_method(
    methods: list[str],
    correspondences: list[Path],
    points: list[Path],
    asymmetry: Sequence[Path] = (),
) -> dict[str, _Tracts]:
    """Return each method's tracts. A tract in several regions is read where it has most points."""
    by_method: dict[str, _Tracts] = {method: {} for method in methods}
    regions = load_regions(correspondences, asymmetry)
    for method, region, point_table in zip(methods, regions, map(read_table, points), strict=True):
        tracts = by_method[method]
        for name, members in tract_members(point_table).items():
            if name not in tracts or len(members) > len(tracts[name][1]):
                tracts[name] = region, members
    return {method: tracts for method, tracts in by_method.items() if tracts}


def _tracts_as_points(tracts: _Tracts, measures: set[str]) -> Correspondences:
    """Return correspondences with one point for each tract, which holds the tract means.

    A participant who has under half as many points in a tract as the best covered one gets NaN.
    """

    def means(measure: str) -> Iterator[Array]:
        for region, members in tracts.values():
            mean, count = comparable_means(region.scalars[measure], members)
            yield np.where(2 * count >= count.max(), mean, np.nan)

    first_region = next(iter(tracts.values()))[0]
    scalars = {
        name: np.column_stack(list(means(name))) for name in measures & first_region.scalars.keys()
    }
    volume = np.array([region.points.volume[members].sum() for region, members in tracts.values()])
    points = Points(volume, columns={"tract": np.array(list(tracts))})
    return Correspondences(first_region.participant_id, points, scalars)
