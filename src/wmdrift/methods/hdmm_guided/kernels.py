"""Compiled loops over the sites of the group's space."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled
from wmdrift.fields import trilinear


@compiled
def observe(volume: Array, to_voxel: Array, linear: Array, sites: Array, field: Array) -> Array:
    """Return a participant's observation (8, N) at the displaced sites.

    Its rows are the coverage, FA, and the packed n nᵀ with trace one. The axis n is turned back
    into the group's frame by the local Jacobian. A site with a coverage below a half is all zero.

    `volume` (X, Y, Z, 8) holds 1, FA and FA n nᵀ, and is zero without data and on its faces.
    `sites` (N, 3) are grid indices, not on the grid's faces. `field` (3, ...) is the displacement,
    in grid steps. `to_voxel` (4, 4) takes grid indices into the volume, and `linear` (3, 3) is the
    linear part of the participant's affine.
    """
    out = np.zeros((8, len(sites)), np.float32)
    value = np.empty(8, np.float32)
    local = np.empty((3, 3))  # the Jacobian of x + field(x)
    jacobian = np.empty((3, 3))  # that of the whole warp
    adjugate = np.empty((3, 3))
    product = np.empty((3, 3))  # the adjugate times FA n nᵀ
    flat = volume.reshape(-1)
    shape = volume.shape
    for n in range(len(sites)):
        i, j, k = sites[n, 0], sites[n, 1], sites[n, 2]
        x, y, z = i + field[0, i, j, k], j + field[1, i, j, k], k + field[2, i, j, k]
        voxel = trilinear.clamped(trilinear.apply_affine(to_voxel, x, y, z), shape)
        corner, fractions = trilinear.cell_at(voxel, shape)
        if trilinear.read(flat, corner, fractions, 0) < 0.5:  # too little of the weight is on data
            continue
        for channel in range(8):
            value[channel] = trilinear.read(flat, corner, fractions, channel)
        for a in range(3):
            local[a, 0] = (field[a, i + 1, j, k] - field[a, i - 1, j, k]) / 2
            local[a, 1] = (field[a, i, j + 1, k] - field[a, i, j - 1, k]) / 2
            local[a, 2] = (field[a, i, j, k + 1] - field[a, i, j, k - 1]) / 2
            local[a, a] += 1
        for a in range(3):
            for b in range(3):
                jacobian[a, b] = (
                    linear[a, 0] * local[0, b]
                    + linear[a, 1] * local[1, b]
                    + linear[a, 2] * local[2, b]
                )
        for a in range(3):  # the adjugate serves as the inverse, since the trace is set later
            for b in range(3):
                p, q, r, s = (b + 1) % 3, (b + 2) % 3, (a + 1) % 3, (a + 2) % 3
                adjugate[a, b] = jacobian[p, r] * jacobian[q, s] - jacobian[p, s] * jacobian[q, r]
            product[a, 0] = (
                adjugate[a, 0] * value[2] + adjugate[a, 1] * value[5] + adjugate[a, 2] * value[6]
            )
            product[a, 1] = (
                adjugate[a, 0] * value[5] + adjugate[a, 1] * value[3] + adjugate[a, 2] * value[7]
            )
            product[a, 2] = (
                adjugate[a, 0] * value[6] + adjugate[a, 1] * value[7] + adjugate[a, 2] * value[4]
            )
        out[0, n], out[1, n] = value[0], value[1] / value[0]
        for row, a, b in ((2, 0, 0), (3, 1, 1), (4, 2, 2), (5, 0, 1), (6, 0, 2), (7, 1, 2)):
            out[row, n] = (
                product[a, 0] * adjugate[b, 0]
                + product[a, 1] * adjugate[b, 1]
                + product[a, 2] * adjugate[b, 2]
            )
        trace = out[2, n] + out[3, n] + out[4, n] + 1e-20
        for row in range(2, 8):
            out[row, n] /= trace
    return out


@compiled
def apply_curvature(field: Array, index: Array, curvature: Array) -> Array:
    """Return a field (3, V) times packed matrices (6, N) at the voxels `index`; zero elsewhere."""
    out = np.zeros_like(field)
    for n in range(len(index)):
        voxel = index[n]
        x, y, z = field[0, voxel], field[1, voxel], field[2, voxel]
        out[0, voxel] = curvature[0, n] * x + curvature[3, n] * y + curvature[4, n] * z
        out[1, voxel] = curvature[3, n] * x + curvature[1, n] * y + curvature[5, n] * z
        out[2, voxel] = curvature[4, n] * x + curvature[5, n] * y + curvature[2, n] * z
    return out
