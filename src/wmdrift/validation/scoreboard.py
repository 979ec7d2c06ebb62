"""These steps tabulate and plot every method's scores on known truth."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wmdrift.drawing.palette import colour
from wmdrift.drawing.style import drawing
from wmdrift.io.tables import read_table, write_table
from wmdrift.simulation.changes import KINDS
from wmdrift.validation import studies

_KEYS = ["region", "measure", "planted", "method"]
_SCORES = ["error_mm", "recovered", "power", "findings", "false_share", "tests", "extent"]
_MARKERS = "osD^v<>P"
_PLANTED_LABELS = {"fa": "FA drop planted", "axis": "turn planted (°)"}
_PANELS = {  # each score's title, and the lowest top of its y axis
    "recovered": ("share of the effect recovered", 1.2),
    "power": ("power: share of the core found", 1.0),
    "false_share": ("false discovery rate", 0.06),
}


def run(caption: str, scores: list[Path], table: Path, plots: list[Path]) -> None:
    """Join all methods' scores on the cohorts of copies into one table and one plot."""
    rows = pd.concat(map(read_table, scores)).reindex(columns=[*_KEYS, *_SCORES])
    # Only null cohorts share their keys, so only their rows are merged.
    aggregations = dict.fromkeys(_SCORES, "mean") | {"tests": "sum"}
    board = rows.groupby(_KEYS, sort=False, as_index=False).agg(aggregations).round(4)
    board = board.sort_values(_KEYS[:3], kind="stable")
    write_table(table, board)
    draw_scoreboard(plots, board, caption)


def twins(
    results: list[list[str]],
    scores: list[Path],
    summaries: list[Path],
    places: Path,
    table: Path,
    plots: list[Path],
) -> None:
    """Join the twins' `scores` into the table `places`, and their `summaries` into `table`.

    `results` has the method and region of each file of `scores`.
    """
    rows = _read_joined(results, scores)
    write_table(places, rows.round(4))
    board = pd.concat(map(read_table, summaries)).sort_values(_KEYS[:2], kind="stable")
    write_table(table, board.round(4))
    draw_twins(plots, rows.query("measure == planted"))


def findings(
    results: list[list[str]], scores: list[Path], trials: list[Path], table: Path, plots: list[Path]
) -> None:
    """Tabulate and plot the share of the planted changes that the simulated studies find.

    `results` has the method and region of each file of `scores`, and likewise of `trials`.
    """
    places = _read_joined(results, scores)
    keys = ["region", "method"]
    columns = [*keys, *studies.SUMMARY_COLUMNS]
    summaries = []
    for (region, method), rows in _read_joined(results, trials).groupby(keys, sort=False):
        method_places = places[(places["region"] == region) & (places["method"] == method)]
        summaries.append(studies.summary(rows, method_places).assign(region=region, method=method))
    board = pd.concat(summaries)[columns] if summaries else pd.DataFrame(columns=columns)
    write_table(table, board.round(4))
    draw_findings(plots, board, "The share of planted changes that whole studies find")


def _read_joined(results: list[list[str]], paths: list[Path]) -> pd.DataFrame:
    """Read several tables as one, whose first columns name each table's region and method."""
    tables = [
        read_table(path).assign(region=region, method=method)
        for (method, region), path in zip(results, paths, strict=True)
    ]
    filled = [table for table in tables if len(table)]
    rows = pd.concat(filled or tables)
    return rows[["region", "method", *rows.columns[:-2]]]


def _kind_titles(kinds: Sequence[str]) -> list[str]:
    """Return the titles of some kinds of change, wrapped to serve as tick labels."""
    return [
        textwrap.fill(KINDS[kind].title if kind in KINDS else "all kinds", 11) for kind in kinds
    ]


def draw_findings(paths: Sequence[Path], board: pd.DataFrame, caption: str) -> None:
    """Draw a bar for each kind and method, in a panel for each region and spread of mean FA."""
    kinds = [kind for kind in (*KINDS, "all") if kind in set(board["kind"])]
    methods = list(board["method"].unique())
    groups = board.groupby(["region", "levels"], sort=False)
    with drawing(*paths, size=(10, 0.6 + 2.4 * len(groups))) as figure:
        if board.empty:
            figure.suptitle("No study was run: that takes four people, and a change of FA")
            return
        figure.suptitle(caption)
        panels = figure.subplots(len(groups))
        width = 0.8 / len(methods)
        legend = {}
        for panel, ((region, levels), rows) in zip(panels, groups, strict=True):
            for method, method_rows in rows.groupby("method", sort=False):
                n = methods.index(method)
                x = method_rows["kind"].map(kinds.index) + width * (n + 0.5) - 0.4
                legend[method] = panel.bar(x, 100 * method_rows["found"], width, color=colour(n))
                panel.bar_label(legend[method], fmt="%.0f", fontsize=6)
            panel.set(title=f"{region}, with people's levels {levels}", ylabel="found (%)")
            panel.set(ylim=(0, 108), xticks=range(len(kinds)), xticklabels=_kind_titles(kinds))
        figure.legend(legend.values(), legend, loc="outside right center")


def draw_twins(paths: Sequence[Path], rows: pd.DataFrame) -> None:
    """Draw a dot for each place and method, and a bar at their median, by kind of change."""
    kinds = [kind for kind in KINDS if kind in set(rows["kind"])]
    methods = list(rows["method"].unique())
    with drawing(*paths, size=(9, 5)) as figure:
        figure.suptitle("The study's participants against their twins: a dot for each place")
        panels = figure.subplots(2, sharex=True)
        for panel, score in zip(panels, ("d", "recovered"), strict=True):
            for n, method in enumerate(methods):
                method_rows = rows[rows["method"] == method]
                x = method_rows["kind"].map(kinds.index) + 0.7 * (n + 0.5) / len(methods) - 0.35
                style = {"color": colour(n), "marker": _MARKERS[n % len(_MARKERS)], "ms": 3}
                panel.plot(x, method_rows[score], linestyle="", alpha=0.7, label=method, **style)
                medians = method_rows[score].groupby(x.to_numpy()).median()
                panel.plot(medians.index, medians, "k_", ms=14)
        panels[0].set(ylabel="effect in between-person SDs", ylim=0)
        panels[1].set(
            ylabel="share recovered", xticks=range(len(kinds)), xticklabels=_kind_titles(kinds)
        )
        panels[1].axhline(1, color="grey", linewidth=0.6, linestyle=":")
        if methods:
            figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def draw_scoreboard(paths: Sequence[Path], board: pd.DataFrame, caption: str) -> None:
    """Draw each region's correspondence errors, and a row of scores for each measure.

    The bars of the errors also serve as the legend of the methods' colours.
    """
    methods = list(board["method"].unique())
    regions = list(board.groupby("region", sort=False))
    measures = [measure for measure in _PLANTED_LABELS if measure in set(board["measure"])]
    height = 0.6 + 1.8 * len(measures)
    with drawing(*paths, size=(11, 0.4 + height * len(regions))) as figure:
        figure.suptitle(caption)
        subfigures = figure.subfigures(len(regions), squeeze=False)[:, 0]
        for subfigure, (region, rows) in zip(subfigures, regions, strict=True):
            subfigure.suptitle(str(region), weight="bold", x=0.01, ha="left")
            panels = subfigure.subplot_mosaic(
                [["error", *(f"{measure} {score}" for score in _PANELS)] for measure in measures]
            )
            _draw_errors(panels["error"], rows, methods)
            for measure in measures:
                for score in _PANELS:
                    panel = panels[f"{measure} {score}"]
                    _draw_scores(panel, rows[rows["measure"] == measure], score, methods)
                    panel.set_xlabel(_PLANTED_LABELS[measure])


def _draw_errors(panel: Axes, rows: pd.DataFrame, methods: list[str]) -> None:
    """Draw a bar for each method's mean correspondence error."""
    errors = rows.groupby("method")["error_mm"].mean().reindex(methods)
    bars = panel.barh(methods, errors, color=[colour(n) for n in range(len(methods))])
    panel.bar_label(bars, fmt="%.2f", padding=2)
    panel.invert_yaxis()
    panel.margins(x=0.2)
    panel.set_xlabel("true correspondence error (mm)")


def _draw_scores(panel: Axes, rows: pd.DataFrame, score: str, methods: list[str]) -> None:
    """Plot one score against the planted size, with a line for each method.

    The lines are shifted sideways a little, so that equal scores stay visible.
    """
    sizes = np.unique(rows["planted"])
    for n, method in enumerate(methods):
        line = rows[rows["method"] == method].dropna(subset=score)
        if len(line):  # an empty line that is not clipped collapses the layout
            x = np.searchsorted(sizes, line["planted"]) + 0.06 * (n - (len(methods) - 1) / 2)
            marker = _MARKERS[n % len(_MARKERS)]
            panel.plot(x, line[score], color=colour(n), marker=marker, ms=4, clip_on=False)
    title, min_top = _PANELS[score]
    panel.set_xticks(range(len(sizes)), [f"{size:g}" for size in sizes])
    panel.set(
        title=title, xlim=(-0.4, len(sizes) - 0.6), ylim=(0, max([min_top, *rows[score].dropna()]))
    )
    if score == "recovered":
        panel.axhline(1, color="grey", linewidth=0.6, linestyle=":")
