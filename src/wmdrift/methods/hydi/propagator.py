"""The ensemble average propagator is the Fourier transform of the signal. Lengths are in mm."""

from collections.abc import Sequence

import numpy as np
from scipy.special import spherical_jn

from wmdrift.core.arrays import Array
from wmdrift.fields import sphere
from wmdrift.methods.hydi.basis import Basis

_RADII = np.linspace(0.001, 0.019, 10)  # the displacements at which two propagators are compared
_CHUNK = 10_000  # voxels that are compared at a time
_FLOOR = 1e-3  # of a propagator's peak; a truncated series can dip below zero


def profile(basis: Basis, coefficients: Array, radius: float) -> Array:
    """Return the harmonics (..., 15) of the propagator P, per mm³, on a sphere of `radius`.

    `coefficients` are (..., N, 15). Those of order l are transformed by
    4π (−1)^(l/2) ∫ R(q) j_l(2π q radius) q² dq, where R is their radial function.
    """
    nodes, weights = np.polynomial.legendre.leggauss(64)
    q = basis.cutoff * (nodes + 1) / 2
    weights = basis.cutoff * weights / 2
    wave = spherical_jn(sphere.ORDERS, 2 * np.pi * radius * q[:, None]) * (weights * q**2)[:, None]
    integrals = np.sum(basis.radial(q) * wave[:, None], 0)
    transfer = 4 * np.pi * (-1.0) ** (sphere.ORDERS // 2) * integrals
    return np.einsum("...nj,nj->...j", coefficients, transfer)


def zero_displacement(basis: Basis, coefficients: Array) -> Array:
    """Return P₀, the propagator at zero displacement, per mm³."""
    return profile(basis, coefficients, 0.0)[..., 0] / np.sqrt(4 * np.pi)


def mean_squared_displacement(basis: Basis, coefficients: Array) -> Array:
    """Return the mean squared displacement, −∇²E(0) / 4π², in mm²."""
    curvature = basis.radial(np.zeros(1))[0, :, 0] * (basis.roots[:, 0] / basis.cutoff) ** 2
    return coefficients[..., 0] @ curvature / (np.sqrt(4 * np.pi) * 4 * np.pi**2)


def anisotropy(basis: Basis, coefficients: Array, radius: float) -> Array:
    """Return GFA: the propagator's standard deviation over its root mean square on a sphere."""
    return sphere.anisotropy(profile(basis, coefficients, radius))


def measures(basis: Basis, coefficients: Array, radii: Sequence[int]) -> dict[str, Array]:
    """Return P₀, the mean squared displacement, and GFA at each of `radii` in µm, by name."""
    maps = {"p0": zero_displacement(basis, coefficients)}
    maps["msd"] = mean_squared_displacement(basis, coefficients)
    return maps | {f"gfa{r}": anisotropy(basis, coefficients, r / 1000) for r in radii}


def divergence(basis: Basis, first: Array, second: Array) -> Array:
    """Return the symmetrised Kullback–Leibler divergence ½ KL(p‖q) + ½ KL(q‖p) of each voxel.

    `first` and `second` are coefficients (voxels, N, 15). Their propagators are sampled on the
    spheres of `_RADII`, and scaled to sum to 1.
    """
    angular = sphere.harmonics(sphere.even_directions(32)).T

    def probabilities(coefficients: Array) -> Array:
        values = np.stack([profile(basis, coefficients, r) @ angular for r in _RADII], axis=1)
        floor = _FLOOR * np.abs(values).max(axis=(1, 2), keepdims=True) + 1e-30
        values = np.maximum(values, floor) * _RADII[:, None] ** 2
        return values / values.sum(axis=(1, 2), keepdims=True)

    divergences = np.empty(len(first))
    for start in range(0, len(first), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        p, q = probabilities(first[chunk]), probabilities(second[chunk])
        divergences[chunk] = np.sum((p - q) * np.log(p / q), axis=(1, 2)) / 2
    return divergences
