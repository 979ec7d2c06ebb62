"""The last step of a warp, which matches a scan's fine detail to the cohort's mean intensities.

The mixture gives each voxel to one tissue, and so cannot see where within a voxel an edge lies.
These are demons steps (Vercauteren et al. 2009, NeuroImage 45:S61) on images of local contrast.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.parallel import compiled, in_ranges
from wmdrift.core.warp import Warp
from wmdrift.fields import vectors
from wmdrift.fields.separable import across, blur_matrices, separable, smoothing_matrices
from wmdrift.methods.tissue.register import Fit

_WINDOW = 3.0  # voxels of blur, for the local contrast
_FLUID = (1.5, 0.5)  # and for the first and last step; finer ones overlap more, but chase noise
_FLAT = 0.06  # of the brain's intensity; contrast below this is noise
_DAMPING = 0.6


def seen(fit: Fit, scans: Image, warp: Warp) -> Array:
    """Return the corrected `scans` (D, X, Y, Z) on a warp's grid; NaN where they have no value."""
    targets = warp.grid.points() + warp.displacement.data
    ratio = warp.grid.voxel_size[0] / scans.grid.voxel_size
    blur = smoothing_matrices(scans.grid.shape, 0.4 * np.sqrt(np.maximum(ratio**2 - 1, 0)))
    known = np.isfinite(scans.data)
    both = np.concatenate([np.where(known, scans.data, 0), known], axis=-1, dtype=np.float32)
    sums, shares = np.split(Image(across(both, blur), scans.affine).within(targets), 2, axis=-1)
    shading = Image(
        np.moveaxis(fit.bias.field(fit.shading), 0, -1), fit.subject.samples.grid.affine
    )
    values = sums / np.where(shares > 0.5, shares, np.nan) * np.exp(shading.linear(targets))
    return np.moveaxis(values, -1, 0).astype(np.float32)


def refined(warp: Warp, means: Array, moved: Array, stiffness: float, steps: int) -> Warp:
    """Improve the warp that brought a scan, `moved`, onto the template's `means` (D, X, Y, Z)."""
    grid, known = warp.grid, np.isfinite(moved) & (means != 0)
    fixed, moving = (_contrast(np.where(known, one, 0), known) for one in (means, moved))
    slopes = np.stack([np.gradient(fixed, axis=a) for a in (1, 2, 3)], axis=1) * known[:, None]
    field, pulls = np.zeros((*grid.shape, 3), np.float32), np.empty((4, *grid.shape), np.float32)
    for sigma in np.geomspace(*_FLUID, steps):
        in_ranges(_pull, len(field), fixed, slopes, moving, field, pulls)
        sums = separable(pulls, blur_matrices(grid.shape, sigma))
        step = sums[:3] / (sums[3] + np.float32(_DAMPING * stiffness))
        field = vectors.compose(np.ascontiguousarray(np.moveaxis(step, 0, -1)), field)
    return Warp(Image(field @ grid.affine[:3, :3].T.astype(np.float32), grid.affine)).then(warp)


def _contrast(values: Array, known: Array) -> Array:
    """Take the local mean from volumes (D, X, Y, Z), and divide by the local spread."""
    window = blur_matrices(values.shape[1:], _WINDOW)
    share = separable(known.astype(np.float32), window) + np.float32(1e-6)
    detail = np.ascontiguousarray((values - separable(values, window) / share) * known, np.float32)
    return detail / np.sqrt(separable(detail**2, window) / share + np.float32(_FLAT**2))


@compiled
def _pull(
    start: int, stop: int, fixed: Array, slopes: Array, moving: Array, field: Array, out: Array
) -> None:
    """Fill `out` (4, X, Y, Z) with the force on each node, and its resistance."""
    for i in range(start, stop):
        for j in range(field.shape[1]):
            for k in range(field.shape[2]):
                p, p1, a, _ = vectors.cell(i + field[i, j, k, 0], field.shape[0])
                q, q1, b, _ = vectors.cell(j + field[i, j, k, 1], field.shape[1])
                r, r1, c, _ = vectors.cell(k + field[i, j, k, 2], field.shape[2])
                u = v = w = resistance = 0.0
                for d in range(len(fixed)):
                    gap = np.float64(fixed[d, i, j, k])
                    for x, along in ((p, 1 - a), (p1, a)):
                        for y, share in ((q, along * (1 - b)), (q1, along * b)):
                            gap -= share * ((1 - c) * moving[d, x, y, r] + c * moving[d, x, y, r1])
                    dx, dy, dz = slopes[d, 0, i, j, k], slopes[d, 1, i, j, k], slopes[d, 2, i, j, k]
                    u, v, w = u + gap * dx, v + gap * dy, w + gap * dz
                    resistance += dx * dx + dy * dy + dz * dz
                out[0, i, j, k], out[1, i, j, k], out[2, i, j, k] = u, v, w
                out[3, i, j, k] = resistance
