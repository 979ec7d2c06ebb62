"""Interpolate trilinearly, at world points (N, 3) and inside other compiled loops.

`to_voxel` (4, 4) takes world points to indices. These kernels are kept in place of SciPy's
`map_coordinates`, because they save well over 3% of a whole study (benchmark part `libraries`).
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined

Triple = tuple[float, float, float]
Cell = tuple[np.uint64, ...]  # unsigned, since numba tests every signed index for wrapping


@inlined
def apply_affine(affine: Array, x: float, y: float, z: float) -> Triple:
    """Apply a 4x4 affine to the point (x, y, z)."""
    return (
        affine[0, 0] * x + affine[0, 1] * y + affine[0, 2] * z + affine[0, 3],
        affine[1, 0] * x + affine[1, 1] * y + affine[1, 2] * z + affine[1, 3],
        affine[2, 0] * x + affine[2, 1] * y + affine[2, 2] * z + affine[2, 3],
    )


@inlined
def clamped(index: Triple, shape: tuple[int, ...]) -> Triple:
    """Clamp a fractional index to the range of the voxel centres. NaN becomes zero."""
    x = index[0] if index[0] > 0 else 0.0
    y = index[1] if index[1] > 0 else 0.0
    z = index[2] if index[2] > 0 else 0.0
    return min(x, shape[0] - 1.0), min(y, shape[1] - 1.0), min(z, shape[2] - 1.0)


@inlined
def _within(index: Triple, clamped_index: Triple) -> bool:
    """Say whether an index lies inside some voxel, given its `clamped` form."""
    x, y, z = index[0] - clamped_index[0], index[1] - clamped_index[1], index[2] - clamped_index[2]
    return min(x, y, z) >= -0.5 and max(x, y, z) < 0.5


@inlined
def cell_at(index: Triple, shape: tuple[int, ...]) -> tuple[Cell, Triple]:
    """Locate the cell of eight voxels around a clamped index, in a flattened volume (X, Y, Z, C).

    Return the offset of its first voxel with its three strides, and the index's fractions of the
    way across it. A stride is zero at the last voxel of an axis.
    """
    i, j, k = int(index[0]), int(index[1]), int(index[2])
    offset = np.uint64(((i * shape[1] + j) * shape[2] + k) * shape[3])
    stride_x = np.uint64(shape[1] * shape[2] * shape[3] * (i + 1 < shape[0]))
    stride_y = np.uint64(shape[2] * shape[3] * (j + 1 < shape[1]))
    stride_z = np.uint64(shape[3] * (k + 1 < shape[2]))
    return (offset, stride_x, stride_y, stride_z), (index[0] - i, index[1] - j, index[2] - k)


@inlined
def read(flat: Array, cell: Cell, fractions: Triple, channel: int) -> float:
    """Interpolate one channel of a flattened volume, in a cell that `cell_at` located."""
    n = cell[0] + np.uint64(channel)
    stride_x, stride_y, stride_z = cell[1], cell[2], cell[3]
    u, v, w = fractions
    a = (1 - w) * flat[n] + w * flat[n + stride_z]
    b = (1 - w) * flat[n + stride_y] + w * flat[n + stride_y + stride_z]
    c = (1 - w) * flat[n + stride_x] + w * flat[n + stride_x + stride_z]
    d = (1 - w) * flat[n + stride_x + stride_y] + w * flat[n + stride_x + stride_y + stride_z]
    return (1 - u) * ((1 - v) * a + v * b) + u * ((1 - v) * c + v * d)


@compiled
def interpolate(volume: Array, to_voxel: Array, points: Array, extend_edges: bool) -> Array:
    """Return the values (N, C) of a volume (X, Y, Z, C) at world points (N, 3).

    Beyond the grid, the edge values continue if `extend_edges`, and the result is otherwise zero.
    It is NaN for a point that is not finite.
    """
    flat, shape = volume.reshape(-1), volume.shape
    out = np.empty((len(points), shape[3]))
    for n in range(len(points)):
        index = apply_affine(to_voxel, points[n, 0], points[n, 1], points[n, 2])
        clamped_index = clamped(index, shape)
        cell, fractions = cell_at(clamped_index, shape)
        factor = 1.0 if extend_edges or _within(index, clamped_index) else 0.0
        if not np.isfinite(index[0]):
            factor = np.nan
        for c in range(shape[3]):
            out[n, c] = factor * read(flat, cell, fractions, c)
    return out


@compiled
def displace(field: Array, to_voxel: Array, outer_slope: Array, points: Array) -> Array:
    """Return world points (N, 3) plus a displacement field (X, Y, Z, 3) interpolated at them.

    Beyond the grid, the field changes by `outer_slope` (3, 3) per voxel from its edge.
    """
    flat, shape = field.reshape(-1), field.shape
    out = np.empty_like(points)
    for n in range(len(points)):
        index = apply_affine(to_voxel, points[n, 0], points[n, 1], points[n, 2])
        clamped_index = clamped(index, shape)
        cell, fractions = cell_at(clamped_index, shape)
        x, y, z = (
            index[0] - clamped_index[0],
            index[1] - clamped_index[1],
            index[2] - clamped_index[2],
        )
        for c in range(3):
            growth = outer_slope[c, 0] * x + outer_slope[c, 1] * y + outer_slope[c, 2] * z
            out[n, c] = points[n, c] + read(flat, cell, fractions, c) + growth
    return out
