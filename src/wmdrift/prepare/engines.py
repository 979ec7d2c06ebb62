"""The two ways to register, which the key `registration` chooses between."""

from typing import Protocol

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.warp import Warp
from wmdrift.prepare import builtin, greedy


class Engine(Protocol):
    """Both images are on working grids, and `known` (X, Y, Z) is a mask on the fixed one."""

    def align(self, fixed: Image, moving: Image, known: Array) -> Array:
        """Return the 4x4 affine from fixed to moving points."""

    def deform(self, fixed: Image, moving: Image, known: Array, affine: Array, stage: str) -> Warp:
        """Return the warp from fixed to moving points that follows an affine, and includes it."""


ENGINES: dict[str, Engine] = {"greedy": greedy, "builtin": builtin}
