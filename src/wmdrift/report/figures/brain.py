"""These figures show findings over the study's mean FA: slices, a glass brain and fibre axes.

A plane is named by its `normal`, the index of the world axis that it cuts: 0 is sagittal, 1 is
coronal and 2 is axial.
"""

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
from wmdrift.drawing.points import colour_limit
from wmdrift.drawing.style import drawing

KIND_COLOURS = {"lower": "#2166ac", "higher": "#c2302b", "other": "#d98b00"}  # by `effect_kind`
_DPI = 300
_WIDTH = 7.0  # inches: two columns of a journal
_COLOUR_BAR_HEIGHT = 0.7  # inches
_GLASS_HEIGHT = 2.3  # inches
_SIDE_LETTERS = {0: "PA", 1: "LR", 2: "LR"}  # at the left and right of a plane, by its normal
_MAX_AXIAL_SLICES = 8
_SKELETON_COLOUR = ListedColormap(["#28aa3c"])
_WINDOW_RADIUS = 0.13  # around a peak, as a share of the brain's length
_WINDOW_STEPS = 7  # lines of mean axes each way from a peak
_FIBRE_WINDOW_STEPS = 10.5  # spacings of the points each way from a peak
_LINE_STYLES = ("solid", (0, (1.5, 0.6)), (0, (0.6, 0.6)))


@dataclass(frozen=True, eq=False)
class Overlay:
    """An overlay has `values` (X, Y, Z) on the mean FA's grid, zero where nothing is drawn.

    `end_labels` says what the lowest and the highest of signed values mean.
    """

    values: Array
    label: str
    signed: bool
    end_labels: tuple[str, str] = ("", "")

    @property
    def colour_scale(self) -> dict[str, Any]:
        """Matplotlib's `cmap` and `norm`, which is centred on zero if the values are signed."""
        top = colour_limit(self.values[self.values != 0], 1e-30)
        bottom = -top if self.signed else 0.0
        return {"cmap": colour_map(self.signed), "norm": Normalize(bottom, top)}

    def add_colour_bar(self, figure: Any, mappable: Any, panel: Any) -> None:
        """Draw a colour bar in an empty panel, with the direction of the effect at each end."""
        panel.set_axis_off()
        bar = figure.colorbar(
            mappable, panel.inset_axes([0.3, 0.65, 0.4, 0.2]), orientation="horizontal"
        )
        bar.set_label(self.label, labelpad=1)
        if self.signed:
            for text, x, side in zip(self.end_labels, (0.29, 0.71), ("right", "left"), strict=True):
                panel.text(x, 0.75, shorten(text, 38, placeholder="…"), ha=side, va="center")


def colour_map(signed: bool) -> Colormap:
    """Return the colour map of effects, without the darkest ends, which a dark brain would hide."""
    if signed:
        return ListedColormap(colormaps["RdBu_r"](np.linspace(0.12, 0.88, 129)))
    return ListedColormap(colormaps["YlOrRd"](np.linspace(0.0, 0.8, 129)))


def draw_slices(
    paths: Sequence[Path], fa: Image, overlay: Overlay, peaks: Array, skeleton: Array | None = None
) -> None:
    """Draw axial slices through the overlay, and the two other planes through its first peak.

    `peaks` (N, 3) are in mm, and `skeleton` (X, Y, Z) is a mask to be drawn beneath the overlay.
    """
    shape = fa.grid.shape
    peak_voxels = np.clip(np.round(fa.grid.to_voxel(peaks)).astype(int), 0, np.array(shape) - 1)
    cuts = [(2, z) for z in axial_levels(overlay.values, peak_voxels[:, 2])]
    cuts += [(1, peak_voxels[0, 1]), (0, peak_voxels[0, 0])]
    rows = 2 if len(cuts) > 5 else 1
    columns = len(cuts) // rows
    height = rows * min(_WIDTH / columns * shape[1] / shape[0], 2.4)
    with drawing(*paths, size=(_WIDTH, height + _COLOUR_BAR_HEIGHT), dpi=_DPI) as figure:
        figure.set_layout_engine(None)  # automatic layout is slow for so many panels
        bottom = _COLOUR_BAR_HEIGHT / (height + _COLOUR_BAR_HEIGHT)
        figure.add_artist(Rectangle((0, bottom), 1, 1 - bottom, color="black", zorder=-1))
        edges = {"left": 0, "right": 1, "bottom": bottom, "top": 1, "wspace": 0.02, "hspace": 0.02}
        panels = figure.subplots(rows, columns, gridspec_kw=edges, squeeze=False)
        for panel, (normal, level) in zip(panels.flat, cuts, strict=True):
            _draw_fa_slice(panel, fa, normal, level)
            if skeleton is not None:
                on_skeleton = _mask_zeros(skeleton.take(level, normal).astype(float))
                _draw_plane(panel, fa, normal, on_skeleton, cmap=_SKELETON_COLOUR)
            plane = _mask_zeros(overlay.values.take(level, normal))
            mappable = _draw_plane(panel, fa, normal, plane, **overlay.colour_scale)
        overlay.add_colour_bar(figure, mappable, figure.add_axes((0, 0, 1, bottom)))


def axial_levels(values: Array, peak_levels: Array) -> list[int]:
    """Choose the z indices of slices of values (X, Y, Z) that are not empty and lie well apart.

    The levels of the first four peaks are preferred. Each further level has the largest product of
    the root of its count of nonzero voxels and its distance from the chosen levels. More than three
    levels are cut to an even number, so that they fill two rows of panels.
    """
    voxel_counts = np.count_nonzero(values, axis=(0, 1))
    levels = np.arange(values.shape[2])
    min_distance = max(2, values.shape[2] // 40)
    chosen = [int(peak_levels[0])]
    while len(chosen) < _MAX_AXIAL_SLICES:
        distances = np.abs(levels[:, None] - chosen).min(axis=1)
        scores = np.where(distances >= min_distance, np.sqrt(voxel_counts) * distances, 0)
        if not scores.any():
            break
        eligible_peaks = [int(z) for z in peak_levels[:4] if scores[z]]
        chosen.append(eligible_peaks[0] if eligible_peaks else int(scores.argmax()))
    if len(chosen) > 3 and len(chosen) % 2:
        chosen.pop()
    return sorted(chosen)


def draw_glass_brain(
    paths: Sequence[Path], fa: Image, overlays: Sequence[Overlay], dpi: int = _DPI
) -> None:
    """Draw a row for each overlay, with its maximum intensity projections along the three axes."""
    size_x, size_y, _ = fa.grid.shape
    height = (_GLASS_HEIGHT + _COLOUR_BAR_HEIGHT) * len(overlays)
    with drawing(*paths, size=(_WIDTH, height), dpi=dpi) as figure:
        figure.set_layout_engine(None)
        edges = {"left": 0, "right": 1, "bottom": 0, "top": 1, "wspace": 0.02, "hspace": 0.02}
        ratios = {
            "width_ratios": [size_y, size_x, size_x],
            "height_ratios": [_GLASS_HEIGHT, _COLOUR_BAR_HEIGHT] * len(overlays),
        }
        grid = figure.add_gridspec(2 * len(overlays), 3, **ratios, **edges)
        for row, overlay in enumerate(overlays):
            for normal in range(3):
                panel = figure.add_subplot(grid[2 * row, normal])
                mappable = _draw_projection(
                    panel, fa, normal, overlay.values, **overlay.colour_scale
                )
            overlay.add_colour_bar(figure, mappable, figure.add_subplot(grid[2 * row + 1, :]))


def draw_overview(path: Path, fa: Image, kinds: Array, centres: Sequence[Array]) -> None:
    """Draw the kinds of findings in a glass brain, and number the `centres` (3,), given in mm.

    `kinds` (X, Y, Z) counts from 1 in the order of `KIND_COLOURS`, and is zero elsewhere.
    """
    size_x, size_y, _ = fa.grid.shape
    colours = ListedColormap(list(KIND_COLOURS.values()))
    style = {"cmap": colours, "vmin": 0.5, "vmax": len(KIND_COLOURS) + 0.5}
    with drawing(path, size=(5.5, 5.5 * size_y / (1.3 * size_y + size_x)), dpi=200) as figure:
        panels = figure.subplots(1, 2, width_ratios=[1.3 * size_y, size_x])
        for normal, panel in zip((0, 2), panels, strict=True):
            _draw_projection(panel, fa, normal, kinds, **style)
            for number, centre in enumerate(centres, 1):
                # The numbers go anticlockwise through the four diagonals, from the upper right.
                offset = 24 * (-1) ** (number // 2), 24 * (-1) ** ((number - 1) // 2)
                panel.annotate(
                    str(number),
                    tuple(np.delete(centre, normal)),
                    offset,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=10,
                    weight="bold",
                    bbox={"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.6},
                    arrowprops={"arrowstyle": "-", "linewidth": 0.6},
                ).set_in_layout(False)


def draw_group_axes(
    paths: Sequence[Path],
    fa: Image,
    positions: Array,
    group_axes: Mapping[str, Array],
    colours: Sequence[str],
    clusters: list[Array],
) -> None:
    """Draw each group's mean axes (M, 3), in its colour, at the points (M, 3) around some clusters.

    Each cluster lists its peak first, and gets a panel in which its lines are bold. The panel shows
    the plane in which the axes of the first and the last group differ most.
    """
    step = max(_WINDOW_RADIUS * fa.extent() / _WINDOW_STEPS, usual_gap(positions))
    radius = min(_WINDOW_STEPS * step, 2 * _WINDOW_RADIUS * fa.extent())
    all_axes = list(group_axes.values())
    with drawing(*paths, size=(_WIDTH, min(0.6 + _WIDTH / len(clusters), 4.2)), dpi=_DPI) as figure:
        panels = figure.subplots(1, len(clusters), squeeze=False)[0]
        for panel, members in zip(panels, clusters, strict=True):
            rotation_axes = np.cross(all_axes[0][members], all_axes[-1][members])
            normal = int(np.nansum(rotation_axes**2, axis=0).argmax())
            in_plane = np.delete(range(3), normal)
            peak = positions[members[0]]
            _draw_fa_slice(panel, fa, normal, round(fa.grid.to_voxel(peak)[normal]), "bicubic")
            near = _thinned_slab(positions - peak, normal, step, radius)
            widths = np.where(np.isin(near, members), 1.5, 0.5)
            for n, (group, axes) in enumerate(group_axes.items()):
                ends = positions[near, None] + 0.55 * step * axes[near, None] * [[-1], [1]]
                style: Any = {
                    "colors": colours[n],
                    "linewidths": widths,
                    "linestyles": [_LINE_STYLES[n % len(_LINE_STYLES)]],
                }
                lines = list(ends[..., in_plane])
                panel.add_collection(LineCollection(lines, label=group, **style))
            limits = peak[in_plane, None] + [-radius, radius]
            panel.set(xlim=limits[0], ylim=limits[1])
        legend = figure.legend(
            panel.collections, list(group_axes), loc="outside lower center", ncols=4
        )
        for line in legend.get_lines():
            line.set_linewidth(2)


def _thinned_slab(offsets: Array, normal: int, step: float, radius: float) -> Array:
    """Return the indices of points near a plane through a peak, given their offsets (M, 3) in mm.

    The plane is divided into squares of side `step`, out to `radius`. Each square keeps the point
    that lies closest to the plane.
    """
    half_widths = np.where(np.arange(3) == normal, step / 1.5, radius)
    near = np.flatnonzero((np.abs(offsets) < half_widths).all(axis=1))
    near = near[np.argsort(np.abs(offsets[near, normal]), kind="stable")]
    squares = np.round(offsets[near][:, np.delete(range(3), normal)] / step)
    return near[np.unique(squares, axis=0, return_index=True)[1]]


def draw_fibres(
    paths: Sequence[Path],
    fa: Image,
    positions: Array,
    axes: Array,
    overlay: Overlay,
    clusters: list[Array],
) -> None:
    """Draw the fibres around some clusters as lines, coloured by direction above and effect below.

    `positions` and `axes` are (M, 3). The overlay's values are (M,) here, and zero at points that
    are not significant. Each cluster lists its peak first, and is shown in the plane that the
    fibres around the peak leave least.
    """
    step = usual_gap(positions)
    height = _COLOUR_BAR_HEIGHT + 2 * min(_WIDTH / len(clusters), 3.2)
    with drawing(*paths, size=(_WIDTH, height), dpi=_DPI) as figure:
        grid = figure.add_gridspec(3, len(clusters), height_ratios=[1, 1, 0.22])
        for column, members in enumerate(clusters):
            peak = positions[members[0]]
            offsets = positions - peak
            around_peak = np.linalg.norm(offsets, axis=1) < 3 * step
            normal = int(np.nansum(axes[around_peak] ** 2, axis=0).argmin())
            in_plane = np.delete(range(3), normal)
            half_widths = np.where(np.arange(3) == normal, 0.5, _FIBRE_WINDOW_STEPS) * step
            in_slab = (np.abs(offsets) < half_widths).all(axis=1)
            near = np.flatnonzero(in_slab & np.isfinite(axes[:, 0]))
            ends = positions[near, None] + 0.45 * step * axes[near, None] * [[-1], [1]]
            lines = ends[..., in_plane]
            effects = overlay.values[near]
            significant = effects != 0
            by_direction = LineCollection(list(lines), colors=np.abs(axes[near]).clip(0, 1), lw=1.1)
            in_grey = LineCollection(list(lines[~significant]), colors="0.75", lw=0.5)
            by_effect = LineCollection(
                list(lines[significant]), array=effects[significant], lw=1.6, **overlay.colour_scale
            )
            level = round(fa.grid.to_voxel(peak)[normal])
            limits = peak[in_plane, None] + _FIBRE_WINDOW_STEPS * step * np.array([-1, 1])
            for row, collections in enumerate([[by_direction], [in_grey, by_effect]]):
                panel = figure.add_subplot(grid[row, column])
                _draw_fa_slice(panel, Image(fa.data / 2, fa.affine), normal, level)  # dimmed
                for collection in collections:
                    panel.add_collection(collection)
                panel.set(xlim=limits[0], ylim=limits[1])
        overlay.add_colour_bar(figure, by_effect, figure.add_subplot(grid[2, :]))


def _draw_projection(panel: Any, fa: Image, normal: int, values: Array, **style: Any) -> Any:
    """Draw the value of largest magnitude along each line of sight, over a pale RMS of the FA.

    Return the image of the values (X, Y, Z), for a colour bar.
    """
    rms_fa = ndimage.gaussian_filter(np.mean(fa.data**2, axis=normal) ** 0.5, 0.5)
    pale = {"cmap": "Greys", "vmin": 0, "vmax": 2.6 * rms_fa.max(), "interpolation": "bilinear"}
    _draw_plane(panel, fa, normal, rms_fa, **pale)
    _label_sides(panel, normal, "black")
    strongest = np.abs(values).argmax(axis=normal, keepdims=True)
    projection = np.take_along_axis(values, strongest, normal).squeeze(normal)
    return _draw_plane(panel, fa, normal, _mask_zeros(projection), **style)


def _draw_fa_slice(
    panel: Any, fa: Image, normal: int, level: int, interpolation: str = "bilinear"
) -> None:
    """Draw the slice of FA with the voxel index `level`, and label its sides and its position."""
    level = int(np.clip(level, 0, fa.grid.shape[normal] - 1))
    plane = fa.data.take(level, normal)
    _draw_plane(
        panel, fa, normal, plane, cmap="gray", vmin=0, vmax=1.1, interpolation=interpolation
    )
    _label_sides(panel, normal, "white")
    position = f"{'xyz'[normal]} = {fa.grid.ticks()[normal][level]:z.0f}".replace("-", "−")
    panel.text(0.03, 0.02, position, transform=panel.transAxes, color="white", size=7, va="bottom")


def _draw_plane(panel: Any, fa: Image, normal: int, plane: Array, **style: Any) -> Any:
    """Draw a 2D array on the grid of `fa`, in world mm, and return Matplotlib's image."""
    coordinates = fa.grid.ticks()
    half_voxel = fa.grid.voxel_size[0] / 2
    extent = []
    for axis in range(3):
        if axis != normal:
            extent += [coordinates[axis][0] - half_voxel, coordinates[axis][-1] + half_voxel]
    panel.set_axis_off()
    style.setdefault("interpolation", "none")
    return panel.imshow(plane.T, origin="lower", extent=extent, **style)


def _label_sides(panel: Any, normal: int, colour: str) -> None:
    """Write the letters of a plane's left and right sides in its upper corners."""
    for letter, x, side in zip(_SIDE_LETTERS[normal], (0.03, 0.97), ("left", "right"), strict=True):
        panel.text(
            x, 0.97, letter, transform=panel.transAxes, color=colour, size=7, ha=side, va="top"
        )


def _mask_zeros(values: Array) -> Array:
    return np.ma.masked_equal(values, 0)
