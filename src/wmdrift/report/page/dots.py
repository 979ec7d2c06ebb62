"""The geometry of a plot of everyone's value, which the page draws as SVG."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from wmdrift.core.arrays import Array
from wmdrift.core.names import text_hash
from wmdrift.drawing.palette import Palette, colour
from wmdrift.report.wording import number
from wmdrift.statistics.description import ContrastDescription

LEFT, RIGHT, TOP, BOTTOM = 64, 410, 26, 210  # of the plot, in a picture of 420 by 250


def dots(
    contrast: ContrastDescription, values: Array, label: str, palette: Palette
) -> dict[str, Any]:
    """Place each scan's value (K,), and join those of one person."""
    ids, hues = contrast.participants, sorted(set(contrast.hue))
    hue, column = np.searchsorted(hues, contrast.hue), np.array(contrast.x)
    if column.dtype.kind == "U":
        first = np.unique(contrast.person, return_index=True)[1][contrast.person]
        jitter = np.array([text_hash(ids[k]) / 2**32 - 0.5 for k in first])
        index, levels = pd.factorize(column)
        side = 0 if len(set(zip(index, hue, strict=True))) == len(levels) else 1
        at = index + 0.5 * (jitter + side * (hue - (len(hues) - 1) / 2)) / len(hues) ** side
        width = (RIGHT - LEFT) / len(levels)
        x = LEFT + width * (at + 0.5)
        across = [(LEFT + width * (n + 0.5), name[:24]) for n, name in enumerate(levels)]
    else:
        x, across = _scaled(column, LEFT + 8, RIGHT - 8)
    y, up = _scaled(values, BOTTOM - 6, TOP + 4)
    table = pd.DataFrame(
        {"who": ids, "x": x.round(1), "y": y.round(1), "value": values, "hue": hue}
    )
    table = table.assign(person=contrast.person).dropna().sort_values("x")
    repeated = table[table.duplicated("person", keep=False)].groupby("person")
    lines = [
        (own["hue"].iloc[0], " ".join(f"{a},{b}" for a, b in zip(own["x"], own["y"], strict=True)))
        for _, own in repeated
    ]
    numbers = palette.numbers(hues)
    named = {"column": contrast.column, "label": label, "hues": hues, "shapes": numbers}
    marks = {"dots": list(table.sort_values("value").itertuples()), "lines": lines}
    return named | marks | {"across": across, "up": up, "colours": list(map(colour, numbers))}


def _scaled(values: Array, start: float, end: float) -> tuple[Array, list[tuple[float, str]]]:
    """Return the places of values on an axis, and its ticks."""
    known = values[np.isfinite(values)]
    ticks = np.array(
        MaxNLocator(5).tick_values(*((known.min(), known.max()) if len(known) else (0, 1)))
    )

    def place(x: Array) -> Array:
        return start + (end - start) * (x - ticks[0]) / (ticks[-1] - ticks[0])

    return place(values), [(float(place(tick).round(1)), number(tick, "z.4g")) for tick in ticks]
