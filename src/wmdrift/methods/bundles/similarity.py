"""A moving density is compared with a fixed one by equations 4 to 7, which also give a gradient."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.parallel import compiled, in_ranges
from wmdrift.methods.bundles import kernels
from wmdrift.methods.bundles.density import Density

VOXEL_RADIUS = 2.0  # voxels to a radius, for the integrals of equation 6
BLOCK_SHARE = 0.5  # of the cost is equation 5, and the rest equation 4
KNEE = 0.02  # of the bundle's typical density; above it, maps are compared by their square roots


class Similarity:
    """Compares `fixed` with `moving` after its sites have moved, within each voxel of `blocks`.

    A block costs 1 − ⟨y₁, y₂⟩² / (‖y₁‖² ‖y₂‖²), weighted by its share of ‖y₁‖². That alone would
    not count the moving bundle in blocks where the fixed one is absent, so the whole map's cost is
    mixed in. Without `blocks`, the whole map is one block.
    """

    def __init__(self, fixed: Density, moving: Density, blocks: Grid | None = None) -> None:
        all_sites = np.concatenate([fixed.sites, moving.sites])
        self._grid = Grid.around(all_sites, fixed.radius / VOXEL_RADIUS, 2 * fixed.radius)
        self._weights = moving.weights
        self._volume = np.empty(self._grid.shape)
        target = fixed.on(self._grid).clip(0)
        self._knee = KNEE * np.sum(target**2) / target.sum()
        self._fixed = np.sqrt(target + self._knee) - np.sqrt(self._knee)
        self._block_indices = []  # of the voxels along each axis
        for a, ticks in enumerate(self._grid.ticks()):
            if blocks is None:
                index = np.zeros(len(ticks))
            else:
                index = (ticks - blocks.affine[a, 3]) / blocks.affine[a, a]
            self._block_indices.append((np.round(index) - np.round(index[0])).astype(np.int64))

    def __call__(self, sites: Array) -> tuple[float, Array]:
        """Return the cost, from 0 to 1, and its derivative (S, 3) per mm of each site."""
        voxel_size = self._grid.voxel_size[0]
        volume = self._volume
        index = (sites - self._grid.affine[:3, 3]) / voxel_size
        volume.fill(0)
        kernels.splat(index, self._weights, VOXEL_RADIUS, volume)
        cost = _compare(self._fixed, volume, *self._block_indices, self._knee)
        forces = np.empty_like(index)
        arguments = index, self._weights, VOXEL_RADIUS, volume, forces
        in_ranges(kernels.splat_gradient, len(index), *arguments, parts=2)
        return cost, forces / voxel_size


@compiled
def _compare(fixed: Array, moving: Array, bx: Array, by: Array, bz: Array, knee: float) -> float:
    """Return the cost, and replace `moving` by the cost's derivative with respect to it.

    a and b are √(y + knee) − √knee of the two maps; `fixed` holds a already. `bx`, `by` and `bz`
    give each voxel's block along an axis.

    ‖a‖² (1 − cos²) is the least of ‖a − g b‖² over the gain g, so gains drop out of the derivative.
    """
    sums = np.zeros((3, bx[-1] + 1, by[-1] + 1, bz[-1] + 1))
    root = np.sqrt(knee)
    for i in range(len(bx)):
        for j in range(len(by)):
            for k in range(len(bz)):
                a, b = fixed[i, j, k], moving[i, j, k]
                if a != 0 or b != 0:
                    b = moving[i, j, k] = np.sqrt(b + knee) - root if b > 0 else 0.0
                    sums[0, bx[i], by[j], bz[k]] += a * a
                    sums[1, bx[i], by[j], bz[k]] += a * b
                    sums[2, bx[i], by[j], bz[k]] += b * b
    aa, ab, bb = sums[0].sum(), sums[1].sum(), sums[2].sum()
    gain = ab / (bb + 1e-300)
    prior = 1e-3 * sums[0].max()  # holds the gain of a nearly empty block near 1
    gains = (sums[1] + prior) / (sums[2] + prior)
    block_cost = (
        sums[0] - gains * (2 * sums[1] - gains * sums[2]) + prior * (gains - 1) ** 2
    ).sum()
    for i in range(len(bx)):
        for j in range(len(by)):
            for k in range(len(bz)):
                a, b = fixed[i, j, k], moving[i, j, k]
                if b != 0:
                    block_gain = gains[bx[i], by[j], bz[k]]
                    slope = BLOCK_SHARE * block_gain * (block_gain * b - a)
                    slope += (1 - BLOCK_SHARE) * gain * (gain * b - a)
                    moving[i, j, k] = slope / (aa * (b + root))
    return (BLOCK_SHARE * block_cost + (1 - BLOCK_SHARE) * (aa - gain * ab)) / aa
