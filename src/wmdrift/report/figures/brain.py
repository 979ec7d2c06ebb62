"""Findings over the study's mean FA: slices, a glass brain, and the groups' fibre axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize
from scipy import ndimage

from wmdrift.core import graph
from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.drawing.palette import colour
from wmdrift.drawing.points import upper
from wmdrift.drawing.style import drawing

_DPI, _WIDTH = 300, 7.0  # inches: two columns of a journal
_SIDES = {0: "PA", 1: "LR", 2: "LR"}  # the left and right ends of a view along each axis
_SLICES = 8
_WINDOW = 0.13  # of the brain's length, each way from a peak
_LINES = ("solid", (0, (1.5, 0.6)), (0, (0.6, 0.6)))


@dataclass(frozen=True, eq=False)
class Overlay:
    """`values` (X, Y, Z) on the backdrop's grid, zero where nothing is drawn."""

    values: Array
    label: str
    signed: bool

    @property
    def scale(self) -> dict[str, Any]:
        top = upper(self.values[self.values != 0], 1e-30)
        return {"cmap": colours(self.signed), "norm": Normalize(-top * self.signed, top)}


def colours(signed: bool) -> Colormap:
    """The scales lack their darkest ends, which would be lost on a dark brain."""
    name, ends = ("RdBu_r", (0.12, 0.88)) if signed else ("YlOrRd", (0.0, 0.8))
    return ListedColormap(colormaps[name](np.linspace(*ends, 129)))


def slices(paths: Sequence[Path], fa: Image, overlay: Overlay, peak: Array) -> None:
    """Draw axial slices through the overlay, and the two other planes through its peak."""
    index = np.clip(np.round(fa.grid.to_voxel(peak)).astype(int), 0, np.array(fa.grid.shape) - 1)
    heights = np.append(np.nonzero(overlay.values)[2], index[2])
    low, high = np.quantile(heights, [0.03, 0.97])
    middle, half = (low + high) / 2, max((high - low) / 2, _SLICES / 2)
    levels = np.linspace(middle - half, middle + half, _SLICES).round().astype(int)
    cuts = [(2, z) for z in levels.clip(0, fa.grid.shape[2] - 1)] + [(1, index[1]), (0, index[0])]
    with drawing(*paths, size=(_WIDTH, 3.1), dpi=_DPI) as figure:
        figure.set_layout_engine(None)  # slow, for so many panels
        edges = {"left": 0.005, "right": 0.87, "bottom": 0.01, "top": 0.99}
        panels = figure.subplots(2, 5, gridspec_kw={"wspace": 0.04, "hspace": 0.03, **edges})
        for panel, (axis, level) in zip(panels.flat, cuts, strict=True):
            _cut(panel, fa, axis, level)
            drawn = _show(
                panel, fa, axis, _masked(overlay.values.take(level, axis)), **overlay.scale
            )
        figure.colorbar(drawn, figure.add_axes((0.882, 0.1, 0.018, 0.8)), label=overlay.label)


def glass(paths: Sequence[Path], fa: Image, overlays: Sequence[Overlay], dpi: int = _DPI) -> None:
    """Draw a row for each overlay: its strongest value along each axis, through a pale brain."""
    x, y, _ = fa.grid.shape
    with drawing(*paths, size=(_WIDTH, 2.3 * len(overlays)), dpi=dpi) as figure:
        rows = figure.subplots(len(overlays), 3, width_ratios=[y, x, x], squeeze=False)
        for panels, overlay in zip(rows, overlays, strict=True):
            for axis, panel in enumerate(panels):
                pale = ndimage.gaussian_filter(np.mean(fa.data**2, axis=axis) ** 0.5, 0.5)
                _show(panel, fa, axis, pale, cmap="Greys", vmin=0, vmax=2.6 * pale.max())
                strongest = np.abs(overlay.values).argmax(axis=axis, keepdims=True)
                seen = np.take_along_axis(overlay.values, strongest, axis).squeeze(axis)
                drawn = _show(panel, fa, axis, _masked(seen), **overlay.scale)
                _mark(panel, axis, "black")
            figure.colorbar(drawn, ax=panels, label=overlay.label, shrink=0.85, pad=0.015)


def orientation(
    paths: Sequence[Path], fa: Image, place: Array, axes: Mapping[str, Array], clusters: list[Array]
) -> None:
    """Draw each group's mean axes (M, 3) at the points (M, 3) around some clusters.

    A cluster lists its peak first. Its plane is the one in which the groups' axes part most.
    """
    step = max(_WINDOW * fa.extent() / 7, graph.usual_gap(place))
    reach = min(7 * step, 2 * _WINDOW * fa.extent())
    first, last = (list(axes.values())[n] for n in (0, -1))
    with drawing(*paths, size=(_WIDTH, min(0.6 + _WIDTH / len(clusters), 4.2)), dpi=_DPI) as figure:
        for panel, members in zip(
            figure.subplots(1, len(clusters), squeeze=False)[0], clusters, strict=True
        ):
            axis = int(np.nansum(np.cross(first[members], last[members]) ** 2, axis=0).argmax())
            peak, plane = place[members[0]], np.delete(range(3), axis)
            _cut(panel, fa, axis, round(fa.grid.to_voxel(peak)[axis]), "bicubic")
            offset = place - peak
            near = np.flatnonzero(
                (np.abs(offset) < np.where(np.arange(3) == axis, step / 1.5, reach)).all(axis=1)
            )
            near = near[np.argsort(np.abs(offset[near, axis]), kind="stable")]
            near = near[
                np.unique(np.round(offset[near][:, plane] / step), axis=0, return_index=True)[1]
            ]
            widths = np.where(np.isin(near, members), 1.5, 0.5)
            for n, (name, own) in enumerate(axes.items()):
                ends = place[near, None] + 0.55 * step * own[near, None] * [[-1], [1]]
                style: Any = {
                    "colors": colour(n),
                    "linewidths": widths,
                    "linestyles": [_LINES[n % 3]],
                }
                panel.add_collection(LineCollection(list(ends[..., plane]), label=name, **style))
            limits = peak[plane, None] + [-reach, reach]
            panel.set(xlim=limits[0], ylim=limits[1])
        key = figure.legend(panel.collections, list(axes), loc="outside lower center", ncols=4)
        for line in key.get_lines():
            line.set_linewidth(2)


def _cut(panel: Any, fa: Image, axis: int, level: int, smooth: str = "bilinear") -> None:
    level = int(np.clip(level, 0, fa.grid.shape[axis] - 1))
    _show(
        panel,
        fa,
        axis,
        fa.data.take(level, axis),
        cmap="gray",
        vmin=0,
        vmax=1.1,
        interpolation=smooth,
    )
    _mark(panel, axis, "white")
    where = f"{'xyz'[axis]} = {fa.grid.ticks()[axis][level]:z.0f}".replace("-", "−")
    panel.text(0.03, 0.02, where, transform=panel.transAxes, color="white", size=7, va="bottom")


def _show(panel: Any, fa: Image, axis: int, plane: Array, **style: Any) -> Any:
    ticks, half = fa.grid.ticks(), fa.grid.voxel_size[0] / 2
    extent = [
        end for a in range(3) if a != axis for end in (ticks[a][0] - half, ticks[a][-1] + half)
    ]
    panel.set_axis_off()
    return panel.imshow(plane.T, origin="lower", extent=extent, **{"interpolation": "none"} | style)


def _mark(panel: Any, axis: int, ink: str) -> None:
    for letter, x, side in zip(_SIDES[axis], (0.03, 0.97), ("left", "right"), strict=True):
        panel.text(x, 0.97, letter, transform=panel.transAxes, color=ink, size=7, ha=side, va="top")


def _masked(values: Array) -> Array:
    return np.ma.masked_equal(values, 0)
