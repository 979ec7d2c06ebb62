"""The page has a view for each test, with its map, its clusters and plots of the scans' values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from wmdrift.drawing.palette import Palette
from wmdrift.io import storage
from wmdrift.methods.registry import METHODS
from wmdrift.report.findings import Finding
from wmdrift.report.page.dots import dot_plot
from wmdrift.report.page.viewer import Viewer
from wmdrift.report.places import Cluster
from wmdrift.report.wording import format_number, format_volume
from wmdrift.results.region import cluster_members

_MAX_VIEWS = 1500
_MAX_DOTS = 25_000  # in all dot plots together
_DOTS_PER_FRAME = 20  # what a plot's axes and labels count as
_MAX_FIGURES = 40
_MIN_AGREEING_DICE = 0.3  # from which two methods' findings are said to agree


@dataclass(eq=False)
class View:
    """A view is one test as the page shows it. Links point to its `anchor`.

    `layer` is the number of its layer in the viewer, if it has one. `plots` has the dot plots of
    some of its clusters, by the cluster's number, and `figures` has captions by the figure's path.
    `other_methods` pairs each other method's view of the test with words on their agreement.
    """

    finding: Finding
    anchor: str
    layer: int | None = None
    plots: dict[int, dict[str, Any]] = field(default_factory=dict)
    figures: dict[Path, str] = field(default_factory=dict)
    other_methods: list[tuple["View", str]] = field(default_factory=list)

    @property
    def clusters(self) -> list[Any]:
        """The rows of clusters.tsv that the view lists."""
        return list(self.finding.clusters.head(self.finding.test.described_clusters).itertuples())

    def script_entry(self) -> dict[str, Any]:
        """Return what views.js needs to offer the view, and to find its peaks."""
        finding = self.finding
        return {
            "id": self.anchor,
            "analysis": finding.analysis or "main",
            "contrast": finding.wording.title,
            "measure": finding.test.measure_label,
            "result": f"{finding.result.method} in {finding.result.region}",
            "layer": self.layer,
            "peaks": [[row.x, row.y, row.z] for row in self.clusters],
        }


def views_of(findings: Sequence[Finding]) -> list[View]:
    """Return a view of each finding, in order. If there are too many, drop the least important."""
    included = set(sorted(findings, key=_priority)[:_MAX_VIEWS])
    used_anchors: set[str] = set()
    views = []
    for finding in findings:
        if finding in included:
            parts = (finding.analysis, finding.result.method, finding.result.region, finding.stem)
            views.append(View(finding, unique_anchor(parts, used_anchors)))
    return views


def unique_anchor(parts: Sequence[str], used_anchors: set[str]) -> str:
    """Return an HTML id for a view, and add it to `used_anchors`.

    The id is made of `parts` that say what the view shows, so that a link to the view still works
    after other views have changed.
    """
    anchor = "test-" + "-".join(re.sub(r"[^0-9A-Za-z]+", "_", part) for part in parts if part)
    if anchor in used_anchors:
        anchor += f"_{len(used_anchors)}"
    used_anchors.add(anchor)
    return anchor


def _priority(finding: Finding) -> tuple[bool, bool, bool, float]:
    """Return a key that sorts by primary method, significance, main analysis and then volume."""
    return not finding.is_primary, not finding.test.found, bool(finding.analysis), -finding.volume


def _by_priority(views: Sequence[View]) -> list[View]:
    return sorted(views, key=lambda view: _priority(view.finding))


def add_layers(views: Sequence[View], viewer: Viewer | None) -> list[Cluster]:
    """Add each view's layer to the viewer, and return the listed clusters of the primary methods.

    Those methods' layers are added first, since the page may fill up. A study of tract profiles has
    no `viewer`, and so no layers.
    """
    result_numbers: dict[Path, int] = {}
    clusters: list[Cluster] = []
    primary_first = sorted(views, key=lambda view: not view.finding.is_primary)
    for shared_result, result_views in groupby(primary_first, lambda view: view.finding.result):
        result = replace(shared_result)  # a copy, so that the large table that it caches is freed
        if viewer and result.points_folder not in result_numbers:
            on_same_points = (
                view for view in views if view.finding.result.points_folder == result.points_folder
            )
            peaks = [row.peak_point for view in on_same_points for row in view.clusters]
            is_skeleton = METHODS[result.method].skeleton
            result_numbers[result.points_folder] = viewer.add_result(
                result.points, peaks, is_skeleton
            )
        for view in _by_priority(list(result_views)):
            finding = view.finding
            test_rows = result.test(finding.test.contrast, finding.test.measure)
            if viewer:
                view.layer = viewer.add_layer(
                    result_numbers[result.points_folder],
                    test_rows,
                    finding.wording.shown_sign,
                    label=finding.test.label,
                    signed=finding.test.signed,
                    ends=finding.wording.end_labels,
                    statistic="t",
                    p="corrected p",
                )
            if finding.is_primary:
                for row, members in zip(view.clusters, cluster_members(test_rows), strict=False):
                    clusters.append(Cluster(finding, row, members))
    return clusters


def add_dot_plots(views: Sequence[View], palette: Palette) -> None:
    """Give the views plots of the scans' values, for as many clusters as the page has room for.

    Every test's first cluster comes before any test's second. The first two plots are always made.
    """
    queue = [(view, row) for view in _by_priority(views) for row in view.clusters]
    queue.sort(key=lambda view_and_row: view_and_row[1].cluster)
    dots_left = _MAX_DOTS
    values_by_folder: dict[Path, Any] = {}
    for n, (view, row) in enumerate(queue):
        finding = view.finding
        dots_left -= len(finding.contrast.participants) + _DOTS_PER_FRAME
        if dots_left < 0 and n > 1:
            break
        folder = finding.result.folder
        if folder not in values_by_folder:
            keys = ["contrast", "measure", "cluster"]
            values_by_folder[folder] = finding.result.table("cluster_values").groupby(keys)["value"]
        values = values_by_folder[folder].get_group((row.contrast, row.measure, row.cluster))
        label = "mean z-score" if row.measure == "joint" else finding.test.measure_label
        view.plots[row.cluster] = dot_plot(finding.contrast, values.to_numpy(float), label, palette)


def add_figures(views: Sequence[View]) -> None:
    """Give the most important views the figures and captions that findings.json lists for them."""
    figures_left = _MAX_FIGURES
    for view in _by_priority(views):
        test, result = view.finding.test, view.finding.result
        if figures_left > 0 and (test.found or result.along_tracts):
            entries = storage.read_json(result.folder / "findings.json")["tests"]
            captions = next(
                entry["figures"]
                for entry in entries
                if entry["contrast"] == test.contrast and entry["measure"] == test.measure
            )
            view.figures = {
                result.folder / "figures" / name: caption for name, caption in captions.items()
            }
            figures_left -= len(view.figures)


def add_agreement(views: Sequence[View], pairs: dict[tuple[str, str], pd.DataFrame]) -> None:
    """Record in each view how far the other methods agree with it.

    `pairs` has the table pairs.tsv of each analysis and region.
    """
    by_test: dict[tuple[str, ...], list[View]] = {}
    for view in views:
        by_test.setdefault((*view.finding.test_key, view.finding.result.region), []).append(view)
    for (analysis, contrast, measure, region), test_views in by_test.items():
        table = pairs.get((analysis, region))
        if table is not None:
            test_pairs = table[(table["contrast"] == contrast) & (table["measure"] == measure)]
            for view in test_views:
                view.other_methods = [
                    (other_view, _describe_agreement(view, other_view, test_pairs))
                    for other_view in test_views
                    if other_view is not view
                ]


def _describe_agreement(view: View, other_view: View, pairs: pd.DataFrame) -> str:
    """Say how far another method's finding agrees with a view's, in words that follow its name."""
    if not other_view.finding.test.found:
        return "does not agree: it found nothing" if view.clusters else "found nothing too"
    volume = format_volume(other_view.finding.volume)
    if not view.clusters:
        return f"does not agree: it found {volume}"
    methods = [view.finding.result.method, other_view.finding.result.method]
    dice = pairs["dice"][pairs[["method", "other"]].isin(methods).all(axis=1)].max()
    if dice >= _MIN_AGREEING_DICE:
        verdict = "agrees"
    elif dice > 0:
        verdict = "agrees in part"
    else:
        verdict = "finds other places"
    return f"{verdict}: {volume}, with an overlap (Dice) of {format_number(dice, '.2f')}"
