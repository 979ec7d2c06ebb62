"""A fitted scan's tissue maps and corrected intensities, at its own resolution."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.methods.tissue import classes, mixture
from wmdrift.methods.tissue.mixture import Likelihood, Voxels
from wmdrift.methods.tissue.register import Fit

_CHUNK = 2**19


def segment(fit: Fit, scans: Image, codes: Array) -> tuple[Array, Array]:
    """Return the brain's tissues (X, Y, Z, 3) and the bias fields (X, Y, Z, D).

    `scans` (X, Y, Z, D) is scaled as the samples were. A scan is its bias field times the true
    intensity, and the field's geometric mean in the brain is 1.
    """
    samples, warp, shape = fit.subject.samples, fit.warp(), scans.grid.shape
    near = np.zeros(samples.grid.shape, bool)
    near.ravel()[samples.flat] = True
    shading = Image(np.moveaxis(fit.bias.field(fit.shading), 0, -1), samples.grid.affine)
    values = scans.data.reshape(-1, scans.data.shape[-1])
    tissues, logs = np.zeros((len(values), classes.BRAIN), np.float32), np.empty_like(values)
    for start in range(0, len(values), _CHUNK):
        flat = np.arange(start, min(start + _CHUNK, len(values)))
        points = scans.grid.to_world(np.column_stack(np.unravel_index(flat, shape)))
        logs[flat] = shading.linear(points)
        used = Image(near, shading.affine).nearest(points) & np.isfinite(values[flat]).any(axis=1)
        if used.any():
            flat = flat[used]
            voxels = Voxels((values[flat] * np.exp(logs[flat])).T, codes.ravel()[flat])
            likelihood = Likelihood.of(voxels, fit.belief, fit.evidence).values
            gamma = mixture.posterior(likelihood, fit.atlas(warp(points[used])), fit.weights)
            tissues[flat] = fit.atlas.by_class(gamma)[:, : classes.BRAIN]
    solid = tissues[:, :2].sum(axis=1)
    level = solid @ logs / max(solid.sum(), 1e-9)
    return tissues.reshape(*shape, -1), np.exp(level - logs).reshape(*shape, -1)
