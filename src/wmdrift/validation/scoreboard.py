"""The table and the plot of every method's scores on known truth."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wmdrift.drawing.palette import colour
from wmdrift.drawing.style import drawing
from wmdrift.io.tables import read_table, write_table

_KEYS = ["region", "measure", "planted", "method"]
_SCORES = ["error_mm", "recovered", "power", "findings", "false_share", "tests", "extent"]
_MARKERS = "osD^v<>P"
_PLANTED = {"fa": "FA drop planted", "axis": "turn planted (°)"}
_CHANGES = {"fa": "FA lowered", "axis": "axes turned", "thickness": "squeezed"}
_PANELS = {  # the title, and the least height of the axis
    "recovered": ("share of the effect recovered", 1.2),
    "power": ("power: share of the core found", 1.0),
    "false_share": ("false discovery rate", 0.06),
}


def run(caption: str, scores: list[Path], table: Path, plots: list[Path]) -> None:
    """Join the validation scores of all methods into one table and one plot."""
    rows = pd.concat(map(read_table, scores)).reindex(columns=[*_KEYS, *_SCORES])
    how = dict.fromkeys(_SCORES, "mean") | {"tests": "sum"}  # only null cohorts share their keys
    board = rows.groupby(_KEYS, sort=False, as_index=False).agg(how).round(4)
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
    """Join the twins' scores. `results` has the method and region of each of `scores`."""
    pairs = zip(results, scores, strict=True)
    rows = pd.concat(read_table(path).assign(region=r, method=m) for (m, r), path in pairs)
    rows = rows[["region", "method", *rows.columns[:-2]]]
    write_table(places, rows.round(4))
    board = pd.concat(map(read_table, summaries)).sort_values(_KEYS[:2], kind="stable")
    write_table(table, board.round(4))
    draw_twins(plots, rows.query("measure == planted"))


def draw_twins(paths: Sequence[Path], rows: pd.DataFrame) -> None:
    """Draw a dot for each place and method, and a bar at their median, by kind of change."""
    shapes = np.where(rows["label"] > 0, "one tract", "a ball")
    kinds = zip(rows["planted"], shapes, rows["radius"], strict=True)
    rows = rows.assign(kind=[f"{_CHANGES[k]}\nin {shape}, {r:g} mm" for k, shape, r in kinds])
    names, methods = sorted(set(rows["kind"])), list(rows["method"].unique())
    with drawing(*paths, size=(9, 5)) as figure:
        figure.suptitle("The study's participants against their twins: a dot for each place")
        panels = figure.subplots(2, sharex=True)
        for panel, score in zip(panels, ("d", "recovered"), strict=True):
            for n, method in enumerate(methods):
                own = rows[rows["method"] == method]
                x = own["kind"].map(names.index) + 0.7 * (n + 0.5) / len(methods) - 0.35
                style = {"color": colour(n), "marker": _MARKERS[n % len(_MARKERS)], "ms": 3}
                panel.plot(x, own[score], linestyle="", alpha=0.7, label=method, **style)
                middle = own[score].groupby(x.to_numpy()).median()
                panel.plot(middle.index, middle, "k_", ms=14)
        panels[0].set(ylabel="effect in between-person SDs", ylim=0)
        panels[1].set(ylabel="share recovered", xticks=range(len(names)), xticklabels=names)
        panels[1].axhline(1, color="grey", linewidth=0.6, linestyle=":")
        if methods:
            figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def draw_scoreboard(paths: Sequence[Path], board: pd.DataFrame, caption: str) -> None:
    """Draw each region's errors, which are the key to the colours, and a row for each measure."""
    methods = list(board["method"].unique())
    regions = list(board.groupby("region", sort=False))
    measures = [measure for measure in _PLANTED if measure in set(board["measure"])]
    height = 0.6 + 1.8 * len(measures)
    with drawing(*paths, size=(11, 0.4 + height * len(regions))) as figure:
        figure.suptitle(caption)
        for part, (region, rows) in zip(
            figure.subfigures(len(regions), squeeze=False)[:, 0], regions, strict=True
        ):
            part.suptitle(str(region), weight="bold", x=0.01, ha="left")
            panels = part.subplot_mosaic(
                [["error", *(f"{measure} {score}" for score in _PANELS)] for measure in measures]
            )
            _errors(panels["error"], rows, methods)
            for measure in measures:
                for score in _PANELS:
                    panel = panels[f"{measure} {score}"]
                    _scores(panel, rows[rows["measure"] == measure], score, methods)
                    panel.set_xlabel(_PLANTED[measure])


def _errors(panel: Axes, rows: pd.DataFrame, methods: list[str]) -> None:
    errors = rows.groupby("method")["error_mm"].mean().reindex(methods)
    bars = panel.barh(methods, errors, color=[colour(n) for n in range(len(methods))])
    panel.bar_label(bars, fmt="%.2f", padding=2)
    panel.invert_yaxis()
    panel.margins(x=0.2)
    panel.set_xlabel("true correspondence error (mm)")


def _scores(panel: Axes, rows: pd.DataFrame, score: str, methods: list[str]) -> None:
    """Set the methods side by side at each planted size, so that equal scores stay visible."""
    sizes = np.unique(rows["planted"])
    for n, method in enumerate(methods):
        line = rows[rows["method"] == method].dropna(subset=score)
        if len(line):  # an empty line that is not clipped collapses the layout
            places = np.searchsorted(sizes, line["planted"]) + 0.06 * (n - (len(methods) - 1) / 2)
            marker = _MARKERS[n % len(_MARKERS)]
            panel.plot(places, line[score], color=colour(n), marker=marker, ms=4, clip_on=False)
    title, top = _PANELS[score]
    panel.set_xticks(range(len(sizes)), [f"{size:g}" for size in sizes])
    panel.set(
        title=title, xlim=(-0.4, len(sizes) - 0.6), ylim=(0, max([top, *rows[score].dropna()]))
    )
    if score == "recovered":
        panel.axhline(1, color="grey", linewidth=0.6, linestyle=":")
