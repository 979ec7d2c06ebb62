"""Trilinear interpolation, at world points (N, 3) and inside other compiled loops.

`to_voxel` (4, 4) takes world points to indices.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined

Triple = tuple[float, float, float]
Cell = tuple[np.uint64, ...]  # unsigned, since numba tests every signed index for wrapping


@inlined
def moved(m: Array, x: float, y: float, z: float) -> Triple:
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3],
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3],
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3],
    )


@inlined
def clamped(at: Triple, shape: tuple[int, ...]) -> Triple:
    """Return the nearest place between the voxel centres. NaN becomes zero."""
    x, y, z = at[0] if at[0] > 0 else 0.0, at[1] if at[1] > 0 else 0.0, at[2] if at[2] > 0 else 0.0
    return min(x, shape[0] - 1.0), min(y, shape[1] - 1.0), min(z, shape[2] - 1.0)


@inlined
def _within(at: Triple, held: Triple) -> bool:
    x, y, z = at[0] - held[0], at[1] - held[1], at[2] - held[2]
    return min(x, y, z) >= -0.5 and max(x, y, z) < 0.5


@inlined
def cell_at(held: Triple, shape: tuple[int, ...]) -> tuple[Cell, Triple]:
    """Return a cell's first place in a flat volume (X, Y, Z, C), its strides and the way across."""
    i, j, k = int(held[0]), int(held[1]), int(held[2])
    first = np.uint64(((i * shape[1] + j) * shape[2] + k) * shape[3])
    slab = np.uint64(shape[1] * shape[2] * shape[3] * (i + 1 < shape[0]))
    row = np.uint64(shape[2] * shape[3] * (j + 1 < shape[1]))
    step = np.uint64(shape[3] * (k + 1 < shape[2]))
    return (first, slab, row, step), (held[0] - i, held[1] - j, held[2] - k)


@inlined
def read(flat: Array, cell: Cell, way: Triple, channel: int) -> float:
    n, slab, row, step = cell[0] + np.uint64(channel), cell[1], cell[2], cell[3]
    u, v, w = way
    a = (1 - w) * flat[n] + w * flat[n + step]
    b = (1 - w) * flat[n + row] + w * flat[n + row + step]
    c = (1 - w) * flat[n + slab] + w * flat[n + slab + step]
    d = (1 - w) * flat[n + slab + row] + w * flat[n + slab + row + step]
    return (1 - u) * ((1 - v) * a + v * b) + u * ((1 - v) * c + v * d)


@compiled
def interpolate(volume: Array, to_voxel: Array, points: Array, endless: bool) -> Array:
    """Read a volume (X, Y, Z, C). Beyond it, its edge values continue if it is `endless`."""
    flat, shape = volume.reshape(-1), volume.shape
    out = np.empty((len(points), shape[3]))
    for n in range(len(points)):
        at = moved(to_voxel, points[n, 0], points[n, 1], points[n, 2])
        held = clamped(at, shape)
        cell, way = cell_at(held, shape)
        factor = (endless or _within(at, held)) + 0 * at[0]  # which keeps NaN
        for c in range(shape[3]):
            out[n, c] = factor * read(flat, cell, way, c)
    return out


@compiled
def displace(field: Array, to_voxel: Array, beyond: Array, points: Array) -> Array:
    """Move points by a field (X, Y, Z, 3), which grows by `beyond` (3, 3) per voxel outside."""
    flat, shape, out = field.reshape(-1), field.shape, np.empty_like(points)
    for n in range(len(points)):
        at = moved(to_voxel, points[n, 0], points[n, 1], points[n, 2])
        held = clamped(at, shape)
        cell, way = cell_at(held, shape)
        x, y, z = at[0] - held[0], at[1] - held[1], at[2] - held[2]
        for c in range(3):
            growth = beyond[c, 0] * x + beyond[c, 1] * y + beyond[c, 2] * z
            out[n, c] = points[n, c] + read(flat, cell, way, c) + growth
    return out
