"""What the page's viewer shows, packed for viewer.js."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.drawing.points import upper
from wmdrift.report.canvas import Canvas
from wmdrift.report.figures.brain import colours

_ROOM = 9e6  # characters for all layers
_STEPS = 1000  # from no effect to the largest
_GREYS = 63


class Viewer:
    """The mean FA, the point that each voxel shows for each result, and layers of their values."""

    def __init__(self, fa: Image) -> None:
        self._fa, self._room = fa, _ROOM
        self._kept: list[Array] = []
        self._results: list[dict[str, Any]] = []
        self._layers: list[dict[str, Any]] = []

    def add_result(self, points: pd.DataFrame, peaks: Sequence[int], is_skeleton: bool) -> int:
        """Keep the points that some voxel shows, and the `peaks`; return the result's number."""
        canvas = Canvas.of(points[["x", "y", "z"]].to_numpy(), self._fa, is_skeleton)
        owner = canvas.with_peaks(peaks).ravel()
        voxels = np.flatnonzero(owner)
        numbers, kept = pd.factorize(owner[voxels] - 1)
        tract, names = pd.factorize(points["anatomy"].to_numpy()[kept])
        skeleton = np.flatnonzero(() if canvas.skeleton is None else canvas.skeleton)
        steps = {"voxels": voxels, "owner": numbers, "skeleton": skeleton}
        packed = {key: _packed(np.diff(values, prepend=0)) for key, values in steps.items()}
        self._kept.append(kept)
        self._results.append({"names": list(names), "tract": _packed(tract), **packed})
        self._room -= sum(map(len, packed.values()))
        return len(self._results) - 1

    def add_layer(self, result: int, test: pd.DataFrame, sign: int, **about: Any) -> int | None:
        """Add a test's `effect` and `t` times `sign`, its `q` and its `cluster`.

        Return the layer's number, or None if the page has no room for it.
        """
        if self._room <= 0:
            return None
        shown = test.iloc[self._kept[result]]
        effect, found = sign * shown["effect"].to_numpy(float), shown["cluster"].to_numpy() > 0
        unit = max(np.abs(np.nan_to_num(effect)).max(initial=0), 1e-30) / _STEPS
        columns = {
            "effect": effect / unit,
            "t": 10 * sign * shown["t"].clip(-1e4, 1e4),
            "q": -200 * np.log10(shown["q"].clip(1e-300)),
            "cluster": np.where(np.isfinite(effect), shown["cluster"], -1),
        }
        packed = {key: _packed(np.nan_to_num(values)) for key, values in columns.items()}
        self._room -= sum(map(len, packed.values()))
        top = upper(effect[found] if found.any() else effect, 1e-30)
        self._layers.append(about | packed | {"result": result, "unit": unit, "top": top})
        return len(self._layers) - 1

    def content(self) -> dict[str, Any]:
        grid, grey = self._fa.grid, np.round(np.clip(self._fa.data / 1.05, 0, 1) * _GREYS)
        scales = {
            key: colours(signed)(np.linspace(0, 1, 65), bytes=True).tolist()
            for key, signed in (("signed", True), ("unsigned", False))
        }
        return {
            "shape": grid.shape,
            "origin": grid.affine[:3, 3].tolist(),
            "voxel": float(grid.voxel_size[0]),
            "grey": _packed(np.diff(grey.ravel(), prepend=0)),
            "white": _GREYS,
            "colours": scales,
            "results": self._results,
            "layers": self._layers,
        }


def _packed(values: Array) -> str:
    """Deflate whole numbers, folded to be positive, with their four bytes in four runs."""
    whole = np.round(values).astype(np.int64)
    folded = np.ascontiguousarray(2 * np.abs(whole) - (whole < 0), "<u4")
    deflated = zlib.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes())
    return base64.b64encode(deflated).decode()
