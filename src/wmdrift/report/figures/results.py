"""These figures show the template, the effects and the designs of one method in one region."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd

from wmdrift.drawing.points import VIEWS, Scene, colour_limit
from wmdrift.drawing.style import drawing
from wmdrift.report.wording import Wording
from wmdrift.results.region import Result
from wmdrift.statistics.description import ContrastDescription

_MAX_TESTS = 30
_MAX_DESIGNS = 4


def draw_template(path: Path, points: pd.DataFrame) -> None:
    """Draw the points of points.tsv, coloured by their mean axis and by their support."""
    scene = Scene(points[["x", "y", "z"]].to_numpy(), 2.7)
    direction_colours = np.abs(points[["axis_x", "axis_y", "axis_z"]].to_numpy()).clip(0, 1)
    with drawing(path, size=(10, 0.8 + 2.7 * scene.aspect())) as figure:
        panels = figure.subplots(1, 3)
        for panel, view in zip(panels, VIEWS, strict=False):
            scene.draw(panel, view, direction_colours)
            panel.set_title(f"Mean axis, {view}")
        support = 100 * points["supported"].to_numpy()
        mappable = scene.draw(panels[2], "from above", support, cmap="viridis", vmin=0, vmax=100)
        panels[2].set_title("Support")
        figure.colorbar(mappable, label="with a value (%)", shrink=0.8)


def draw_effects(path: Path, result: Result, reference_group: str | None) -> None:
    """Draw a row for each test: two views of its effect, and two of its significant points.

    All tests of one measure share a colour scale for their effects.
    """
    tests = list(islice(result.each_test(), _MAX_TESTS))
    all_rows = result.tests
    scene = Scene(result.position, 1.9)
    with drawing(path, size=(10, 0.3 + len(tests) * (0.4 + 1.9 * scene.aspect()))) as figure:
        if not tests:
            figure.text(0.5, 0.5, "No contrast was tested.", ha="center", va="center")
            return
        if len(tests) < len(result.descriptions):
            figure.suptitle(
                f"The first {len(tests)} of {len(result.descriptions)} tests; maps/ has all"
            )
        grid = figure.subplots(len(tests), 4, squeeze=False)
        for panels, (description, test_rows) in zip(grid, tests, strict=True):
            wording = Wording(description, result.contrasts[description.contrast], reference_group)
            effect = wording.shown_sign * test_rows["effect"].to_numpy(float)
            significant = test_rows["significant"].to_numpy(bool)
            of_measure = all_rows["measure"] == description.measure
            top = colour_limit(all_rows["effect"][of_measure].to_numpy(float))
            if description.signed:
                effect_scale = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
                effect_label = f"red: {wording.short_direction(1)}"
            else:
                effect_scale = {"cmap": "Purples", "vmin": 0, "vmax": top}
                effect_label = "effect"
            log_q = np.where(
                significant, -np.log10(test_rows["q"].to_numpy(float).clip(1e-12)), np.nan
            )
            log_alpha = -np.log10(description.alpha)
            top_log_q = log_alpha + max(1, colour_limit(log_q - log_alpha))
            q_scale = {"cmap": "plasma_r", "vmin": log_alpha, "vmax": top_log_q}
            for column, view in enumerate(VIEWS):
                effect_mappable = scene.draw(
                    panels[column], view, effect, np.abs(test_rows["t"]), False, **effect_scale
                )
                q_mappable = scene.draw(panels[2 + column], view, log_q, log_q, False, **q_scale)
            panels[0].set_title(
                f"{wording.title[:60]}: {description.measure_label}", loc="left", weight="bold"
            )
            panels[2].set_title(
                f"{significant.sum():,} of {test_rows['p'].count():,} points significant",
                loc="left",
            )
            figure.colorbar(
                effect_mappable,
                cax=panels[1].inset_axes([1.03, 0, 0.04, 1]),
                label=fill(effect_label, 22),
            )
            figure.colorbar(
                q_mappable, cax=panels[3].inset_axes([1.03, 0, 0.04, 1]), label="−log₁₀ corrected p"
            )


def draw_designs(paths: Sequence[Path], contrasts: Sequence[ContrastDescription]) -> None:
    """Draw the first distinct design matrices, with sorted rows and each column scaled to 0..1."""
    by_design: dict[tuple[object, ...], ContrastDescription] = {}
    for contrast in contrasts:
        key = (np.array(contrast.design_matrix).tobytes(), *contrast.participants)
        by_design.setdefault(key, contrast)
    distinct = list(by_design.values())[:_MAX_DESIGNS]
    width = min(7, 0.5 + sum(1.2 + 0.35 * len(contrast.columns) for contrast in distinct))
    with drawing(*paths, size=(width, 3.2 if distinct else 0.4)) as figure:
        for n, contrast in enumerate(distinct, 1):
            panel = figure.add_subplot(1, len(distinct), n)
            matrix = np.array(contrast.design_matrix)
            span = np.ptp(matrix, axis=0)
            scaled = np.where(span > 0, (matrix - matrix.min(axis=0)) / np.maximum(span, 1e-30), 1)
            row_order = np.lexsort(matrix.T[::-1])
            panel.imshow(
                scaled[row_order], aspect="auto", cmap="Greys", vmin=-0.1, interpolation="nearest"
            )
            column_names = [name[:30] for name in contrast.columns]
            panel.set_xticks(range(matrix.shape[1]), column_names, rotation=30, ha="right")
            title = contrast.name[:40] if len(distinct) > 1 else ""
            panel.set(ylabel=f"{len(matrix):,} scans", yticks=[], title=title)
