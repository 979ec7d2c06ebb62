"""A lattice of blocks, each with an affine map, is fused into one velocity field (equation 8).

A block's `logs` (3, 4) are the logarithm of its affine about its centre, as [L W, v]: the linear
part times the block's width, and the shift. Every entry is thus in mm.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.parallel import compiled, inlined
from wmdrift.fields.separable import separable_leading

RIGIDITY = 0.5  # the paper's σ, in block widths
_MIN_WEIGHT = 1e-3  # a block's weight at a point, below which the match leaves it out


@dataclass(frozen=True, eq=False)
class Blocks:
    """A lattice of cubic blocks, which are the voxels of `grid`.

    `slot` (X, Y, Z) is each block's row in an array of logs, or −1 for a block that does not move.
    """

    grid: Grid
    slot: Array

    @classmethod
    def covering(cls, points: Array, width: float, shift: float = 0.0) -> "Blocks":
        """Return a lattice of blocks `width` mm wide, in which those near points (N, 3) move.

        `shift` displaces the lattice by that fraction of a block along each axis.
        """
        low, high = points.min(axis=0), points.max(axis=0)
        half_size = (np.ceil((high - low) / width / 2) + 3) * width
        middle = (low + high) / 2 + shift * width
        grid = Grid.around(np.array([middle - half_size, middle + half_size]), width)
        moves = np.zeros(grid.shape, bool)
        moves[tuple(np.round(grid.to_voxel(points)).astype(int).T)] = True
        moves = ndimage.maximum_filter(moves, 3)
        return cls(grid, np.where(moves, np.cumsum(moves).reshape(moves.shape) - 1, -1))

    @property
    def count(self) -> int:
        """The number of blocks that move."""
        return int(self.slot.max()) + 1

    def stencil(self, points: Array) -> tuple[Array, Array]:
        """Return the nearest block (N, 3) of points (N, 3), and their weights (N, 3, 2, 3).

        Along each axis, the three blocks around a point have a weight and a weighted offset.
        """
        index = self.grid.to_voxel(points)
        nearest = np.round(index).astype(np.int64)
        return nearest, _weights(index[..., None] - (nearest[..., None] + np.arange(-1, 2)))

    def velocity(self, logs: Array, grid: Grid) -> Array:
        """Return the fused velocity (X, Y, Z, 3) in mm, on a world-aligned grid."""
        all_logs = np.zeros((*self.grid.shape, 3, 4), np.float32)
        all_logs[self.slot >= 0] = logs
        weights = []
        for a, ticks in enumerate(grid.ticks()):
            index = (ticks - self.grid.affine[a, 3]) / self.grid.affine[a, a]
            weights.append(_weights(index[:, None] - np.arange(self.grid.shape[a])))
        field = np.zeros((*grid.shape, 3), np.float32)
        for column in range(4):
            # A column of the linear part multiplies the offset along its own axis.
            matrices = [w[:, 1] if a == column else w[:, 0] for a, w in enumerate(weights)]
            field += separable_leading(all_logs[..., column], matrices)
        return field


def _weights(offset: Array) -> Array:
    """Return normalised Gaussian weights, and weights times offsets, as (..., 2, B).

    `offset` (..., B) is from each of B blocks' centres along one axis, in block widths.
    """
    weight = np.where(np.abs(offset) <= 1.5, np.exp(-((offset / RIGIDITY) ** 2)), 0)
    weight /= np.maximum(weight.sum(axis=-1, keepdims=True), 1e-30)
    return np.stack([weight, weight * offset], axis=-2).astype(np.float32)


@inlined
def _terms(weights: Array, n: int, i: int, j: int, k: int) -> tuple[float, float, float, float]:
    """Return the factor on each column of the logs of block (i, j, k) of point n's stencil."""
    x, y, z = weights[n, 0, 0, i], weights[n, 1, 0, j], weights[n, 2, 0, k]
    return (
        weights[n, 0, 1, i] * y * z,
        x * weights[n, 1, 1, j] * z,
        x * y * weights[n, 2, 1, k],
        x * y * z,
    )


@compiled
def fuse(
    start: int, stop: int, slot: Array, nearest: Array, weights: Array, logs: Array, out: Array
) -> None:
    """Fill `out` (N, 3) with the velocity at the points of a stencil."""
    for n in range(start, stop):
        u = v = w = 0.0
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    a, b, c, d = _terms(weights, n, i, j, k)
                    if d < _MIN_WEIGHT:
                        continue
                    s = slot[nearest[n, 0] + i - 1, nearest[n, 1] + j - 1, nearest[n, 2] + k - 1]
                    m = logs[s]
                    u += a * m[0, 0] + b * m[0, 1] + c * m[0, 2] + d * m[0, 3]
                    v += a * m[1, 0] + b * m[1, 1] + c * m[1, 2] + d * m[1, 3]
                    w += a * m[2, 0] + b * m[2, 1] + c * m[2, 2] + d * m[2, 3]
        out[n, 0], out[n, 1], out[n, 2] = u, v, w


@compiled
def fuse_adjoint(
    start: int, stop: int, slot: Array, nearest: Array, weights: Array, forces: Array, count: int
) -> Array:
    """Return the adjoint of `fuse`: forces (N, 3) on the points, as forces on `count` blocks."""
    out = np.zeros((count, 3, 4))
    for n in range(start, stop):
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    a, b, c, d = _terms(weights, n, i, j, k)
                    if d < _MIN_WEIGHT:
                        continue
                    s = slot[nearest[n, 0] + i - 1, nearest[n, 1] + j - 1, nearest[n, 2] + k - 1]
                    for row in range(3):
                        force = forces[n, row]
                        out[s, row, 0] += a * force
                        out[s, row, 1] += b * force
                        out[s, row, 2] += c * force
                        out[s, row, 3] += d * force
    return out


@compiled
def roughness(slot: Array, logs: Array, slope_weight: float, out: Array) -> float:
    """Return the regulariser Reg(s), and put its gradient with respect to `logs` in `out`.

    Reg(s) sums the squared differences of neighbouring blocks' velocities at their shared face and
    of their slopes, and `slope_weight` times each block's squared slope.
    """
    total = 0.0
    for s in range(len(logs)):
        for row in range(3):
            out[s, row, 3] = 0
            for column in range(3):
                total += slope_weight * logs[s, row, column] ** 2
                out[s, row, column] = 2 * slope_weight * logs[s, row, column]
    for i in range(slot.shape[0] - 1):
        for j in range(slot.shape[1] - 1):
            for k in range(slot.shape[2] - 1):
                s = slot[i, j, k]
                for axis, t in enumerate((slot[i + 1, j, k], slot[i, j + 1, k], slot[i, j, k + 1])):
                    if s < 0 and t < 0:
                        continue
                    for row in range(3):
                        gap = 0.0
                        if s >= 0:
                            gap += logs[s, row, 3] + logs[s, row, axis] / 2
                        if t >= 0:
                            gap -= logs[t, row, 3] - logs[t, row, axis] / 2
                        total += gap**2
                        if s >= 0:
                            out[s, row, 3] += 2 * gap
                            out[s, row, axis] += gap
                        if t >= 0:
                            out[t, row, 3] -= 2 * gap
                            out[t, row, axis] += gap
                        if s >= 0 and t >= 0:
                            for column in range(3):
                                slope_gap = logs[s, row, column] - logs[t, row, column]
                                total += slope_gap**2 / 4
                                out[s, row, column] += slope_gap / 2
                                out[t, row, column] -= slope_gap / 2
    return total
