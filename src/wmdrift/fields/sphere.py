"""Represent antipodally symmetric functions on the sphere, up to order 4.

They have two forms, each of 15 numbers. Real orthonormal spherical harmonics suit fitting and
filtering. The coefficients of a homogeneous quartic are cheap to reorient and to evaluate.
"""

from functools import cache

import numpy as np

from wmdrift.core.arrays import Array

ORDERS = np.repeat([0, 2, 4], [1, 5, 9])  # of each harmonic
POWERS = np.array(  # of x, y and z in each term of a quartic
    [
        *([4, 0, 0], [3, 1, 0], [3, 0, 1], [2, 2, 0], [2, 1, 1], [2, 0, 2]),
        *([1, 3, 0], [1, 2, 1], [0, 4, 0], [0, 3, 1], [0, 2, 2]),
        *([1, 1, 2], [1, 0, 3], [0, 1, 3], [0, 0, 4]),
    ]
)


def harmonics(directions: Array) -> Array:
    """Return the harmonics (..., 15) at unit vectors (..., 3), in Descoteaux's order."""
    return monomials(directions) @ to_quartic()


def monomials(directions: Array) -> Array:
    """Return the terms xᵃ yᵇ zᶜ (..., 15) of a quartic at vectors (..., 3), ordered as `POWERS`."""
    return np.prod(directions[..., None, :] ** POWERS, axis=-1)


@cache
def to_quartic() -> Array:
    """Return the matrix (15, 15) that turns harmonic coefficients into a quartic's."""
    from scipy.special import sph_harm_y

    points = even_directions(48)
    x, y, z = points.T
    degrees = np.concatenate([np.arange(-order, order + 1) for order in (0, 2, 4)])
    values = sph_harm_y(ORDERS, degrees, np.arccos(z)[:, None], np.arctan2(y, x)[:, None])
    real = np.where(degrees > 0, values.imag, values.real) * np.where(degrees, np.sqrt(2), 1)
    return np.linalg.lstsq(monomials(points), real)[0]


@cache
def even_directions(count: int) -> Array:
    """Return evenly spread axes (count, 3), as in a gradient table.

    They start on a golden-angle spiral over a hemisphere, and then move by electrostatic repulsion.
    """
    z = (np.arange(count) + 0.5) / count
    azimuth = np.arange(count) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - z**2)
    points = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])
    for _ in range(200):
        offsets = points[:, None] - np.vstack([points, -points])
        force = np.sum(offsets / (np.sum(offsets**2, axis=2, keepdims=True) + 1e-12) ** 1.5, axis=1)
        points = points + force / count**1.5
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points


def fitter(directions: Array, smoothness: float = 0.002) -> Array:
    """Return the matrix (15, V) that fits harmonics to values at unit vectors (V, 3).

    It is (BᵀB + λ L)⁻¹ Bᵀ for the basis B and λ = `smoothness`. L = diag(l² (l + 1)²) is the
    Laplace–Beltrami penalty of Descoteaux et al. 2007, which allows fewer than 15 directions.
    """
    basis = harmonics(directions)
    penalty = smoothness * np.diag((ORDERS * (ORDERS + 1.0)) ** 2)
    return np.linalg.solve(basis.T @ basis + penalty, basis.T)


def reorientation_matrices(matrices: Array) -> Array:
    """Return the matrices (..., 15, 15) that take the harmonics of f(v) to those of f(J v / |J v|).

    For a rotation J, that is exact, and is the Wigner matrix of J⁻¹.
    """
    turned = even_directions(32) @ matrices.swapaxes(-1, -2)
    turned /= np.maximum(np.linalg.norm(turned, axis=-1, keepdims=True), 1e-12)
    return np.linalg.pinv(harmonics(even_directions(32))) @ harmonics(turned)


def anisotropy(coefficients: Array) -> Array:
    """Return the generalised FA of harmonics (..., 15): the profile's SD over its RMS."""
    power = coefficients**2
    return np.sqrt(power[..., 1:].sum(axis=-1) / (power.sum(axis=-1) + 1e-30))
