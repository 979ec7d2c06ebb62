"""The figures of Ravikumar et al. 2019, drawn for the study at hand."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.patches import Patch

from wmdrift.core.arrays import Array
from wmdrift.core.pointset import PointSet
from wmdrift.drawing.palette import COLOURS, colour
from wmdrift.drawing.points import VIEWS, Scene, upper
from wmdrift.drawing.style import drawing

PRINT = 300  # dots per inch


class Errors(NamedTuple):
    """Each (K, M): the fit's errors, and the nearest point's FA and angle from the mean."""

    fa: Array
    nearest_fa: Array
    angle: Array
    nearest_angle: Array


def labels(paths: Sequence[Path], pictures: Mapping[str, Any], regions: Sequence[str]) -> None:
    """Figure 1."""
    with drawing(*paths, size=(7.5, 6.4), dpi=PRINT) as figure:
        for panel, (title, picture) in zip(
            figure.subplots(len(pictures)), pictures.items(), strict=True
        ):
            panel.imshow(picture)
            panel.set_title(f"{title}: FA from 0 (black) to 0.9 (white)")
            panel.set_axis_off()
        keys = [Patch(color=colour(n)) for n in range(len(regions))]
        figure.legend(keys, regions, loc="outside lower center", ncols=4)


def samples(paths: Sequence[Path], sets: Sequence[PointSet]) -> None:
    """Figure 3."""
    with drawing(*paths, size=(11, 4.6), dpi=PRINT) as figure:
        grid = figure.subplots(2, len(sets), sharex=True, sharey="row")
        frame = np.vstack([points.position for points in sets])
        for n, points in enumerate(sets):
            scene = Scene(points.position, 1.7, frame)
            for panel, view in zip(grid[:, n], VIEWS, strict=True):
                drawn = scene.draw(
                    panel, view, points.scalars["fa"], cmap="viridis", vmin=0, vmax=1
                )
                panel.label_outer()
            grid[0, n].set_title(f"Sample {n}" + " (ground truth)" * (not n))
        figure.colorbar(drawn, ax=grid, label="FA", shrink=0.6)


def error_maps(
    paths: Sequence[Path], region: str, template: Array, errors: Errors, group: Array
) -> None:
    """Figures 4 and 5."""
    names, scene = np.unique(group), Scene(template, 2.3)
    rows = {
        "FA RMSE": lambda own: np.sqrt(np.nanmean(errors.fa[own] ** 2, axis=0)),
        "SD of FA": lambda own: np.std(errors.nearest_fa[own], axis=0, ddof=1),
        "angular error (rad)": lambda own: np.nanmean(errors.angle[own], axis=0),
        "SD of axes (rad)": lambda own: np.sqrt(np.mean(errors.nearest_angle[own] ** 2, axis=0)),
    }
    size = (1.6 + 2.5 * len(names), 1 + 4 * (0.25 + 2.3 * scene.aspect()))
    with drawing(*paths, size=size, dpi=PRINT) as figure:
        figure.suptitle(f"{region}, M = {len(template)}, from above")
        grid = figure.subplots(4, len(names), squeeze=False)
        for panels, (label, summary) in zip(grid, rows.items(), strict=True):
            with warnings.catch_warnings(action="ignore"):  # a point may have no value in a group
                maps = np.array([summary(group == name) for name in names])
            for panel, values in zip(panels, maps, strict=True):
                drawn = scene.draw(
                    panel, "from above", values, cmap="viridis", vmin=0, vmax=upper(maps)
                )
                panel.label_outer()
            figure.colorbar(drawn, ax=panels, label=label, shrink=0.85)
        for panel, name in zip(grid[0], names, strict=True):
            panel.set_title(name)


def histograms(
    paths: Sequence[Path], errors: Mapping[str, Array], group: Array, label: str
) -> None:
    """Figures 6 and 7: a line for each participant's errors (K, M), by region and group."""
    names = np.unique(group)
    with drawing(*paths, size=(1 + 2.8 * len(names), 0.4 + 2.2 * len(errors)), dpi=PRINT) as figure:
        grid = figure.subplots(len(errors), len(names), sharex="row", sharey="row", squeeze=False)
        for panels, (region, values) in zip(grid, errors.items(), strict=True):
            edges = np.linspace(0, 1.2 * upper(values), 31)
            for panel, name in zip(panels, names, strict=True):
                for own in values[group == name]:
                    counts = np.histogram(np.minimum(own[np.isfinite(own)], edges[-1]), edges)[0]
                    panel.stairs(
                        counts, edges, color=COLOURS[4], alpha=0.55, linewidth=0.7, baseline=None
                    )
                panel.set(title=f"{region}, {name} (n = {np.sum(group == name)})", xlabel=label)
                panel.set_ylim(bottom=0, auto=True)
            panels[0].set_ylabel("points")
        figure.supxlabel(
            "One line for each participant; the last bin holds all larger errors.", size=8
        )
