"""Template points seen from above and from the side."""

from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.points import usual_gap

VIEWS = {"from above": (1, 0, 2), "from the right": (1, 2, 0)}  # across, up, towards the eye
_ENDS = ("R ← x (mm) → L", "back ← y (mm) → front", "z (mm)")


class Scene:
    """Points (M, 3) in RAS mm, for panels about `inches` wide that cover `frame` (N, 3)."""

    def __init__(self, points: Array, inches: float, frame: Array | None = None) -> None:
        self._points = points
        frame = points if frame is None else frame
        self._low, self._high = frame.min(axis=0) - 3, frame.max(axis=0) + 3
        self._size = self._high - self._low
        self._gap = usual_gap(points)
        self._marker = max((1.25 * 72 * inches * self._gap / self._size[1]) ** 2, 0.3)

    def aspect(self, view: str = "from above") -> float:
        """Return a panel's height over its width, within what a page can hold."""
        return float(np.clip(self._size[VIEWS[view][1]] / self._size[1], 0.35, 1.1))

    def draw(
        self,
        axes: Any,
        view: str,
        colours: Array,
        front: Array | None = None,
        ticks: bool = True,
        **style: Any,
    ) -> Any:
        """Colour by values (M,) or RGB (M, 3); NaN is grey. The highest `front` (M,) is on top."""
        across, up, depth = VIEWS[view]
        order = np.argsort(
            self._points[:, depth] if front is None else np.nan_to_num(front), kind="stable"
        )
        known: Any = np.isfinite(colours).reshape(len(colours), -1).all(axis=1)
        area, common = min(self._marker, 150), {"linewidths": 0, "rasterized": True}
        flat = self._points[:, [across, up]]
        wider = (area**0.5 + 0.6) ** 2  # by a pixel, to which markers of one colour are snapped
        axes.scatter(*flat[self._visible(flat, order)].T, wider, color="#d4d4d4", **common)
        order = self._visible(flat, order[known[order]])
        drawn = axes.scatter(*flat[order].T, area, c=colours[order], **common, **style)
        limits = (self._low[up], self._high[up])
        axes.set(
            aspect="equal", xlim=(self._low[1], self._high[1]), ylim=limits[:: 1 if up else -1]
        )
        if ticks:
            axes.set(xlabel=_ENDS[across], ylabel=_ENDS[up])
        else:
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set_visible(False)
        return drawn

    def _visible(self, flat: Array, order: Array) -> Array:
        """Leave out the points that a later one covers, since each takes time to draw."""
        cells = pd.Index(np.floor(flat[order] / (0.9 * self._gap + 1e-9)) @ [1, 1e6])
        return order[~cells.duplicated("last")]


def upper(values: Array, least: float = 1e-9) -> float:
    """Return a top for a colour scale that a few extreme values do not set."""
    known = np.abs(values[np.isfinite(values)])
    return max(float(np.quantile(known, 0.99)), least) if len(known) else 1.0
