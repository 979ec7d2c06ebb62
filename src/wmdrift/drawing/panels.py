"""Draw rows of slices, glyphs, curves and boxes, for the figures of the methods' papers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.drawing.palette import colour
from wmdrift.drawing.style import drawing
from wmdrift.fields import sphere

_ANGLES = np.linspace(0, 2 * np.pi, 48)  # around a glyph's outline
_SLICE_POSITIONS = {2: 0.58, 1: 0.5, 0: 0.56}  # axial, coronal and sagittal: fractions of each axis


def numbered(folder: Path, number: int) -> list[Path]:
    """Return the paths of the PNG and the PDF of a paper's figure with this number."""
    return [folder / f"figure{number}.{suffix}" for suffix in ("png", "pdf")]


def _hide_axes(panel: Any) -> None:
    panel.set(aspect="equal", xticks=[], yticks=[])
    panel.spines[:].set_visible(False)


def glyphs(panel: Any, harmonics: Array, plane: tuple[int, int] = (0, 1), **style: Any) -> None:
    """Draw the section, in a plane of two world axes, of each profile (A, B, 15) of a slice.

    Without a `style`, glyphs are filled by their GFA, and their size follows it too.
    """
    circle = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    directions = np.zeros((len(_ANGLES), 3))
    directions[:, plane] = circle
    inside = harmonics[..., 0] > 0
    radii = (harmonics[inside] @ sphere.harmonics(directions).T).clip(0)
    radii /= radii.max(axis=1, keepdims=True) + 1e-30
    if not style:
        gfa = sphere.anisotropy(harmonics[inside])
        radii = radii**3 * (0.35 + 0.65 * (gfa / np.quantile(gfa, 0.9)).clip(0, 1))[:, None]
        style = {"array": gfa, "cmap": "viridis", "clim": (0, gfa.max()), "linewidths": 0}
    shapes = np.argwhere(inside)[:, None] + 0.52 * radii[..., None] * circle
    panel.add_collection(PolyCollection(list(shapes), **style))
    panel.set(xlim=(-0.6, inside.shape[0] - 0.4), ylim=(-0.6, inside.shape[1] - 0.4))
    _hide_axes(panel)


def glyph_row(
    paths: Sequence[Path], title: str, slices: Mapping[str, Array], plane: tuple[int, int]
) -> None:
    """Save a figure with a panel of `glyphs` for each named slice of harmonics (A, B, 15)."""
    width, height = next(iter(slices.values())).shape[:2]
    with drawing(*paths, size=(11, 0.7 + 11 / len(slices) * height / width), dpi=150) as figure:
        figure.suptitle(title)
        row = figure.subplots(1, len(slices), squeeze=False)[0]
        for panel, (name, harmonics) in zip(row, slices.items(), strict=True):
            glyphs(panel, harmonics, plane)
            panel.set_title(name)


def slices(
    paths: Sequence[Path], title: str, images: Mapping[str, Image], cmap: str = "gray"
) -> None:
    """Save a figure with a column for each image: three slices near its middle, and a scale."""
    width = min(11, 2.4 * len(images))
    height = 1 + 5.8 * min(1, 4.6 / len(images))
    with drawing(*paths, size=(width, height)) as figure:
        figure.suptitle(title)
        grid = figure.subplots(3, len(images), squeeze=False)
        for column, (name, image) in zip(grid.T, images.items(), strict=True):
            canonical = image.canonical()
            values = canonical.data
            vmax = np.quantile(values[values > 0], 0.995) if np.any(values > 0) else 1
            for panel, (axis, fraction) in zip(column, _SLICE_POSITIONS.items(), strict=True):
                across, up = np.delete(canonical.grid.voxel_size, axis)
                section = values.take(int(fraction * values.shape[axis]), axis).T
                mappable = panel.imshow(section, cmap, origin="lower", vmin=0, vmax=vmax)
                _hide_axes(panel)
                panel.set_aspect(up / across)
            column[0].set_title(name)
            bar = figure.colorbar(mappable, ax=column[2], location="bottom", shrink=0.8)
            bar.locator = MaxNLocator(3)
            bar.formatter.set_powerlimits((-2, 4))  # type: ignore[attr-defined]


def curves(paths: Sequence[Path], title: str, table: pd.DataFrame, by: str, along: str) -> None:
    """Plot each other column of a table against `along`, with a line for each value of `by`."""
    columns = table.columns.drop([by, along])
    with drawing(*paths, size=(max(3.4 * len(columns), 6), 2.9)) as figure:
        figure.suptitle(title)
        row = figure.subplots(1, len(columns), squeeze=False)[0]
        for panel, column in zip(row, columns, strict=True):
            for n, (name, rows) in enumerate(table.groupby(by, sort=False)):
                panel.plot(rows[along], rows[column], "o-", color=colour(n), label=name, ms=3)
            panel.set(xlabel=along, ylabel=column)
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        row[0].legend(title=by)


def boxes(paths: Sequence[Path], title: str, table: pd.DataFrame, by: str, value: str) -> None:
    """Save box plots of the column `value` for each `tissue`, coloured by the column `by`."""
    tissues = list(table["tissue"].unique())
    levels = list(table[by].unique())
    with drawing(*paths, size=(8, 3)) as figure:
        panel = figure.subplots()
        for (tissue, level), rows in table.groupby(["tissue", by], sort=False):
            n = levels.index(level)
            values = rows[value].dropna()
            x = tissues.index(tissue) + 0.7 * ((n + 0.5) / len(levels) - 0.5)
            style: Any = {"showfliers": False, "medianprops": {"color": "k"}, "manage_ticks": False}
            panel.boxplot(values, positions=[x], widths=0.5 / len(levels), **style)
            label = level if tissue == tissues[0] else None
            panel.plot(np.full(len(values), x), values, "o", color=colour(n), ms=3, label=label)
        panel.set_xticks(range(len(tissues)), tissues)
        panel.set(title=title, ylabel=value)
        figure.legend(loc="outside right center")
