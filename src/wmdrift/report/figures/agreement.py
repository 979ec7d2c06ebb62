"""This figure shows how many methods find each point, and how well their effects correlate."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from wmdrift.drawing.points import VIEWS, Scene
from wmdrift.drawing.style import drawing

_MAX_ROWS = 6


def draw_agreement(
    path: Path,
    methods: Sequence[str],
    pairs: pd.DataFrame,
    votes: pd.DataFrame,
    labels: Mapping[str, str],
) -> None:
    """Draw a row of panels for each test with a significant point, or else for the first test.

    `pairs` scores each pair of methods, `votes` counts the methods that find each point, and
    `labels` has the measures' labels. The tests with most votes come first.
    """
    tests = list(votes.groupby(["contrast", "measure"], sort=False))
    with_findings = [(key, rows) for key, rows in tests if rows["found_by"].any()]
    with_findings.sort(key=lambda test: -test[1]["found_by"].sum())
    shown_tests = with_findings[:_MAX_ROWS] or tests[:1]
    with drawing(path, size=(10, 0.3 + 2.8 * len(shown_tests))) as figure:
        if not shown_tests:
            figure.text(0.5, 0.5, "No test is shared by two methods.", ha="center", va="center")
            return
        grid = figure.subplots(len(shown_tests), 3, squeeze=False, width_ratios=[1, 1, 1.15])
        colour_map = matplotlib.colormaps["plasma_r"].resampled(len(methods))
        colour_scale = {"cmap": colour_map, "vmin": 0.5, "vmax": len(methods) + 0.5}
        for panels, ((contrast, measure), test_votes) in zip(grid, shown_tests, strict=True):
            scene = Scene(test_votes[["x", "y", "z"]].to_numpy(float), 2.6)
            count = test_votes["found_by"].where(test_votes["found_by"] > 0).to_numpy(float)
            for panel, view in zip(panels, VIEWS, strict=False):
                mappable = scene.draw(panel, view, count, count, False, **colour_scale)
            title = f"{contrast[:60]}: {labels.get(measure, measure)}"
            panels[0].set_title(title, loc="left", weight="bold")
            bar_panel = panels[1].inset_axes([1.03, 0, 0.04, 1])
            ticks = range(1, len(methods) + 1)
            figure.colorbar(mappable, cax=bar_panel, label="methods that find it", ticks=ticks)
            test_pairs = pairs[(pairs["contrast"] == contrast) & (pairs["measure"] == measure)]
            _draw_correlations(panels[2], list(methods), test_pairs)


def _draw_correlations(panel: Any, methods: list[str], pairs: pd.DataFrame) -> None:
    """Draw the lower triangle of the matrix of correlations between the methods' effects."""
    correlations = np.full((len(methods), len(methods)), np.nan)
    for first, second, value in pairs[["method", "other", "correlation"]].dropna().to_numpy():
        column, row = sorted([methods.index(first), methods.index(second)])
        correlations[row, column] = value
        colour = "white" if abs(value) > 0.6 else "black"
        panel.text(
            column, row - 1, f"{value:.2f}", ha="center", va="center", color=colour, size=7.5
        )
    panel.imshow(correlations[1:, :-1], cmap="RdBu", vmin=-1, vmax=1)
    panel.set_xticks(range(len(methods) - 1), methods[:-1], rotation=35, ha="right")
    panel.set_yticks(range(len(methods) - 1), methods[1:])
    panel.set_title("Correlation of the effects")
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
