"""The last step of a warp matches a scan's fine detail to the cohort's mean intensities.

The mixture gives each voxel to one tissue, and so cannot see where within a voxel an edge lies.
These are demons steps (Vercauteren et al. 2009, NeuroImage 45:S61) on images of local contrast.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.parallel import compiled, in_ranges
from wmdrift.core.warp import Warp
from wmdrift.fields import vectors
from wmdrift.fields.separable import blur_matrices, separable, separable_leading, smoothing_matrices

_WINDOW = 3.0  # voxels of blur, for the local contrast
# Voxels of blur for the first and last step. Finer steps give more overlap, but fit noise.
_STEP_BLURS = (1.5, 0.5)
_NOISE = 0.06  # of the brain's intensity; contrast below this is noise
_DAMPING = 0.6  # times the stiffness is added to the denominator of each step


def moved_scans(scans: Image, log_correction: Image, warp: Warp) -> Array:
    """Return `scans` on a warp's grid as (D, X, Y, Z), corrected for their bias fields.

    Scans that are finer than the grid are blurred first. NaN marks where they have no value.
    """
    targets = warp.grid.points() + warp.displacement.data
    ratio = warp.grid.voxel_size[0] / scans.grid.voxel_size
    blur = smoothing_matrices(scans.grid.shape, 0.4 * np.sqrt(np.maximum(ratio**2 - 1, 0)))
    valid = np.isfinite(scans.data)
    values_and_mask = np.concatenate(
        [np.where(valid, scans.data, 0), valid], axis=-1, dtype=np.float32
    )
    sampled = Image(separable_leading(values_and_mask, blur), scans.affine).linear_or_zero(targets)
    sums, coverage = np.split(sampled, 2, axis=-1)
    correction = np.exp(log_correction.linear(targets))
    values = sums / np.where(coverage > 0.5, coverage, np.nan) * correction
    return np.moveaxis(values, -1, 0).astype(np.float32)


def refined(warp: Warp, means: Array, moved: Array, stiffness: float, steps: int) -> Warp:
    """Improve the warp that brought a scan, `moved`, onto the template's `means` (D, X, Y, Z)."""
    grid = warp.grid
    valid = np.isfinite(moved) & (means != 0)
    fixed = _local_contrast(np.where(valid, means, 0), valid)
    moving = _local_contrast(np.where(valid, moved, 0), valid)
    slopes = np.stack([np.gradient(fixed, axis=a) for a in (1, 2, 3)], axis=1) * valid[:, None]
    field = np.zeros((*grid.shape, 3), np.float32)
    terms = np.empty((4, *grid.shape), np.float32)
    for sigma in np.geomspace(*_STEP_BLURS, steps):
        in_ranges(_demons_terms, len(field), fixed, slopes, moving, field, terms)
        sums = separable(terms, blur_matrices(grid.shape, sigma))
        step = sums[:3] / (sums[3] + np.float32(_DAMPING * stiffness))
        field = vectors.compose(np.ascontiguousarray(np.moveaxis(step, 0, -1)), field)
    return Warp(Image(field @ grid.affine[:3, :3].T.astype(np.float32), grid.affine)).then(warp)


def _local_contrast(values: Array, valid: Array) -> Array:
    """Return volumes (D, X, Y, Z) less their local mean, over their local standard deviation."""
    window = blur_matrices(values.shape[1:], _WINDOW)
    weight = separable(valid.astype(np.float32), window) + np.float32(1e-6)
    detail = np.ascontiguousarray((values - separable(values, window) / weight) * valid, np.float32)
    return detail / np.sqrt(separable(detail**2, window) / weight + np.float32(_NOISE**2))


@compiled
def _demons_terms(
    start: int, stop: int, fixed: Array, slopes: Array, moving: Array, field: Array, out: Array
) -> None:
    """Fill `out` (4, X, Y, Z) with the numerator and denominator of each node's demons step.

    Summed over the channels, they are (fixed − moved) ∇fixed, and |∇fixed|².
    """
    for i in range(start, stop):
        for j in range(field.shape[1]):
            for k in range(field.shape[2]):
                p, p1, a, _ = vectors.cell(i + field[i, j, k, 0], field.shape[0])
                q, q1, b, _ = vectors.cell(j + field[i, j, k, 1], field.shape[1])
                r, r1, c, _ = vectors.cell(k + field[i, j, k, 2], field.shape[2])
                u = v = w = slope_square = 0.0
                for d in range(len(fixed)):
                    difference = np.float64(fixed[d, i, j, k])
                    for x, weight_x in ((p, 1 - a), (p1, a)):
                        for y, weight in ((q, weight_x * (1 - b)), (q1, weight_x * b)):
                            difference -= weight * (
                                (1 - c) * moving[d, x, y, r] + c * moving[d, x, y, r1]
                            )
                    dx, dy, dz = slopes[d, 0, i, j, k], slopes[d, 1, i, j, k], slopes[d, 2, i, j, k]
                    u, v, w = u + difference * dx, v + difference * dy, w + difference * dz
                    slope_square += dx * dx + dy * dy + dz * dz
                out[0, i, j, k], out[1, i, j, k], out[2, i, j, k] = u, v, w
                out[3, i, j, k] = slope_square
