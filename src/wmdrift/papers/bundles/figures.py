"""These figures show streamlines and tract density maps, as in Wassermann et al. 2011."""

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

_MAX_LINES = 150  # of each bundle are drawn
_MAX_WIDTH = 10  # inches, of all columns together
_PAIR_COLOURS = (COLOURS[4], COLOURS[0])  # blue and orange


def pairs(paths: Sequence[Path], title: str, panels: Mapping[str, tuple[Bundle, Bundle]]) -> None:
    """Draw a column for each pair of bundles: the first in blue, and the second in orange."""
    points = np.concatenate([bundle.points for pair in panels.values() for bundle in pair])
    low, high = points.min(axis=0) - 2, points.max(axis=0) + 2
    style: Any = {"linewidths": 0.4, "alpha": 0.5, "rasterized": True}
    with _figure(paths, len(panels), high - low) as figure:
        figure.suptitle(title)
        axes = figure.subplots(2, len(panels), squeeze=False, height_ratios=(high - low)[[0, 2]])
        for column, (name, pair) in zip(axes.T, panels.items(), strict=True):
            column[0].set_title(name)
            for panel, (across, up, _) in zip(column, VIEWS.values(), strict=True):
                for bundle, colour in zip(pair, _PAIR_COLOURS, strict=True):
                    lines = [line[:, [across, up]] for line in bundle.thinned(_MAX_LINES)]
                    panel.add_collection(LineCollection(lines, colors=colour, **style))
                _set_limits(panel, low, high, up)
        _name_rows(axes)


def maps(
    paths: Sequence[Path], title: str, panels: Mapping[str, Array], grid: Grid, level: float
) -> None:
    """Draw each map's maximum along the line of sight, and outline it at `level`."""
    ticks = grid.ticks()
    peak = max(float(values.max()) for values in panels.values())
    outlined = grid.to_world(np.argwhere(np.max(list(panels.values()), axis=0) > level))
    low, high = outlined.min(axis=0) - 3, outlined.max(axis=0) + 3
    style: Any = {"cmap": "Blues", "vmin": 0, "vmax": peak, "rasterized": True}
    with _figure(paths, len(panels), high - low) as figure:
        figure.suptitle(title)
        axes = figure.subplots(2, len(panels), squeeze=False, height_ratios=(high - low)[[0, 2]])
        for column, (name, values) in zip(axes.T, panels.items(), strict=True):
            column[0].set_title(name)
            for panel, (across, up, depth) in zip(column, VIEWS.values(), strict=True):
                projection = values.transpose(up, across, depth).max(axis=2)
                mesh = panel.pcolormesh(ticks[across], ticks[up], projection, **style)
                if projection.max() > level:
                    panel.contour(
                        ticks[across], ticks[up], projection, [level], colors="k", linewidths=0.4
                    )
                _set_limits(panel, low, high, up)
        _name_rows(axes)
        figure.colorbar(mesh, ax=axes, label="share of the fibres", shrink=0.7, aspect=25)


def _figure(paths: Sequence[Path], column_count: int, size: Array) -> Any:
    """Open a figure whose columns each show two views of a box of `size` (3,) mm."""
    width = min(_MAX_WIDTH / column_count, 4.5 * size[1] / (size[0] + size[2]))
    height = width * (size[0] + size[2]) / size[1]
    return drawing(*paths, size=(max(column_count * width + 0.8, 7), height + 0.9))


def _set_limits(panel: Any, low: Array, high: Array, up: int) -> None:
    """Limit a panel to a box, with world axis `up` vertical. The x axis points down the page."""
    limits = (high[up], low[up]) if up == 0 else (low[up], high[up])
    panel.set(aspect="equal", xlim=(low[1], high[1]), ylim=limits, xticks=[], yticks=[])
    panel.spines[:].set_visible(False)


def _name_rows(axes: Array) -> None:
    for panel, view in zip(axes[:, 0], VIEWS, strict=True):
        panel.set_ylabel(view)
