"""The views of the page: one for each test, with its picture, its clusters and their people."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from wmdrift.drawing.palette import Palette
from wmdrift.io import storage
from wmdrift.methods.registry import METHODS
from wmdrift.report.findings import Finding
from wmdrift.report.page.dots import dots
from wmdrift.report.page.viewer import Viewer
from wmdrift.report.places import Cluster
from wmdrift.report.wording import number, volume
from wmdrift.results.region import cluster_members

_MOST_VIEWS = 1500
_MOST_MARKS = 25_000  # in all plots of people
_MOST_FIGURES = 40
_AGREE = 0.3  # the least Dice of two methods' findings that counts as the same place


@dataclass(eq=False)
class View:
    """A test as the page shows it. Links point to its `anchor`, and `layer` is the viewer's.

    `plots` has the people in some of its clusters, by their number. `others` says what the other
    methods found.
    """

    finding: Finding
    anchor: str
    layer: int | None = None
    plots: dict[int, dict[str, Any]] = field(default_factory=dict)
    figures: dict[Path, str] = field(default_factory=dict)
    others: list[tuple["View", str]] = field(default_factory=list)

    @property
    def clusters(self) -> list[Any]:
        """The rows of the clusters that are listed."""
        return list(self.finding.clusters.head(self.finding.test.described_clusters).itertuples())

    def entry(self) -> dict[str, Any]:
        """Return what the page's script needs to choose the view, and to find its peaks."""
        one = self.finding
        return {
            "id": self.anchor,
            "analysis": one.analysis or "main",
            "contrast": one.words.title,
            "measure": one.test.measure_label,
            "result": f"{one.result.method} in {one.result.region}",
            "layer": self.layer,
            "peaks": [[row.x, row.y, row.z] for row in self.clusters],
        }


def views_of(findings: Sequence[Finding]) -> list[View]:
    """Make a view of each test. If there are too many, keep those that matter most."""
    kept, taken = set(sorted(findings, key=_priority)[:_MOST_VIEWS]), set[str]()
    names = (
        (one, (one.analysis, one.result.method, one.result.region, one.stem)) for one in findings
    )
    return [View(one, anchor(parts, taken)) for one, parts in names if one in kept]


def anchor(parts: Sequence[str], taken: set[str]) -> str:
    """Name a view by what it shows, so that a link to it outlasts a change to other views."""
    name = "test-" + "-".join(re.sub(r"[^0-9A-Za-z]+", "_", part) for part in parts if part)
    name += f"_{len(taken)}" * (name in taken)
    taken.add(name)
    return name


def _priority(one: Finding) -> tuple[bool, bool, bool, float]:
    return not one.is_primary, not one.test.found, bool(one.analysis), -one.volume


def add_layers(views: Sequence[View], viewer: Viewer | None) -> list[Cluster]:
    """Give the views their layers, the leading methods' first, and return their clusters.

    Tract profiles have no `viewer`, and so no layers.
    """
    numbers, clusters = dict[Path, int](), list[Cluster]()
    ranked = sorted(views, key=lambda view: not view.finding.is_primary)
    for shared, group in groupby(ranked, lambda view: view.finding.result):
        result = replace(shared)  # which holds its large table only for now
        if viewer and result.home not in numbers:
            at_home = (view for view in views if view.finding.result.home == result.home)
            peaks = [row.peak_point for view in at_home for row in view.clusters]
            is_skeleton = METHODS[result.method].skeleton
            numbers[result.home] = viewer.add_result(result.points, peaks, is_skeleton)
        for view in sorted(group, key=lambda view: _priority(view.finding)):
            one = view.finding
            test, words = result.test(one.test.contrast, one.test.measure), one.words
            if viewer:
                view.layer = viewer.add_layer(
                    numbers[result.home],
                    test,
                    words.shown_sign,
                    label=one.test.label,
                    signed=one.test.signed,
                    ends=words.ends,
                    statistic="t",
                    p="corrected p",
                )
            pairs = (
                zip(view.clusters, cluster_members(test), strict=False) if one.is_primary else ()
            )
            clusters += [Cluster(one, row, members) for row, members in pairs]
    return clusters


def add_people(views: Sequence[View], palette: Palette) -> None:
    """Plot the scans in as many clusters as there is room for, each test's largest first."""
    ranked = sorted(views, key=lambda view: _priority(view.finding))
    waiting = sorted(((v, row) for v in ranked for row in v.clusters), key=lambda p: p[1].cluster)
    room, tables = _MOST_MARKS, dict[Path, Any]()
    for count, (view, row) in enumerate(waiting):
        one = view.finding
        if (room := room - len(one.contrast.participants) - 20) < 0 and count > 1:
            break
        if one.result.folder not in tables:
            keys = ["contrast", "measure", "cluster"]
            tables[one.result.folder] = one.result.table("cluster_values").groupby(keys)["value"]
        values = tables[one.result.folder].get_group((row.contrast, row.measure, row.cluster))
        label = "mean z-score" if row.measure == "joint" else one.test.measure_label
        view.plots[row.cluster] = dots(one.contrast, values.to_numpy(float), label, palette)


def add_figures(views: Sequence[View]) -> None:
    room = _MOST_FIGURES
    for view in sorted(views, key=lambda view: _priority(view.finding)):
        one, folder = view.finding, view.finding.result.folder
        if room > 0 and (one.test.found or one.result.along_tracts):
            tests = storage.read_json(folder / "findings.json")["tests"]
            own = next(t for t in tests if (t["contrast"], t["measure"]) == one.question[1:])
            view.figures = {
                folder / "figures" / name: text for name, text in own["figures"].items()
            }
            room -= len(view.figures)


def add_agreement(views: Sequence[View], pairs: dict[tuple[str, str], pd.DataFrame]) -> None:
    """Say in each view what the other methods found. `pairs` has each analysis's and region's."""
    same: dict[tuple[str, ...], list[View]] = {}
    for view in views:
        same.setdefault((*view.finding.question, view.finding.result.region), []).append(view)
    for (analysis, contrast, measure, region), group in same.items():
        table = pairs.get((analysis, region))
        if table is not None:
            rows = table[(table["contrast"] == contrast) & (table["measure"] == measure)]
            for view in group:
                view.others = list(_verdicts(view, group, rows))


def _verdicts(view: View, group: list[View], pairs: pd.DataFrame) -> Iterator[tuple[View, str]]:
    for other in (other for other in group if other is not view):
        methods = [one.finding.result.method for one in (view, other)]
        dice = pairs["dice"][pairs[["method", "other"]].isin(methods).all(axis=1)].max()
        size = volume(other.finding.volume)
        if not other.finding.test.found:
            yield (
                other,
                "does not agree: it found nothing" if view.clusters else "found nothing too",
            )
        elif not view.clusters:
            yield other, f"does not agree: it found {size}"
        else:
            verdict = (
                "agrees"
                if dice >= _AGREE
                else "agrees in part"
                if dice > 0
                else "finds other places"
            )
            yield other, f"{verdict}: {size}, with an overlap (Dice) of {number(dice, '.2f')}"
