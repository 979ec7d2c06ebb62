"""Draw template points as seen from above and from the side."""

from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.points import usual_gap

VIEWS = {"from above": (1, 0, 2), "from the right": (1, 2, 0)}  # across, up, towards the eye
_AXIS_LABELS = ("R ← x (mm) → L", "back ← y (mm) → front", "z (mm)")
_MARGIN = 3  # mm around the points
_POINTS_PER_INCH = 72
_MAX_MARKER_AREA = 150  # square points


class Scene:
    """A scene draws points (M, 3) in RAS mm, in panels that are about `inches` wide.

    The panels cover the points of `frame` (N, 3), which by default are the drawn points.
    """

    def __init__(self, points: Array, inches: float, frame: Array | None = None) -> None:
        self._points = points
        frame = points if frame is None else frame
        self._low = frame.min(axis=0) - _MARGIN
        self._high = frame.max(axis=0) + _MARGIN
        self._size = self._high - self._low
        self._gap = usual_gap(points)
        marker_width = 1.25 * _POINTS_PER_INCH * inches * self._gap / self._size[1]
        self._marker_area = min(max(marker_width**2, 0.3), _MAX_MARKER_AREA)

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
        """Scatter the points in one of the `VIEWS`, and return the coloured markers.

        `colours` are values (M,) or RGB (M, 3), and NaN is grey. Points with the highest `front`
        (M,) are on top; by default, those nearest the eye are.
        """
        across, up, depth = VIEWS[view]
        priority = self._points[:, depth] if front is None else np.nan_to_num(front)
        order = np.argsort(priority, kind="stable")
        finite: Any = np.isfinite(colours).reshape(len(colours), -1).all(axis=1)
        area = self._marker_area
        common = {"linewidths": 0, "rasterized": True}
        projected = self._points[:, [across, up]]
        wider = (area**0.5 + 0.6) ** 2  # by a pixel, to which markers of one colour are snapped
        axes.scatter(
            *projected[self._visible(projected, order)].T, wider, color="#d4d4d4", **common
        )
        order = self._visible(projected, order[finite[order]])
        markers = axes.scatter(*projected[order].T, area, c=colours[order], **common, **style)
        bottom, top = self._low[up], self._high[up]
        if up == 0:  # seen from above with the front to the right, the left side is at the top
            bottom, top = top, bottom
        axes.set(aspect="equal", xlim=(self._low[1], self._high[1]), ylim=(bottom, top))
        if ticks:
            axes.set(xlabel=_AXIS_LABELS[across], ylabel=_AXIS_LABELS[up])
        else:
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set_visible(False)
        return markers

    def _visible(self, projected: Array, order: Array) -> Array:
        """Return `order` without the points that a later one covers, which saves drawing time."""
        bins = pd.Index(np.floor(projected[order] / (0.9 * self._gap + 1e-9)) @ [1, 1e6])
        return order[~bins.duplicated("last")]


def colour_limit(values: Array, minimum: float = 1e-9) -> float:
    """Return an upper limit for a colour scale: the 99th percentile of the finite |values|.

    It is at least `minimum`, and is 1 if no value is finite.
    """
    magnitudes = np.abs(values[np.isfinite(values)])
    return max(float(np.quantile(magnitudes, 0.99)), minimum) if len(magnitudes) else 1.0
