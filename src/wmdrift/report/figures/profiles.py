"""Values along tracts: the groups' profiles, and a strip of nodes for each tract."""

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
from wmdrift.drawing.points import upper
from wmdrift.drawing.style import drawing
from wmdrift.report.figures.brain import KINDS

_DASHES = ("-", "--", "-.", ":")
_COLUMNS = 4
_ROW = 0.16  # inches for each tract's strip


class Span(NamedTuple):
    """A stretch of a tract, from its `first` node to its `last`, and one of `KINDS`."""

    tract: str
    first: int
    last: int
    kind: str


def groups(
    paths: Sequence[Path],
    table: pd.DataFrame,
    labels: Mapping[str, str],
    palette: Palette,
    spans: Sequence[Span] = (),
) -> None:
    """Draw each group's mean and interval, in a panel for each `measure` and `part` of a table.

    Its steps are in the column `node` or `mm`. The `spans` are shaded.
    """
    panels = dict(list(table.groupby(["measure", "part"], sort=False)))
    parts, step = table["part"].nunique(), "node" if "node" in table else "mm"
    columns = min(max(parts, 1), _COLUMNS)
    rows, tall = max(math.ceil(len(panels) / columns), 1), 1.9 if parts <= 2 else 1.4
    with drawing(*paths, size=(7, 0.8 + tall * rows), dpi=200) as figure:
        if table.empty:
            figure.text(0.5, 0.5, "The region is too scattered to follow.", ha="center")
            return
        figure.set_layout_engine(None)  # slow, for so many panels
        height = figure.get_figheight()
        edges = {"left": 0.1, "right": 0.98, "bottom": 0.45 / height, "top": 1 - 0.65 / height}
        grid = figure.add_gridspec(rows, columns, wspace=0.35, hspace=0.9 / tall, **edges)
        handles = {}
        for n, ((measure, part), own) in enumerate(panels.items()):
            panel = figure.add_subplot(grid[divmod(n, columns)])
            for group, line in own.groupby("group"):
                number = palette.numbers([group])[0]
                ink, x = colour(number), line[step]
                panel.fill_between(x, line["low"], line["high"], color=ink, alpha=0.25, lw=0)
                (handles[f" {group}"],) = panel.plot(
                    x, line["mean"], color=ink, ls=_DASHES[number % 4], lw=1.2
                )
            for span in (span for span in spans if span.tract == part):
                ends = span.first - 0.5, span.last + 0.5
                panel.axvspan(*ends, color=KINDS[span.kind], alpha=0.15, lw=0)
                panel.axvspan(*ends, ymax=0.04, color=KINDS[span.kind], lw=0)
            panel.set_title(
                fill(part.replace("_", " "), 26)[:54] * (parts > 1), size=7.5, pad=3, y=1
            )
            panel.tick_params(labelsize=6.5, pad=1.5)
            panel.yaxis.set_major_locator(MaxNLocator(4))
            if step == "mm" or n >= len(panels) - columns:
                along = f"mm from {own['way'].iloc[0]}" if step == "mm" else "node"
                panel.set_xlabel(along, size=7, labelpad=1)
            if n % columns == 0:
                panel.set_ylabel(labels.get(measure, measure))
        figure.legend(handles.values(), handles, loc="upper center", ncols=5)


def overview(path: Path, points: pd.DataFrame, kinds: Array) -> None:
    """Mark the nodes of findings. `kinds` (M,) counts from 1 in the order of `KINDS`."""
    palette = ListedColormap(["#e4e8eb", *KINDS.values()])
    with drawing(path, size=(5.5, _height(points)), dpi=200) as figure:
        _strips(figure.subplots(), points, kinds, cmap=palette, vmin=-0.5, vmax=len(KINDS) + 0.5)


def maps(path: Path, points: pd.DataFrame, shown: Mapping[str, Array]) -> None:
    """Draw some maps (M,) below each other, each under its title. NaN is left blank."""
    with drawing(path, size=(7, max(len(shown), 0.2) * (_height(points) + 0.3))) as figure:
        if not shown:
            figure.text(0.5, 0.5, "No contrast was tested.", ha="center", va="center")
        for n, (title, values) in enumerate(shown.items(), 1):
            panel, top = figure.add_subplot(len(shown), 1, n), upper(values, 1e-30)
            figure.colorbar(_strips(panel, points, values, cmap="RdBu_r", vmin=-top, vmax=top))
            panel.set_title(fill(title, 70), loc="left", weight="bold")


def _height(points: pd.DataFrame) -> float:
    return 0.6 + _ROW * points["tract"].nunique()


def _strips(panel: Any, points: pd.DataFrame, values: Array, **style: Any) -> Any:
    table = points.assign(value=values).pivot(index="tract", columns="node", values="value")
    table = table.loc[points["tract"].unique()]
    extent = table.columns[0] - 0.5, table.columns[-1] + 0.5, len(table) - 0.5, -0.5
    drawn = panel.imshow(table, aspect="auto", interpolation="none", extent=extent, **style)
    panel.hlines(np.arange(len(table)) + 0.5, *extent[:2], "white", lw=1.5)
    panel.set_yticks(range(len(table)), [name[:40] for name in table.index], size=7.5)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    panel.set_xlabel("node")
    return drawn
