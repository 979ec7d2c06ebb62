"""What the page's viewer shows, packed for viewer.js."""

import base64
import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image as Picture

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.drawing.points import upper
from wmdrift.fields.painting import Painter
from wmdrift.report.figures.brain import colours
from wmdrift.report.page.render import encoded

_ROOM = 8e6  # characters for all layers
_STEPS = 1000  # from no effect to the largest


class Viewer:
    """The mean FA, and for each result the point that every voxel shows, with layers of values."""

    def __init__(self, fa: Image) -> None:
        self._fa, self._room, self.left_out = fa, _ROOM, 0
        self._kept: list[Array] = []
        self._results: list[dict[str, Any]] = []
        self._layers: list[dict[str, Any]] = []

    def add_result(self, name: str, points: pd.DataFrame, peaks: Iterable[int]) -> None:
        """Keep the points that are nearest to some voxel. A peak always has its own voxel."""
        grid, place, peaks = self._fa.grid, points[["x", "y", "z"]].to_numpy(), list(peaks)[::-1]
        owner = Painter.near(place, grid, coarse=True).paint(np.arange(1, len(place) + 1)).data
        index = np.round(grid.to_voxel(place[peaks])).astype(int).clip(0, np.array(grid.shape) - 1)
        owner[tuple(index.T)] = np.add(peaks, 1)
        voxels = np.flatnonzero(owner)
        order = pd.factorize(owner.ravel()[voxels] - 1)
        tract, names = pd.factorize(points["anatomy"].to_numpy()[order[1]])
        self._kept.append(order[1])
        arrays = {"voxels": np.diff(voxels, prepend=0), "owner": np.diff(order[0], prepend=0)}
        packed = {key: _packed(values) for key, values in (arrays | {"tract": tract}).items()}
        self._results.append({"name": name, "names": list(names), **packed})

    def add_layer(self, result: int, about: dict[str, Any], test: pd.DataFrame) -> int | None:
        """Add a test's `effect`, `t`, `q` and `significant`; return its number, if it fits."""
        own = test.iloc[self._kept[result]] if self._room > 0 else None
        if own is None:
            self.left_out += 1
            return None
        effect, found = own["effect"].to_numpy(float), own["significant"].to_numpy(bool)
        unit = max(np.abs(np.nan_to_num(effect)).max(initial=0), 1e-30) / _STEPS
        columns = {"effect": effect / unit, "t": 10 * own["t"].clip(-1e4, 1e4)}
        columns |= {
            "q": -200 * np.log10(own["q"].clip(1e-300)),
            "state": np.isfinite(effect) + 1 * found,
        }
        packed = {key: _packed(np.nan_to_num(values)) for key, values in columns.items()}
        self._room -= sum(map(len, packed.values()))
        top = upper(effect[found] if found.any() else effect, 1e-30)
        self._layers.append(about | packed | {"result": result, "unit": unit, "top": top})
        return len(self._layers) - 1

    def content(self) -> dict[str, Any]:
        """The sprite has a tile for each sagittal slice, in rows, with the front to the right."""
        grid, grey = self._fa.grid, np.clip(self._fa.data / 1.05 * 255, 0, 255).astype(np.uint8)
        (x, y, z), side = grid.shape, math.ceil(math.sqrt(grid.shape[0]))
        tiles = np.pad(grey[:, :, ::-1], [(0, side**2 - x), (0, 0), (0, 0)]).reshape(
            side, side, y, z
        )
        sprite = Picture.fromarray(tiles.transpose(0, 3, 1, 2).reshape(side * z, side * y))
        scales = {
            key: colours(signed)(np.linspace(0, 1, 65), bytes=True).tolist()
            for key, signed in (("signed", True), ("unsigned", False))
        }
        data = {"shape": grid.shape, "origin": grid.affine[:3, 3].tolist(), "colours": scales}
        data |= {
            "voxel": float(grid.voxel_size[0]),
            "results": self._results,
            "layers": self._layers,
        }
        return {"sprite": encoded(sprite, quality=88), "data": data, "left_out": self.left_out}


def _packed(values: Array) -> str:
    """Deflate whole numbers, folded to be positive, with their four bytes in four runs."""
    whole = np.round(values).astype(np.int64)
    folded = np.ascontiguousarray(2 * np.abs(whole) - (whole < 0), "<u4")
    return base64.b64encode(
        zlib.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes())
    ).decode()
