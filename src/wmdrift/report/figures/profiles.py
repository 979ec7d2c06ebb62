"""These figures show values along tracts, as the groups' profiles or as strips of nodes."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from wmdrift.core.arrays import Array
from wmdrift.drawing.palette import Palette, colour
from wmdrift.drawing.points import colour_limit
from wmdrift.drawing.style import drawing
from wmdrift.report.figures.brain import KIND_COLOURS

_LINE_STYLES = ("-", "--", "-.", ":")
_MAX_COLUMNS = 4
_STRIP_HEIGHT = 0.16  # inches for each tract


class Span(NamedTuple):
    """A span runs from a tract's node `first` to node `last`. Its `kind` selects its colour."""

    tract: str
    first: int
    last: int
    kind: str


def draw_group_profiles(
    paths: Sequence[Path],
    table: pd.DataFrame,
    labels: Mapping[str, str],
    palette: Palette,
    spans: Sequence[Span] = (),
) -> None:
    """Draw each group's mean and interval, in a panel for each `measure` and `part` of a table.

    The table's steps are in the column `node` or `mm`. The `spans` are shaded.
    """
    profiles = dict(list(table.groupby(["measure", "part"], sort=False)))
    part_count = table["part"].nunique()
    step_column = "node" if "node" in table else "mm"
    columns = min(max(part_count, 1), _MAX_COLUMNS)
    rows = max(math.ceil(len(profiles) / columns), 1)
    row_height = 1.9 if part_count <= 2 else 1.4
    with drawing(*paths, size=(7, 0.8 + row_height * rows), dpi=200) as figure:
        if table.empty:
            figure.text(0.5, 0.5, "The region is too scattered to follow.", ha="center")
            return
        figure.set_layout_engine(None)  # automatic layout is slow for so many panels
        height = figure.get_figheight()
        edges = {"left": 0.1, "right": 0.98, "bottom": 0.45 / height, "top": 1 - 0.65 / height}
        grid = figure.add_gridspec(rows, columns, wspace=0.35, hspace=0.9 / row_height, **edges)
        handles = {}
        for n, ((measure, part), profile) in enumerate(profiles.items()):
            panel = figure.add_subplot(grid[divmod(n, columns)])
            for group, curve in profile.groupby("group"):
                number = palette.numbers([group])[0]
                x = curve[step_column]
                panel.fill_between(
                    x, curve["low"], curve["high"], color=colour(number), alpha=0.25, lw=0
                )
                line_style = _LINE_STYLES[number % len(_LINE_STYLES)]
                (line,) = panel.plot(x, curve["mean"], color=colour(number), ls=line_style, lw=1.2)
                handles[f" {group}"] = line  # a legend may skip a label that begins with "_"
            for span in spans:
                if span.tract == part:
                    ends = span.first - 0.5, span.last + 0.5
                    panel.axvspan(*ends, color=KIND_COLOURS[span.kind], alpha=0.15, lw=0)
                    panel.axvspan(*ends, ymax=0.04, color=KIND_COLOURS[span.kind], lw=0)
            title = fill(part.replace("_", " "), 26)[:54] if part_count > 1 else ""
            panel.set_title(title, size=7.5, pad=3, y=1)
            panel.tick_params(labelsize=6.5, pad=1.5)
            panel.yaxis.set_major_locator(MaxNLocator(4))
            if step_column == "mm":
                panel.set_xlabel(f"mm from {profile['way'].iloc[0]}", size=7, labelpad=1)
            elif n >= len(profiles) - columns:  # the lowest panel of its column
                panel.set_xlabel("node", size=7, labelpad=1)
            if n % columns == 0:
                panel.set_ylabel(labels.get(measure, measure))
        figure.legend(handles.values(), handles, loc="upper center", ncols=5)


def draw_overview(path: Path, points: pd.DataFrame, kinds: Array) -> None:
    """Draw a strip for each tract, and colour the nodes of findings by their kind.

    `kinds` (M,) counts from 1 in the order of `KIND_COLOURS`, and is zero elsewhere.
    """
    colours = ListedColormap(["#e4e8eb", *KIND_COLOURS.values()])
    style = {"cmap": colours, "vmin": -0.5, "vmax": len(KIND_COLOURS) + 0.5}
    with drawing(path, size=(5.5, _strips_height(points)), dpi=200) as figure:
        _draw_strips(figure.subplots(), points, kinds, **style)


def draw_node_maps(path: Path, points: pd.DataFrame, maps: Mapping[str, Array]) -> None:
    """Draw a panel of strips for each of some maps (M,), given by title. NaN is left blank."""
    with drawing(path, size=(7, max(len(maps), 0.2) * (_strips_height(points) + 0.3))) as figure:
        if not maps:
            figure.text(0.5, 0.5, "No contrast was tested.", ha="center", va="center")
        for n, (title, values) in enumerate(maps.items(), 1):
            panel = figure.add_subplot(len(maps), 1, n)
            top = colour_limit(values, 1e-30)
            figure.colorbar(_draw_strips(panel, points, values, cmap="RdBu_r", vmin=-top, vmax=top))
            panel.set_title(fill(title, 70), loc="left", weight="bold")


def _strips_height(points: pd.DataFrame) -> float:
    """Return the height in inches of a panel with a strip for each tract."""
    return 0.6 + _STRIP_HEIGHT * points["tract"].nunique()


def _draw_strips(panel: Any, points: pd.DataFrame, values: Array, **style: Any) -> Any:
    """Draw values (M,) with a row for each tract and a column for each node; return the image."""
    table = points.assign(value=values).pivot(index="tract", columns="node", values="value")
    table = table.loc[points["tract"].unique()]
    extent = table.columns[0] - 0.5, table.columns[-1] + 0.5, len(table) - 0.5, -0.5
    image = panel.imshow(table, aspect="auto", interpolation="none", extent=extent, **style)
    panel.hlines(np.arange(len(table)) + 0.5, *extent[:2], "white", lw=1.5)
    panel.set_yticks(range(len(table)), [name[:40] for name in table.index], size=7.5)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    panel.set_xlabel("node")
    return image
