"""A lattice of blocks, each with the logarithm of an affine map, fused by equation 8.

A block's `logs` (3, 4) are [L W, v] about its centre, so that every entry is in mm.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.parallel import compiled, inlined
from wmdrift.fields.separable import across

RIGIDITY = 0.5  # the paper's σ, in block widths
_FAINT = 1e-3  # a block's weight at a point, below which the match leaves it out


@dataclass(frozen=True, eq=False)
class Blocks:
    """`grid` has a voxel for each block. Only those with a `slot` (X, Y, Z) of 0 or more move."""

    grid: Grid
    slot: Array

    @classmethod
    def covering(cls, points: Array, width: float, shift: float = 0.0) -> "Blocks":
        """Cover points (N, 3) and a rim; `shift` moves the lattice by a share of a block."""
        low, high = points.min(axis=0), points.max(axis=0)
        half = (np.ceil((high - low) / width / 2) + 3) * width
        middle = (low + high) / 2 + shift * width
        grid = Grid.around(np.array([middle - half, middle + half]), width)
        used = np.zeros(grid.shape, bool)
        used[tuple(np.round(grid.to_voxel(points)).astype(int).T)] = True
        used = ndimage.maximum_filter(used, 3)
        return cls(grid, np.where(used, np.cumsum(used).reshape(used.shape) - 1, -1))

    @property
    def count(self) -> int:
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
        full = np.zeros((*self.grid.shape, 3, 4), np.float32)
        full[self.slot >= 0] = logs
        weights = []
        for a, ticks in enumerate(grid.ticks()):
            index = (ticks - self.grid.affine[a, 3]) / self.grid.affine[a, a]
            weights.append(_weights(index[:, None] - np.arange(self.grid.shape[a])))
        field = np.zeros((*grid.shape, 3), np.float32)
        for term in range(4):
            field += across(full[..., term], [w[:, int(a == term)] for a, w in enumerate(weights)])
        return field


def _weights(gap: Array) -> Array:
    """Turn gaps (..., B) to blocks into normalised weights and weighted gaps (..., 2, B)."""
    weight = np.where(np.abs(gap) <= 1.5, np.exp(-((gap / RIGIDITY) ** 2)), 0)
    weight /= np.maximum(weight.sum(axis=-1, keepdims=True), 1e-30)
    return np.stack([weight, weight * gap], axis=-2).astype(np.float32)


@inlined
def _terms(weights: Array, n: int, i: int, j: int, k: int) -> tuple[float, float, float, float]:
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
                    if d < _FAINT:
                        continue
                    s = slot[nearest[n, 0] + i - 1, nearest[n, 1] + j - 1, nearest[n, 2] + k - 1]
                    m = logs[s]
                    u += a * m[0, 0] + b * m[0, 1] + c * m[0, 2] + d * m[0, 3]
                    v += a * m[1, 0] + b * m[1, 1] + c * m[1, 2] + d * m[1, 3]
                    w += a * m[2, 0] + b * m[2, 1] + c * m[2, 2] + d * m[2, 3]
        out[n, 0], out[n, 1], out[n, 2] = u, v, w


@compiled
def share(
    start: int, stop: int, slot: Array, nearest: Array, weights: Array, forces: Array, count: int
) -> Array:
    """Return the adjoint of `fuse`: forces (N, 3) on the points, as forces on `count` blocks."""
    out = np.zeros((count, 3, 4))
    for n in range(start, stop):
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    a, b, c, d = _terms(weights, n, i, j, k)
                    if d < _FAINT:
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
def roughness(slot: Array, logs: Array, stretch: float, out: Array) -> float:
    """Return Reg(s), and put its gradient in `out`.

    It sums the squared disagreement of neighbouring blocks at their shared face, in place and in
    slope, and `stretch` times each block's squared slope.
    """
    total = 0.0
    for s in range(len(logs)):
        for row in range(3):
            out[s, row, 3] = 0
            for column in range(3):
                total += stretch * logs[s, row, column] ** 2
                out[s, row, column] = 2 * stretch * logs[s, row, column]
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
                                bend = logs[s, row, column] - logs[t, row, column]
                                total += bend**2 / 4
                                out[s, row, column] += bend / 2
                                out[t, row, column] -= bend / 2
    return total
