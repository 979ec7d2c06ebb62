"""Matching one person's fibres to the template's, and measuring their densities.

The signal at a place is modelled as a sum of responses, one for each of the template's fibres
there. Each has a density, and an axis with a Watson prior around the template's. So every fibre
stays with its own tract, and one that a person has lost gets a density near zero.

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

_KAPPA = 50.0  # of the prior: a person's fibre lies about 6° from the template's
_NOISE = 0.04  # of the b=0 signal, against which that prior is weighed
_STEPS = 2  # of Gauss and Newton's method
_SWEEPS = 30
_CHUNK = 4000  # places


def statistics(signal: Signal) -> tuple[Array, Array]:
    """Return Xᵀs (N, 45) and XᵀX (45, 45), which hold all that the signals s say of fibres.

    X is the forward matrix, less its mean over each shell. Xᵀs can be interpolated like the signal.
    """
    centred = signal.forward.copy()
    for rows in (signal.shell == shell for shell in np.unique(signal.shell)):
        centred[rows] -= centred[rows].mean(axis=0)
    return signal.values @ centred.astype(np.float32), centred.T @ centred


def interpolated(series: Series, values: Array, points: Array) -> tuple[Array, Array]:
    """Interpolate the values (N, C) in a mask at points (P, 3), with the mask's share (P,)."""
    volume = np.zeros((*series.mask.shape, values.shape[1] + 1), np.float32)
    volume[series.mask] = np.pad(values, [(0, 0), (0, 1)], constant_values=1)
    read = Image(volume, series.affine).within(points)
    return read[:, :-1] / np.maximum(read[:, -1:], 1e-3), read[:, -1]


def densities(projection: Array, gram: Array, axis: Array) -> Array:
    """Return the least-squares densities (N, F), none negative, of fibres along `axis` (N, F, 3).

    `projection` and `gram` are the `statistics`. A fibre whose axis is NaN gets zero.
    """
    fibres = harmonics(np.nan_to_num(axis))
    overlap, pull = fibres @ gram @ fibres.mT, np.vecdot(fibres, projection[:, None])
    density = np.zeros(pull.shape)
    for _ in range(_SWEEPS):  # each fibre in turn, given the others
        for f in range(pull.shape[1]):
            step = (pull[:, f] - np.vecdot(overlap[:, f], density)) / (overlap[:, f, f] + 1e-12)
            density[:, f] = np.maximum(density[:, f] + step, 0)
    return density


def match(projection: Array, gram: Array, expected: Array) -> tuple[Array, Array]:
    """Return the likeliest axes (N, F, 3) and densities (N, F), given the `expected` axes.

    Those are the template's, in the person's frame. Any that are NaN come last, and get zero.
    """
    axis, density = expected.copy(), np.zeros(expected.shape[:2])
    counts = np.isfinite(expected[..., 0]).sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        places = np.flatnonzero(counts == count)
        for rows in np.array_split(places, len(places) // _CHUNK + 1):
            own = expected[rows, :count]
            for _ in range(_STEPS):
                own = _step(projection[rows], gram, own, expected[rows, :count])
            axis[rows, :count], density[rows, :count] = own, densities(projection[rows], gram, own)
    return axis, density


def _step(projection: Array, gram: Array, axis: Array, expected: Array) -> Array:
    """Turn axes (N, F, 3) towards the least of |s − X f|² / 2σ² + κ Σ sin² (angle to expected)."""
    (places, count, _), small = axis.shape, 0.01
    fibres, across = harmonics(axis), axes.tangent_frame(axis)
    slopes = (harmonics(axis[:, :, None] + small * across) - fibres[:, :, None]) / small
    slopes *= densities(projection, gram, axis)[..., None, None]
    design = np.concatenate([fibres, slopes.reshape(places, 2 * count, -1)], axis=1)
    prior = np.r_[np.full(count, 1e-9), np.full(2 * count, 2 * _KAPPA * _NOISE**2)]
    to_expected = np.vecdot(across, expected[:, :, None]).reshape(places, -1)
    pull = np.vecdot(design, projection[:, None]) + prior * np.pad(
        to_expected, [(0, 0), (count, 0)]
    )
    solved = np.linalg.solve(design @ gram @ design.mT + np.diag(prior), pull[..., None])
    return axes.unit(axis + np.sum(solved[:, count:].reshape(places, count, 2, 1) * across, axis=2))
