"""This module lays out a plot with a dot for each scan's value, which the page draws as SVG."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from wmdrift.core.arrays import Array
from wmdrift.core.names import text_hash
from wmdrift.drawing.palette import Palette, colour
from wmdrift.report.wording import format_number
from wmdrift.statistics.description import ContrastDescription

LEFT, RIGHT, TOP, BOTTOM = 64, 410, 26, 210  # the plot's edges, in a picture of 420 by 250

Ticks = list[tuple[float, str]]  # each tick's coordinate in the picture, and its label


def dot_plot(
    contrast: ContrastDescription, values: Array, label: str, palette: Palette
) -> dict[str, Any]:
    """Return the layout of a plot of the scans' values (K,), for the macro `dots` in parts.html.

    It has the `dots` in the order of their values, and `lines` that join each person's scans.
    """
    hues = sorted(set(contrast.hue))
    hue = np.searchsorted(hues, contrast.hue)
    predictor = np.array(contrast.x)
    if predictor.dtype.kind == "U":
        x, x_ticks = _categorical_axis(contrast, hue, len(hues))
    else:
        x, x_ticks = _numerical_axis(predictor, LEFT + 8, RIGHT - 8)
    y, y_ticks = _numerical_axis(values, BOTTOM - 6, TOP + 4)
    table = pd.DataFrame(
        {
            "who": contrast.participants,
            "x": x.round(1),
            "y": y.round(1),
            "value": values,
            "hue": hue,
        }
    )
    table = table.assign(person=contrast.person).dropna().sort_values("x")
    lines = []
    for _, scans in table[table.duplicated("person", keep=False)].groupby("person"):
        vertices = " ".join(f"{a},{b}" for a, b in zip(scans["x"], scans["y"], strict=True))
        lines.append((scans["hue"].iloc[0], vertices))
    hue_numbers = palette.numbers(hues)
    return {
        "column": contrast.column,
        "label": label,
        "hues": hues,
        "shapes": hue_numbers,
        "colours": list(map(colour, hue_numbers)),
        "dots": list(table.sort_values("value").itertuples()),
        "lines": lines,
        "x_ticks": x_ticks,
        "y_ticks": y_ticks,
    }


def _categorical_axis(
    contrast: ContrastDescription, hue: Array, hue_count: int
) -> tuple[Array, Ticks]:
    """Return the scans' x coordinates (K,) in a strip for each level, and the strips' ticks.

    All scans of a person get the same jitter. If some level has several hues, the hues (K,) are set
    side by side within each strip.
    """
    first_scans = np.unique(contrast.person, return_index=True)[1][contrast.person]
    jitter = np.array([text_hash(contrast.participants[k]) / 2**32 - 0.5 for k in first_scans])
    level, level_names = pd.factorize(np.array(contrast.x))
    has_one_hue_per_level = len(set(zip(level, hue, strict=True))) == len(level_names)
    if has_one_hue_per_level:
        offset = 0.5 * jitter
    else:
        offset = 0.5 * (jitter + (hue - (hue_count - 1) / 2)) / hue_count
    width = (RIGHT - LEFT) / len(level_names)
    ticks = [(LEFT + width * (n + 0.5), name[:24]) for n, name in enumerate(level_names)]
    return LEFT + width * (level + offset + 0.5), ticks


def _numerical_axis(values: Array, start: float, end: float) -> tuple[Array, Ticks]:
    """Return the coordinates of values on a linear axis from `start` to `end`, and its ticks."""
    finite = values[np.isfinite(values)]
    limits = (finite.min(), finite.max()) if len(finite) else (0, 1)
    ticks = np.array(MaxNLocator(5).tick_values(*limits))

    def coordinate(x: Array) -> Array:
        return start + (end - start) * (x - ticks[0]) / (ticks[-1] - ticks[0])

    labelled = [(float(coordinate(tick).round(1)), format_number(tick, "z.4g")) for tick in ticks]
    return coordinate(values), labelled
