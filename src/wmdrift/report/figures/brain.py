"""Findings over the study's mean FA: slices, a glass brain, and the groups' fibre axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.patches import Rectangle
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.points import usual_gap
from wmdrift.drawing.points import upper
from wmdrift.drawing.style import drawing

_DPI, _WIDTH = 300, 7.0  # inches: two columns of a journal
_KEY = 0.7  # inches of height for a colour bar
_SIDES = {0: "PA", 1: "LR", 2: "LR"}  # the left and right ends of a view along each axis
_SLICES = 8  # axial ones, at most
_SKELETON = ListedColormap(["#28aa3c"])
KINDS = {"lower": "#2166ac", "higher": "#c2302b", "other": "#d98b00"}
_WINDOW = 0.13  # of the brain's length, each way from a peak
_LINES = ("solid", (0, (1.5, 0.6)), (0, (0.6, 0.6)))


@dataclass(frozen=True, eq=False)
class Overlay:
    """`values` (X, Y, Z) on the backdrop's grid, zero where nothing is drawn.

    `ends` says what the lowest and the highest of signed values mean.
    """

    values: Array
    label: str
    signed: bool
    ends: tuple[str, str] = ("", "")

    @property
    def scale(self) -> dict[str, Any]:
        top = upper(self.values[self.values != 0], 1e-30)
        return {"cmap": colours(self.signed), "norm": Normalize(-top * self.signed, top)}

    def add_key(self, figure: Any, drawn: Any, room: Any) -> None:
        """Draw a colour bar in an empty panel, with the direction at each end."""
        room.set_axis_off()
        bar = figure.colorbar(
            drawn, room.inset_axes([0.3, 0.65, 0.4, 0.2]), orientation="horizontal"
        )
        bar.set_label(self.label, labelpad=1)
        for text, x, side in zip(
            self.ends * self.signed, (0.29, 0.71), ("right", "left"), strict=False
        ):
            room.text(x, 0.75, shorten(text, 38, placeholder="…"), ha=side, va="center")


def colours(signed: bool) -> Colormap:
    """The scales lack their darkest ends, which would be lost on a dark brain."""
    name, ends = ("RdBu_r", (0.12, 0.88)) if signed else ("YlOrRd", (0.0, 0.8))
    return ListedColormap(colormaps[name](np.linspace(*ends, 129)))


def slices(
    paths: Sequence[Path], fa: Image, overlay: Overlay, peaks: Array, skeleton: Array | None = None
) -> None:
    """Draw axial slices through the overlay, and the two other planes through its first peak.

    `peaks` (N, 3) are in mm, and `skeleton` (X, Y, Z) is a mask to be drawn beneath.
    """
    index = np.clip(np.round(fa.grid.to_voxel(peaks)).astype(int), 0, np.array(fa.grid.shape) - 1)
    cuts = [(2, z) for z in axial_levels(overlay.values, index[:, 2])]
    cuts += [(1, index[0, 1]), (0, index[0, 0])]
    rows = 1 + (len(cuts) > 5)
    shape, columns = fa.grid.shape, len(cuts) // rows
    height = rows * min(_WIDTH / columns * shape[1] / shape[0], 2.4)
    with drawing(*paths, size=(_WIDTH, height + _KEY), dpi=_DPI) as figure:
        figure.set_layout_engine(None)  # slow, for so many panels
        bottom = _KEY / (height + _KEY)
        figure.add_artist(Rectangle((0, bottom), 1, 1 - bottom, color="black", zorder=-1))
        edges = {"left": 0, "right": 1, "bottom": bottom, "top": 1, "wspace": 0.02, "hspace": 0.02}
        panels = figure.subplots(rows, columns, gridspec_kw=edges, squeeze=False)
        for panel, (axis, level) in zip(panels.flat, cuts, strict=True):
            _cut(panel, fa, axis, level)
            if skeleton is not None:
                _show(panel, fa, axis, _masked(1.0 * skeleton.take(level, axis)), cmap=_SKELETON)
            plane = _masked(overlay.values.take(level, axis))
            drawn = _show(panel, fa, axis, plane, **overlay.scale)
        overlay.add_key(figure, drawn, figure.add_axes((0, 0, 1, bottom)))


def axial_levels(values: Array, peaks: Array) -> list[int]:
    """Choose slices of values (X, Y, Z) that are not empty, and fill one row of panels or two.

    The levels of the first `peaks` are taken, and then each time the one that has much to show and
    is far from those that were taken.
    """
    amounts, levels = np.count_nonzero(values, axis=(0, 1)), np.arange(values.shape[2])
    apart = max(2, values.shape[2] // 40)
    chosen = [int(peaks[0])]
    while len(chosen) < _SLICES:
        gaps = np.abs(levels[:, None] - chosen).min(axis=1)
        worth = np.sqrt(amounts) * gaps * (gaps >= apart)
        if not worth.any():
            break
        chosen.append(next((int(z) for z in peaks[:4] if worth[z]), int(worth.argmax())))
    return sorted(chosen[: len(chosen) - (len(chosen) > 3 and len(chosen) % 2)])


def glass(paths: Sequence[Path], fa: Image, overlays: Sequence[Overlay], dpi: int = _DPI) -> None:
    """Draw a row for each overlay: its strongest value along each axis, through a pale brain."""
    x, y, _ = fa.grid.shape
    with drawing(*paths, size=(_WIDTH, (2.3 + _KEY) * len(overlays)), dpi=dpi) as figure:
        figure.set_layout_engine(None)
        edges = {"left": 0, "right": 1, "bottom": 0, "top": 1, "wspace": 0.02, "hspace": 0.02}
        ratios = {"width_ratios": [y, x, x], "height_ratios": [2.3, _KEY] * len(overlays)}
        grid = figure.add_gridspec(2 * len(overlays), 3, **ratios, **edges)
        for row, overlay in enumerate(overlays):
            for axis in range(3):
                panel = figure.add_subplot(grid[2 * row, axis])
                drawn = _through(panel, fa, axis, overlay.values, **overlay.scale)
            overlay.add_key(figure, drawn, figure.add_subplot(grid[2 * row + 1, :]))


def overview(path: Path, fa: Image, kinds: Array, centres: Sequence[Array]) -> None:
    """Draw places through a pale brain, and number some of them by their `centres` in mm.

    `kinds` (X, Y, Z) counts from 1 in the order of `KINDS`, and is zero elsewhere.
    """
    x, y, _ = fa.grid.shape
    style = {"cmap": ListedColormap(list(KINDS.values())), "vmin": 0.5, "vmax": len(KINDS) + 0.5}
    with drawing(path, size=(5.5, 5.5 * y / (1.3 * y + x)), dpi=200) as figure:
        panels = figure.subplots(1, 2, width_ratios=[1.3 * y, x])
        for axis, panel in zip((0, 2), panels, strict=True):
            _through(panel, fa, axis, kinds, **style)
            for number, centre in enumerate(centres, 1):
                corner = 24 * (-1) ** (number // 2), 24 * (-1) ** ((number - 1) // 2)
                panel.annotate(
                    str(number),
                    tuple(np.delete(centre, axis)),
                    corner,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=10,
                    weight="bold",
                    bbox={"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.6},
                    arrowprops={"arrowstyle": "-", "linewidth": 0.6},
                ).set_in_layout(False)


def _through(panel: Any, fa: Image, axis: int, values: Array, **style: Any) -> Any:
    pale = ndimage.gaussian_filter(np.mean(fa.data**2, axis=axis) ** 0.5, 0.5)
    _show(
        panel, fa, axis, pale, cmap="Greys", vmin=0, vmax=2.6 * pale.max(), interpolation="bilinear"
    )
    _mark(panel, axis, "black")
    strongest = np.abs(values).argmax(axis=axis, keepdims=True)
    seen = np.take_along_axis(values, strongest, axis).squeeze(axis)
    return _show(panel, fa, axis, _masked(seen), **style)


def orientation(
    paths: Sequence[Path],
    fa: Image,
    place: Array,
    axes: Mapping[str, Array],
    inks: Sequence[str],
    clusters: list[Array],
) -> None:
    """Draw each group's mean axes (M, 3) at the points (M, 3) around some clusters, in its ink.

    A cluster lists its peak first. Its plane is the one in which the groups' axes part most.
    """
    step = max(_WINDOW * fa.extent() / 7, usual_gap(place))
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
                    "colors": inks[n],
                    "linewidths": widths,
                    "linestyles": [_LINES[n % 3]],
                }
                panel.add_collection(LineCollection(list(ends[..., plane]), label=name, **style))
            limits = peak[plane, None] + [-reach, reach]
            panel.set(xlim=limits[0], ylim=limits[1])
        key = figure.legend(panel.collections, list(axes), loc="outside lower center", ncols=4)
        for line in key.get_lines():
            line.set_linewidth(2)


def fibres(
    paths: Sequence[Path],
    fa: Image,
    place: Array,
    axis: Array,
    overlay: Overlay,
    clusters: list[Array],
) -> None:
    """Draw the fibres around some clusters as lines: by their direction, and then by their effect.

    `place` and `axis` are (M, 3), and the overlay's values (M,) are zero where nothing was found. A
    cluster lists its peak first. Its plane is the one in which the fibres there lie most.
    """
    step = usual_gap(place)
    size = _WIDTH, _KEY + 2 * min(_WIDTH / len(clusters), 3.2)
    with drawing(*paths, size=size, dpi=_DPI) as figure:
        grid = figure.add_gridspec(3, len(clusters), height_ratios=[1, 1, 0.22])
        for column, members in enumerate(clusters):
            offset = place - place[members[0]]
            around = np.linalg.norm(offset, axis=1) < 3 * step
            depth = int(np.nansum(axis[around] ** 2, axis=0).argmin())
            plane, reach = (
                np.delete(range(3), depth),
                np.where(np.arange(3) == depth, 0.5, 10.5) * step,
            )
            near = np.flatnonzero((np.abs(offset) < reach).all(axis=1) & np.isfinite(axis[:, 0]))
            lines = (place[near, None] + 0.45 * step * axis[near, None] * [[-1], [1]])[..., plane]
            found = overlay.values[near] != 0
            by_direction = LineCollection(list(lines), colors=np.abs(axis[near]).clip(0, 1), lw=1.1)
            others = LineCollection(list(lines[~found]), colors="0.75", lw=0.5)
            drawn = LineCollection(
                list(lines[found]), array=overlay.values[near][found], lw=1.6, **overlay.scale
            )
            for row, collections in enumerate([[by_direction], [others, drawn]]):
                panel, peak = figure.add_subplot(grid[row, column]), place[members[0]]
                _cut(
                    panel,
                    Image(fa.data / 2, fa.affine),
                    depth,
                    round(fa.grid.to_voxel(peak)[depth]),
                )
                for collection in collections:
                    panel.add_collection(collection)
                limits = peak[plane, None] + 10.5 * step * np.array([-1, 1])
                panel.set(xlim=limits[0], ylim=limits[1])
        overlay.add_key(figure, drawn, figure.add_subplot(grid[2, :]))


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
