"""Normalising constants and shape estimates for the Watson and Student's t densities in 3-D."""

import numpy as np
from scipy.special import dawsn, digamma, gammaln

from wmdrift.core.arrays import Array

KAPPA_RANGE = (1e-3, 1e3)  # the top is a spread of 1.8°, below any scan's noise
NU_RANGE = (1.0, 200.0)  # the top is as good as Gaussian


def watson_log_peak(kappa: Array) -> Array:
    """Return κ − log M(½, 3/2, κ): equation 2a's log-density on the mean axis.

    Kummer's function is e^κ D(√κ) / √κ with Dawson's D, so nothing overflows.
    """
    return -np.log(dawsn(np.sqrt(kappa)) / np.sqrt(kappa))


def kummer_ratio(kappa: Array) -> Array:
    """Return M'/M (equation 3d), the expected squared cosine to the mean axis."""
    return (np.exp(watson_log_peak(kappa)) - 1) / (2 * kappa)


def concentration(mean_square: Array) -> Array:
    """Return the Watson κ whose expected squared cosine to the mean axis is `mean_square`.

    This solves equation 3d within `KAPPA_RANGE`, by a table and one step of Newton's method, in
    place of the approximation 3e.
    """
    kappa = np.interp(mean_square, _RATIOS, _KAPPAS)
    ratio = kummer_ratio(kappa)
    slope = (1 - 3 * ratio) / (2 * kappa) + ratio * (1 - ratio)  # from Kummer's equation
    return np.clip(kappa + (mean_square - ratio) / slope, *KAPPA_RANGE)


def student_log_peak(nu: Array, variance: float) -> Array:
    """Return the log-density at the centre of an isotropic t with scale² `variance` in mm²."""
    return gammaln((nu + 3) / 2) - gammaln(nu / 2) - 1.5 * np.log(np.pi * nu * variance)


def degrees_of_freedom(nu: Array, mean_log_u_minus_u: Array) -> Array:
    """Return Student's ν, given the previous `nu` and the mean of log U − U over the points.

    This solves equation 14b within `NU_RANGE`. U is a point's weight under the t density.
    """
    target = _log_minus_digamma(nu + 3) - 1 - mean_log_u_minus_u
    return 1 / np.interp(target, _LOG_MINUS_DIGAMMAS, _INVERSE_NUS)


def _log_minus_digamma(nu: Array) -> Array:
    """Return log(ν/2) − ψ(ν/2), which is so linear in 1/ν that a table inverts it to 7 digits."""
    return np.log(nu / 2) - digamma(nu / 2)


# The tables from which `concentration` and `degrees_of_freedom` interpolate.
_KAPPAS = np.geomspace(*KAPPA_RANGE, 2048)
_RATIOS = kummer_ratio(_KAPPAS)
_INVERSE_NUS = 1 / np.geomspace(*NU_RANGE[::-1], 4096)
_LOG_MINUS_DIGAMMAS = _log_minus_digamma(1 / _INVERSE_NUS)
