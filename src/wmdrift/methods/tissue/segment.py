"""A fit gives a scan's tissue maps and bias fields at the scan's full resolution."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.methods.tissue import classes, mixture
from wmdrift.methods.tissue.mixture import Likelihood, Voxels
from wmdrift.methods.tissue.register import Fit

_CHUNK = 2**19  # voxels that are classified at a time


def segment(fit: Fit, scans: Image, codes: Array) -> tuple[Array, Array]:
    """Return the brain's tissues (X, Y, Z, 3) and the bias fields (X, Y, Z, D).

    `scans` (X, Y, Z, D) is scaled as the samples were. A scan is its bias field times the true
    intensity, and the field's geometric mean in the brain is 1.
    """
    samples = fit.scan.samples
    warp = fit.warp()
    shape = scans.grid.shape
    sampled = np.zeros(samples.grid.shape, bool)
    sampled.ravel()[samples.flat] = True
    log_correction = fit.log_correction()
    values = scans.data.reshape(-1, scans.data.shape[-1])
    tissues = np.zeros((len(values), classes.BRAIN), np.float32)
    logs = np.empty_like(values)
    for start in range(0, len(values), _CHUNK):
        flat = np.arange(start, min(start + _CHUNK, len(values)))
        points = scans.grid.to_world(np.column_stack(np.unravel_index(flat, shape)))
        logs[flat] = log_correction.linear(points)
        has_value = np.isfinite(values[flat]).any(axis=1)
        modelled = Image(sampled, samples.grid.affine).nearest(points) & has_value
        if modelled.any():
            flat = flat[modelled]
            voxels = Voxels((values[flat] * np.exp(logs[flat])).T, codes.ravel()[flat])
            likelihood = Likelihood.of(voxels, fit.posterior, fit.code_likelihood).values
            prior = fit.tissue_maps(warp(points[modelled]))
            gamma = mixture.responsibilities(likelihood, prior, fit.weights)
            tissues[flat] = fit.tissue_maps.by_class(gamma)[:, : classes.BRAIN]
    grey_or_white = tissues[:, :2].sum(axis=1)
    mean_log = grey_or_white @ logs / max(grey_or_white.sum(), 1e-9)
    return tissues.reshape(*shape, -1), np.exp(mean_log - logs).reshape(*shape, -1)
