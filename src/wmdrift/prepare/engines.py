"""The study key `registration` chooses between these two registration engines."""

from typing import Protocol

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.warp import Warp
from wmdrift.prepare import builtin, greedy


class Engine(Protocol):
    """An engine registers two images, both of which are on working grids.

    `fixed_mask` (X, Y, Z) marks the fixed image's voxels that count in the match.
    """

    def align(self, fixed: Image, moving: Image, fixed_mask: Array) -> Array:
        """Return the 4x4 affine from fixed to moving points."""

    def deform(
        self, fixed: Image, moving: Image, fixed_mask: Array, affine: Array, stage: str
    ) -> Warp:
        """Return the warp from fixed to moving points that refines an affine, and includes it."""


ENGINES: dict[str, Engine] = {"greedy": greedy, "builtin": builtin}
