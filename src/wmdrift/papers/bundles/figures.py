"""Streamlines and tract density maps, for the figures of Wassermann et al. 2011."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.streamlines import Bundle
from wmdrift.drawing.palette import COLOURS
from wmdrift.drawing.points import VIEWS
from wmdrift.drawing.style import drawing

_LINES = 150  # of each bundle are drawn
_INCHES = 10


def pairs(paths: Sequence[Path], title: str, panels: Mapping[str, tuple[Bundle, Bundle]]) -> None:
    """Draw a column for each pair of bundles: the first in blue, and the second in orange."""
    points = np.concatenate([bundle.points for pair in panels.values() for bundle in pair])
    low, high = points.min(axis=0) - 2, points.max(axis=0) + 2
    with _columns(paths, len(panels), high - low) as figure:
        figure.suptitle(title)
        grid = figure.subplots(2, len(panels), squeeze=False, height_ratios=(high - low)[[0, 2]])
        for column, (name, pair) in zip(grid.T, panels.items(), strict=True):
            column[0].set_title(name)
            for panel, (across, up, _) in zip(column, VIEWS.values(), strict=True):
                for bundle, colour in zip(pair, (COLOURS[4], COLOURS[0]), strict=True):
                    lines = [line[:, [across, up]] for line in bundle.thinned(_LINES)]
                    style: Any = {
                        "colors": colour,
                        "linewidths": 0.4,
                        "alpha": 0.5,
                        "rasterized": True,
                    }
                    panel.add_collection(LineCollection(lines, **style))
                _frame(panel, low, high, up)
        _name_rows(grid)


def maps(
    paths: Sequence[Path], title: str, panels: Mapping[str, Array], grid: Grid, level: float
) -> None:
    """Draw each map's maximum along the line of sight, and outline it at `level`."""
    ticks, top = grid.ticks(), max(float(values.max()) for values in panels.values())
    held = grid.to_world(np.argwhere(np.max(list(panels.values()), axis=0) > level))
    low, high = held.min(axis=0) - 3, held.max(axis=0) + 3
    with _columns(paths, len(panels), high - low) as figure:
        figure.suptitle(title)
        axes = figure.subplots(2, len(panels), squeeze=False, height_ratios=(high - low)[[0, 2]])
        for column, (name, values) in zip(axes.T, panels.items(), strict=True):
            column[0].set_title(name)
            for panel, (across, up, depth) in zip(column, VIEWS.values(), strict=True):
                seen = values.transpose(up, across, depth).max(axis=2)
                style: Any = {"cmap": "Blues", "vmin": 0, "vmax": top, "rasterized": True}
                drawn = panel.pcolormesh(ticks[across], ticks[up], seen, **style)
                if seen.max() > level:
                    panel.contour(
                        ticks[across], ticks[up], seen, [level], colors="k", linewidths=0.4
                    )
                _frame(panel, low, high, up)
        _name_rows(axes)
        figure.colorbar(drawn, ax=axes, label="share of the fibres", shrink=0.7, aspect=25)


def _columns(paths: Sequence[Path], count: int, size: Array) -> Any:
    width = min(_INCHES / count, 4.5 * size[1] / (size[0] + size[2]))
    height = width * (size[0] + size[2]) / size[1]
    return drawing(*paths, size=(max(count * width + 0.8, 7), height + 0.9))


def _frame(panel: Any, low: Array, high: Array, up: int) -> None:
    limits = (low[up], high[up])[:: 1 if up else -1]
    panel.set(aspect="equal", xlim=(low[1], high[1]), ylim=limits, xticks=[], yticks=[])
    panel.spines[:].set_visible(False)


def _name_rows(axes: Array) -> None:
    for panel, view in zip(axes[:, 0], VIEWS, strict=True):
        panel.set_ylabel(view)
