"""The page's opening: the findings by place, and every analysis at a glance."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wmdrift.core.image import Image
from wmdrift.report.canvas import Canvas
from wmdrift.report.figures import brain, profiles
from wmdrift.report.page.views import View
from wmdrift.report.places import Cluster, Place
from wmdrift.report.wording import kind
from wmdrift.results.region import Result

_MOST_PLACES = 4
_SLIGHT = 0.05  # of the volume of the measure's largest cluster
MOST_ROWS = 24  # of the table of analyses


class Cell(NamedTuple):
    """One contrast and measure, over all regions.

    `marks` has the `kind` and volume of what the leading methods found, and `view` is the view of
    the largest finding. Of the `methods` that tested it, so many are `finding` something.
    """

    view: View
    marks: list[tuple[str, str]]
    finding: int
    methods: int


class Row(NamedTuple):
    analysis: str
    title: str
    people: str
    cells: dict[str, Cell]  # by the measure's label


def kind_of(cluster: Cluster) -> str:
    one = cluster.finding
    return kind(one.words.sign * cluster.row.mean_effect, one.test.signed)


def at_a_glance(views: Sequence[View]) -> list[Row]:
    """Return a row for each analysis and contrast, with a cell for each measure."""
    table: dict[tuple[str, str], dict[str, list[View]]] = {}
    for view in views:
        cells = table.setdefault(view.finding.question[:2], {})
        cells.setdefault(view.finding.words.name, []).append(view)
    rows = []
    for (analysis, _), cells in table.items():
        fullest = max((own[0].finding for own in cells.values()), key=lambda one: one.test.scans)
        people = " + ".join(f"{count:,}" for count in fullest.words.people.values())
        shown = {name: _cell(own) for name, own in cells.items()}
        rows.append(Row(analysis, fullest.words.title, people, shown))
    return rows


def _cell(views: list[View]) -> Cell:
    best = max(
        views, key=lambda view: (view.finding.is_primary * view.finding.volume, view.finding.volume)
    )
    best = best if best.finding.test.found else views[0]
    methods = {view.finding.result.method for view in views}
    finding = {view.finding.result.method for view in views if view.finding.test.found}
    return Cell(
        best, list(_marks(best)) if best.finding.is_primary else [], len(finding), len(methods)
    )


def _marks(view: View) -> Iterator[tuple[str, str]]:
    one = view.finding
    kinds = [kind(one.words.sign * x, one.test.signed) for x in one.clusters["mean_effect"]]
    totals = one.clusters["volume"].groupby(np.array(kinds, str)).sum()
    for name, total in totals.sort_values(ascending=False).items():
        yield str(name), one.extent(total)


def told(places: Sequence[Place]) -> list[Place]:
    """Choose the first few places, but none that is slight beside another in the same measure."""
    largest: dict[str, float] = {}
    chosen = []
    for place in places:
        row = place.clusters[0].row
        if row.volume >= _SLIGHT * largest.get(row.measure, 0):
            chosen.append(place)
            for cluster in place.by_measure():
                largest.setdefault(cluster.row.measure, cluster.row.volume)
    return chosen[:_MOST_PLACES]


def draw_nodes(path: Path, result: Result, places: Sequence[Place]) -> None:
    """Draw the first cluster of each place along the tracts of a `result`."""
    codes = np.zeros(len(result.points), int)
    for cluster in (place.clusters[0] for place in reversed(places)):
        codes[cluster.points] = list(brain.KINDS).index(kind_of(cluster)) + 1
    profiles.overview(path, result.points, codes)


def draw(path: Path, fa: Image, places: Sequence[Place]) -> None:
    """Draw the first cluster of each place through the brain, and number those that are told."""
    clusters = [place.clusters[0] for place in places]
    codes = np.zeros(fa.grid.shape, int)
    if clusters:
        position = np.vstack([cluster.position for cluster in clusters])
        kinds = [list(brain.KINDS).index(kind_of(cluster)) + 1 for cluster in clusters]
        values = np.repeat(kinds, [len(cluster.position) for cluster in clusters])
        codes = Canvas.of(position, fa).paint(values, list(range(len(values))))
    centres = [place.clusters[0].position.mean(axis=0) for place in told(places)]
    brain.overview(path, fa, codes, centres)
