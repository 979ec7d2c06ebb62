"""Matching one participant's fibres to the template's, and measuring their densities.

The signal at a place is modelled as a sum of responses, one for each of the template's fibres
there. Each has a density, and an axis with a Watson prior around the template's. So every fibre
stays with its own tract, and one that a participant has lost gets a density near zero.

Each shell's mean is left out of the fit, as if every voxel had an isotropic part of any size and
diffusivity. Grey matter, fluid and whatever replaces lost fibres then add nothing to any fibre.
And unlike the size of a lobe, a density is nearly linear in the signal: when one of two fibres
weakens, the other's stays as it was, even if their lobes have merged.
"""

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.series import Series
from wmdrift.methods.fixels.deconvolution import harmonics
from wmdrift.methods.fixels.response import Signal

_KAPPA = 50.0  # of the prior: a participant's fibre lies about 6° from the template's
_NOISE = 0.04  # of the b=0 signal, against which that prior is weighed
_GAUSS_NEWTON_STEPS = 2
_SWEEPS = 30  # of coordinate descent on the densities
_DIFFERENCE_STEP = 0.01  # radians, for the derivative of the harmonics along the sphere
_CHUNK = 4000  # places


def sufficient_statistics(signal: Signal) -> tuple[Array, Array]:
    """Return Xᵀs (N, 45) and XᵀX (45, 45), the sufficient statistics of the signals s.

    X is the forward matrix, less its mean over each shell. Xᵀs can be interpolated like the signal.
    """
    centred = signal.forward.copy()
    for shell in np.unique(signal.shell):
        rows = signal.shell == shell
        centred[rows] -= centred[rows].mean(axis=0)
    return signal.values @ centred.astype(np.float32), centred.T @ centred


def interpolate_in_mask(series: Series, values: Array, points: Array) -> tuple[Array, Array]:
    """Interpolate the `values` (N, C) of the voxels in a series' mask, at points (P, 3).

    Return the values (P, C), and the share (P,) of each point's weight that falls in the mask.
    """
    volume = np.zeros((*series.mask.shape, values.shape[1] + 1), np.float32)
    volume[series.mask] = np.pad(values, [(0, 0), (0, 1)], constant_values=1)
    sampled = Image(volume, series.affine).linear_or_zero(points)
    coverage = sampled[:, -1]
    return sampled[:, :-1] / np.maximum(coverage[:, None], 1e-3), coverage


def densities(projection: Array, gram: Array, axis: Array) -> Array:
    """Return the least-squares densities (N, F), none negative, of fibres along `axis` (N, F, 3).

    `projection` and `gram` are the `sufficient_statistics`. A fibre whose axis is NaN gets zero.
    """
    fibres = harmonics(np.nan_to_num(axis))
    overlap = fibres @ gram @ fibres.mT
    target = np.vecdot(fibres, projection[:, None])
    density = np.zeros(target.shape)
    for _ in range(_SWEEPS):  # each fibre in turn, given the others
        for f in range(target.shape[1]):
            step = (target[:, f] - np.vecdot(overlap[:, f], density)) / (overlap[:, f, f] + 1e-12)
            density[:, f] = np.maximum(density[:, f] + step, 0)
    return density


def match(projection: Array, gram: Array, expected: Array) -> tuple[Array, Array]:
    """Return the likeliest axes (N, F, 3) and densities (N, F), given the `expected` axes.

    The expected axes (N, F, 3) are the template's, in the participant's frame. Any that are NaN
    come last at their place, and get a density of zero.
    """
    axis = expected.copy()
    density = np.zeros(expected.shape[:2])
    counts = np.isfinite(expected[..., 0]).sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        places = np.flatnonzero(counts == count)
        for rows in np.array_split(places, len(places) // _CHUNK + 1):
            fitted = expected[rows, :count]
            for _ in range(_GAUSS_NEWTON_STEPS):
                fitted = _turn_axes(projection[rows], gram, fitted, expected[rows, :count])
            axis[rows, :count] = fitted
            density[rows, :count] = densities(projection[rows], gram, fitted)
    return axis, density


def _turn_axes(projection: Array, gram: Array, axis: Array, expected: Array) -> Array:
    """Return axes (N, F, 3) after one Gauss-Newton step.

    The cost is |s − X f|² / 2σ² + κ Σ sin² θ, where f is the distribution of all the fibres and θ
    is each one's angle to its `expected` axis. The unknowns at a place are the F densities, and
    then two tilts for each axis.
    """
    place_count, fibre_count, _ = axis.shape
    fibres = harmonics(axis)
    tangents = axes.tangent_frame(axis)
    slopes = harmonics(axis[:, :, None] + _DIFFERENCE_STEP * tangents) - fibres[:, :, None]
    slopes /= _DIFFERENCE_STEP
    slopes *= densities(projection, gram, axis)[..., None, None]
    design = np.concatenate([fibres, slopes.reshape(place_count, 2 * fibre_count, -1)], axis=1)
    precision = np.r_[np.full(fibre_count, 1e-9), np.full(2 * fibre_count, 2 * _KAPPA * _NOISE**2)]
    expected_tilts = np.vecdot(tangents, expected[:, :, None]).reshape(place_count, -1)
    prior_mean = np.pad(expected_tilts, [(0, 0), (fibre_count, 0)])
    target = np.vecdot(design, projection[:, None]) + precision * prior_mean
    solution = np.linalg.solve(design @ gram @ design.mT + np.diag(precision), target[..., None])
    tilts = solution[:, fibre_count:].reshape(place_count, fibre_count, 2, 1)
    return axes.unit(axis + np.sum(tilts * tangents, axis=2))
