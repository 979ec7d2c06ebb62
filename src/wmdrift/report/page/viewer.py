"""This module packs the images and statistic maps that viewer.js shows in the page."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.drawing.points import colour_limit
from wmdrift.report.canvas import Canvas
from wmdrift.report.figures.brain import colour_map

_MAX_CHARACTERS = 9e6  # of packed text, for all results and layers
_EFFECT_STEPS = 1000  # from no effect to the largest
_T_STEPS = 10  # in one unit of t; viewer.js has the same constant
_Q_STEPS = 200  # in one unit of -log10(q); viewer.js has the same constant
_WHITE_LEVEL = 63
_WHITE_FA = 1.05


class Viewer:
    """A viewer collects the mean FA, each result's points on its grid, and layers of values."""

    def __init__(self, fa: Image) -> None:
        self._fa = fa
        self._characters_left = _MAX_CHARACTERS
        self._visible_points: list[Array] = []
        self._results: list[dict[str, Any]] = []
        self._layers: list[dict[str, Any]] = []

    def add_result(self, points: pd.DataFrame, peaks: Sequence[int], is_skeleton: bool) -> int:
        """Add the rows of a result's points.tsv, and return the result's number.

        Only the points that some voxel shows are packed. Each of the `peaks` is shown in the voxel
        that it lies in.
        """
        canvas = Canvas.of(points[["x", "y", "z"]].to_numpy(), self._fa, is_skeleton)
        point_numbers = canvas.with_peaks(peaks).ravel()
        voxels = np.flatnonzero(point_numbers)
        voxel_points, visible_points = pd.factorize(point_numbers[voxels] - 1)
        tract, tract_names = pd.factorize(points["anatomy"].to_numpy()[visible_points])
        skeleton = np.flatnonzero(() if canvas.skeleton is None else canvas.skeleton)
        indices = {"voxels": voxels, "owner": voxel_points, "skeleton": skeleton}
        packed = {key: _pack_differences(values) for key, values in indices.items()}
        self._visible_points.append(visible_points)
        self._results.append({"names": list(tract_names), "tract": _pack(tract), **packed})
        self._characters_left -= sum(map(len, packed.values()))
        return len(self._results) - 1

    def add_layer(
        self, result_number: int, test_rows: pd.DataFrame, sign: int, **legend: Any
    ) -> int | None:
        """Add a test's `effect` and `t`, both times `sign`, and its `q` and `cluster` as a layer.

        The `legend` is passed on to viewer.js. An untested point gets the cluster −1. Return the
        layer's number, or None if the page has no room for it.
        """
        if self._characters_left <= 0:
            return None
        rows = test_rows.iloc[self._visible_points[result_number]]
        effect = sign * rows["effect"].to_numpy(float)
        significant = rows["cluster"].to_numpy() > 0
        unit = max(np.abs(np.nan_to_num(effect)).max(initial=0), 1e-30) / _EFFECT_STEPS
        columns = {
            "effect": effect / unit,
            "t": _T_STEPS * sign * rows["t"].clip(-1e4, 1e4),
            "q": -_Q_STEPS * np.log10(rows["q"].clip(1e-300)),
            "cluster": np.where(np.isfinite(effect), rows["cluster"], -1),
        }
        packed = {key: _pack(np.nan_to_num(values)) for key, values in columns.items()}
        self._characters_left -= sum(map(len, packed.values()))
        top = colour_limit(effect[significant] if significant.any() else effect, 1e-30)
        self._layers.append(legend | packed | {"result": result_number, "unit": unit, "top": top})
        return len(self._layers) - 1

    def content(self) -> dict[str, Any]:
        """Return everything that viewer.js reads, in a form that can be written as JSON."""
        grid = self._fa.grid
        grey = np.round(np.clip(self._fa.data / _WHITE_FA, 0, 1) * _WHITE_LEVEL)
        colour_scales = {
            key: colour_map(signed)(np.linspace(0, 1, 65), bytes=True).tolist()
            for key, signed in (("signed", True), ("unsigned", False))
        }
        return {
            "shape": grid.shape,
            "origin": grid.affine[:3, 3].tolist(),
            "voxel": float(grid.voxel_size[0]),
            "grey": _pack_differences(grey.ravel()),
            "white": _WHITE_LEVEL,
            "colours": colour_scales,
            "results": self._results,
            "layers": self._layers,
        }


def _pack(values: Array) -> str:
    """Round values (N,) to integers, and return them deflated, in base64.

    So that they compress well, they are zigzag-encoded (0, −1, 1, −2 become 0, 1, 2, 3) as 32-bit
    integers. All their lowest bytes are stored first, then all their second bytes, and so on.
    """
    integers = np.round(values).astype(np.int64)
    zigzag = np.ascontiguousarray(2 * np.abs(integers) - (integers < 0), "<u4")
    deflated = zlib.compress(zigzag.view(np.uint8).reshape(-1, 4).T.tobytes())
    return base64.b64encode(deflated).decode()


def _pack_differences(values: Array) -> str:
    """Pack the differences between successive integers (N,), which viewer.js sums up again."""
    return _pack(np.diff(values, prepend=0))
