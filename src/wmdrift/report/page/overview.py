"""The page opens with the findings by place, and with a table that summarises every analysis."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wmdrift.core.image import Image
from wmdrift.report.canvas import Canvas
from wmdrift.report.figures import brain, profiles
from wmdrift.report.page.views import View
from wmdrift.report.places import Cluster, Place
from wmdrift.report.wording import effect_kind
from wmdrift.results.region import Result

_MAX_PLACES = 4  # that are described in words
_MIN_RELATIVE_VOLUME = 0.05  # of a described place, beside the measure's first described cluster
MAX_ROWS = 24  # of the summary table


class Cell(NamedTuple):
    """A cell of the summary table covers one contrast and measure, over all regions.

    `view` is the view of the largest finding. If that is by a primary method, `extents` has the
    formatted extent of each kind of effect in it. Of the `method_count` methods that ran the test,
    `methods_with_findings` had a significant point.
    """

    view: View
    extents: list[tuple[str, str]]
    methods_with_findings: int
    method_count: int


class Row(NamedTuple):
    """A row of the summary table covers one contrast of one analysis."""

    analysis: str
    title: str
    group_sizes: str
    cells: dict[str, Cell]  # by the measure's name


def kind_of(cluster: Cluster) -> str:
    """Return the `effect_kind` of a cluster's mean effect, as it is shown."""
    finding = cluster.finding
    return effect_kind(finding.wording.sign * cluster.row.mean_effect, finding.test.signed)


def summary_rows(views: Sequence[View]) -> list[Row]:
    """Return a row for each analysis and contrast, with a cell for each measure.

    The group sizes are those of the measure that most scans have.
    """
    by_contrast: dict[tuple[str, str], dict[str, list[View]]] = {}
    for view in views:
        by_measure = by_contrast.setdefault((view.finding.analysis, view.finding.test.contrast), {})
        by_measure.setdefault(view.finding.wording.measure_name, []).append(view)
    rows = []
    for (analysis, _), by_measure in by_contrast.items():
        first_findings = [measure_views[0].finding for measure_views in by_measure.values()]
        wording = max(first_findings, key=lambda finding: finding.test.scans).wording
        group_sizes = " + ".join(f"{size:,}" for size in wording.group_sizes.values())
        cells = {name: _cell(measure_views) for name, measure_views in by_measure.items()}
        rows.append(Row(analysis, wording.title, group_sizes, cells))
    return rows


def _cell(views: list[View]) -> Cell:
    """Summarise the views of one test by different methods and in different regions."""

    def primary_volume_then_any(view: View) -> tuple[float, float]:
        volume = view.finding.volume
        return (volume if view.finding.is_primary else 0.0), volume

    largest = max(views, key=primary_volume_then_any)
    if not largest.finding.test.found:
        largest = views[0]
    extents = list(_extents_by_kind(largest)) if largest.finding.is_primary else []
    methods = {view.finding.result.method for view in views}
    with_findings = {view.finding.result.method for view in views if view.finding.test.found}
    return Cell(largest, extents, len(with_findings), len(methods))


def _extents_by_kind(view: View) -> Iterator[tuple[str, str]]:
    """Yield each kind of effect among a view's clusters with its total extent, largest first."""
    finding = view.finding
    kinds = [
        effect_kind(finding.wording.sign * effect, finding.test.signed)
        for effect in finding.clusters["mean_effect"]
    ]
    volumes = finding.clusters["volume"].groupby(np.array(kinds, str)).sum()
    for kind, volume in volumes.sort_values(ascending=False).items():
        yield str(kind), finding.format_extent(volume)


def described_places(places: Sequence[Place]) -> list[Place]:
    """Return the first few places, which the overview describes in words.

    A place is skipped if it is tiny beside the first described cluster of the same measure.
    """
    first_volumes: dict[str, float] = {}
    described = []
    for place in places:
        row = place.clusters[0].row
        if row.volume >= _MIN_RELATIVE_VOLUME * first_volumes.get(row.measure, 0):
            described.append(place)
            for cluster in place.first_of_each_measure():
                first_volumes.setdefault(cluster.row.measure, cluster.row.volume)
    return described[:_MAX_PLACES]


def _kind_number(cluster: Cluster) -> int:
    """Return the number of a cluster's kind, counted from 1 in the order of `KIND_COLOURS`."""
    return list(brain.KIND_COLOURS).index(kind_of(cluster)) + 1


def draw_on_tracts(path: Path, result: Result, places: Sequence[Place]) -> None:
    """Draw the first cluster of each place along the tracts of a `result`."""
    kinds = np.zeros(len(result.points), int)
    for place in reversed(places):  # so that earlier places are drawn on top
        cluster = place.clusters[0]
        kinds[cluster.points] = _kind_number(cluster)
    profiles.draw_overview(path, result.points, kinds)


def draw_on_brain(path: Path, fa: Image, places: Sequence[Place]) -> None:
    """Draw the first cluster of each place in a glass brain, and number the described places."""
    clusters = [place.clusters[0] for place in places]
    kinds = np.zeros(fa.grid.shape, int)
    if clusters:
        positions = np.vstack([cluster.positions for cluster in clusters])
        point_kinds = np.repeat(
            [_kind_number(cluster) for cluster in clusters],
            [len(cluster.positions) for cluster in clusters],
        )
        # With every point as a peak, earlier places are drawn on top.
        kinds = Canvas.of(positions, fa).paint(point_kinds, list(range(len(point_kinds))))
    centres = [place.clusters[0].positions.mean(axis=0) for place in described_places(places)]
    brain.draw_overview(path, fa, kinds, centres)
