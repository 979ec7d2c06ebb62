"""Compiled loops over the sites of the group's space."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled
from wmdrift.fields import trilinear


@compiled
def observe(volume: Array, to_voxel: Array, linear: Array, sites: Array, field: Array) -> Array:
    """Read a participant at displaced sites, and turn the axes back by the local Jacobian.

    `volume` (X, Y, Z, 8) holds 1, FA and FA n nᵀ, all zero without data and on its faces. `sites`
    (N, 3) are grid indices, not on the grid's faces, and `field` (3, ...) is the displacement in
    grid steps.
    `to_voxel` (4, 4) takes grid indices into the volume, and `linear` (3, 3) is the affine part.
    Returns (8, N): the coverage, FA, and n nᵀ in the group's frame with trace one.
    """
    out = np.zeros((8, len(sites)), np.float32)
    value, slope, jacobian = np.empty(8, np.float32), np.empty((3, 3)), np.empty((3, 3))
    back, half, flat, shape = np.empty((3, 3)), np.empty((3, 3)), volume.reshape(-1), volume.shape
    for n in range(len(sites)):
        i, j, k = sites[n, 0], sites[n, 1], sites[n, 2]
        x, y, z = i + field[0, i, j, k], j + field[1, i, j, k], k + field[2, i, j, k]
        at = trilinear.clamped(trilinear.moved(to_voxel, x, y, z), shape)
        corner, way = trilinear.cell_at(at, shape)
        if trilinear.read(flat, corner, way, 0) < 0.5:  # too little of the weight is on data
            continue
        for channel in range(8):
            value[channel] = trilinear.read(flat, corner, way, channel)
        for a in range(3):
            slope[a, 0] = (field[a, i + 1, j, k] - field[a, i - 1, j, k]) / 2
            slope[a, 1] = (field[a, i, j + 1, k] - field[a, i, j - 1, k]) / 2
            slope[a, 2] = (field[a, i, j, k + 1] - field[a, i, j, k - 1]) / 2
            slope[a, a] += 1
        for a in range(3):
            for b in range(3):
                jacobian[a, b] = (
                    linear[a, 0] * slope[0, b]
                    + linear[a, 1] * slope[1, b]
                    + linear[a, 2] * slope[2, b]
                )
        for a in range(3):  # the adjugate, since the trace is set afterwards
            for b in range(3):
                p, q, r, s = (b + 1) % 3, (b + 2) % 3, (a + 1) % 3, (a + 2) % 3
                back[a, b] = jacobian[p, r] * jacobian[q, s] - jacobian[p, s] * jacobian[q, r]
            half[a, 0] = back[a, 0] * value[2] + back[a, 1] * value[5] + back[a, 2] * value[6]
            half[a, 1] = back[a, 0] * value[5] + back[a, 1] * value[3] + back[a, 2] * value[7]
            half[a, 2] = back[a, 0] * value[6] + back[a, 1] * value[7] + back[a, 2] * value[4]
        out[0, n], out[1, n] = value[0], value[1] / value[0]
        for row, a, b in ((2, 0, 0), (3, 1, 1), (4, 2, 2), (5, 0, 1), (6, 0, 2), (7, 1, 2)):
            out[row, n] = (
                half[a, 0] * back[b, 0] + half[a, 1] * back[b, 1] + half[a, 2] * back[b, 2]
            )
        trace = out[2, n] + out[3, n] + out[4, n] + 1e-20
        for row in range(2, 8):
            out[row, n] /= trace
    return out


@compiled
def stiffen(field: Array, index: Array, curvature: Array) -> Array:
    """Multiply a field (3, V) by packed matrices (6, N) at the sites `index`; zero elsewhere."""
    out = np.zeros_like(field)
    for n in range(len(index)):
        at = index[n]
        x, y, z = field[0, at], field[1, at], field[2, at]
        out[0, at] = curvature[0, n] * x + curvature[3, n] * y + curvature[4, n] * z
        out[1, at] = curvature[3, n] * x + curvature[1, n] * y + curvature[5, n] * z
        out[2, at] = curvature[4, n] * x + curvature[5, n] * y + curvature[2, n] * z
    return out
