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
from wmdrift.drawing.points import VIEWS, Scene, colour_limit
from wmdrift.drawing.style import drawing

_DPI = 300


class Errors(NamedTuple):
    """Four arrays (K, M), each with a value for every participant and component.

    `fa` and `angle` are the differences between the reading and the participant's nearest point.
    `nearest_fa` is that point's FA, and `nearest_angle` is the angle between its aligned axis and
    the cohort's mean axis. Angles are in radians.
    """

    fa: Array
    nearest_fa: Array
    angle: Array
    nearest_angle: Array


def labels(paths: Sequence[Path], pictures: Mapping[str, Any], regions: Sequence[str]) -> None:
    """Draw Figure 1: titled pictures of the regions over FA, one below another."""
    with drawing(*paths, size=(7.5, 6.4), dpi=_DPI) as figure:
        for panel, (title, picture) in zip(
            figure.subplots(len(pictures)), pictures.items(), strict=True
        ):
            panel.imshow(picture)
            panel.set_title(f"{title}: FA from 0 (black) to 0.9 (white)")
            panel.set_axis_off()
        handles = [Patch(color=colour(n)) for n in range(len(regions))]
        figure.legend(handles, regions, loc="outside lower center", ncols=4)


def samples(paths: Sequence[Path], sets: Sequence[PointSet]) -> None:
    """Draw Figure 3: the original point set and its turned copies, coloured by FA."""
    with drawing(*paths, size=(11, 4.6), dpi=_DPI) as figure:
        grid = figure.subplots(2, len(sets), sharex=True, sharey="row")
        frame = np.vstack([points.position for points in sets])
        for n, points in enumerate(sets):
            scene = Scene(points.position, 1.7, frame)
            for panel, view in zip(grid[:, n], VIEWS, strict=True):
                mappable = scene.draw(
                    panel, view, points.scalars["fa"], cmap="viridis", vmin=0, vmax=1
                )
                panel.label_outer()
            grid[0, n].set_title("Sample 0 (ground truth)" if n == 0 else f"Sample {n}")
        figure.colorbar(mappable, ax=grid, label="FA", shrink=0.6)


def error_maps(
    paths: Sequence[Path], region: str, template: Array, errors: Errors, group: Array
) -> None:
    """Draw Figure 4 or 5: each group's fit errors and spread, at the components (M, 3).

    `group` (K,) names each participant's group.
    """
    group_names = np.unique(group)
    scene = Scene(template, 2.3)
    summaries = {
        "FA RMSE": lambda in_group: np.sqrt(np.nanmean(errors.fa[in_group] ** 2, axis=0)),
        "SD of FA": lambda in_group: np.std(errors.nearest_fa[in_group], axis=0, ddof=1),
        "angular error (rad)": lambda in_group: np.nanmean(errors.angle[in_group], axis=0),
        "SD of axes (rad)": lambda in_group: np.sqrt(
            np.mean(errors.nearest_angle[in_group] ** 2, axis=0)
        ),
    }
    size = (1.6 + 2.5 * len(group_names), 1 + 4 * (0.25 + 2.3 * scene.aspect()))
    with drawing(*paths, size=size, dpi=_DPI) as figure:
        figure.suptitle(f"{region}, M = {len(template)}, from above")
        grid = figure.subplots(4, len(group_names), squeeze=False)
        for panels, (label, summary) in zip(grid, summaries.items(), strict=True):
            with warnings.catch_warnings(action="ignore"):  # a point may have no value in a group
                maps = np.array([summary(group == name) for name in group_names])
            for panel, values in zip(panels, maps, strict=True):
                mappable = scene.draw(
                    panel, "from above", values, cmap="viridis", vmin=0, vmax=colour_limit(maps)
                )
                panel.label_outer()
            figure.colorbar(mappable, ax=panels, label=label, shrink=0.85)
        for panel, name in zip(grid[0], group_names, strict=True):
            panel.set_title(name)


def histograms(
    paths: Sequence[Path], errors: Mapping[str, Array], group: Array, label: str
) -> None:
    """Draw Figure 6 or 7: a histogram of each participant's errors (K, M), by region and group."""
    group_names = np.unique(group)
    with drawing(
        *paths, size=(1 + 2.8 * len(group_names), 0.4 + 2.2 * len(errors)), dpi=_DPI
    ) as figure:
        grid = figure.subplots(
            len(errors), len(group_names), sharex="row", sharey="row", squeeze=False
        )
        for panels, (region, values) in zip(grid, errors.items(), strict=True):
            edges = np.linspace(0, 1.2 * colour_limit(values), 31)
            for panel, name in zip(panels, group_names, strict=True):
                for participant_errors in values[group == name]:
                    clipped = np.minimum(
                        participant_errors[np.isfinite(participant_errors)], edges[-1]
                    )
                    counts = np.histogram(clipped, edges)[0]
                    panel.stairs(
                        counts, edges, color=COLOURS[4], alpha=0.55, linewidth=0.7, baseline=None
                    )
                panel.set(title=f"{region}, {name} (n = {np.sum(group == name)})", xlabel=label)
                panel.set_ylim(bottom=0, auto=True)
            panels[0].set_ylabel("points")
        figure.supxlabel(
            "One line for each participant; the last bin holds all larger errors.", size=8
        )
