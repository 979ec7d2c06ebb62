"""Estimating the distribution of fibre orientations from the signal (Tournier et al. 2007).

A distribution is given by its 45 real spherical harmonics up to order 8, in world RAS. Its integral
is the voxel's fibre density, which is 1 where the signal equals the response.
"""

import warnings
from functools import cache

import numpy as np
from dipy.core.geometry import cart2sphere
from dipy.core.sphere import HemiSphere
from dipy.data import get_sphere
from dipy.reconst.csdeconv import csdeconv
from dipy.reconst.shm import real_sh_descoteaux, sph_harm_ind_list

from wmdrift.core.arrays import Array

ORDER = 8
_ORDERS = sph_harm_ind_list(ORDER)[1]  # the order l of each harmonic
# The exponents of x, y and z in each of the 45 monomials of degree 8.
_POWERS = np.array([(x, y, ORDER - x - y) for x in range(ORDER + 1) for y in range(ORDER + 1 - x)])
_STRENGTH = 0.1  # of the penalty on negative lobes beside the data; more would merge more lobes


@cache
def hemisphere() -> HemiSphere:
    """Return 362 axes that lie about 8° apart."""
    return HemiSphere.from_sphere(get_sphere(name="repulsion724"))


def harmonics(axis: Array) -> Array:
    """Return the harmonics (..., 45) at unit vectors (..., 3).

    They are also the distribution of a single fibre of density 1 along each vector.
    """
    return _monomials(axis) @ _from_monomials()


def _monomials(axis: Array) -> Array:
    """Return the monomials (..., 45) of degree 8 in the coordinates of vectors (..., 3)."""
    powers = np.moveaxis(np.polynomial.polynomial.polyvander(axis, ORDER), -2, 0)
    return (
        powers[0][..., _POWERS[:, 0]]
        * powers[1][..., _POWERS[:, 1]]
        * powers[2][..., _POWERS[:, 2]]
    )


@cache
def _from_monomials() -> Array:
    """Return the matrix (45, 45) that turns the monomials of a unit vector into its harmonics.

    On the sphere, the harmonics are polynomials of degree 8, which are quicker to evaluate.
    """
    vertices = hemisphere().vertices
    values = real_sh_descoteaux(ORDER, *cart2sphere(*vertices.T)[1:], legacy=False)[0]
    return np.linalg.lstsq(_monomials(vertices), values)[0]


def forward_matrix(legendre: Array, directions: Array) -> Array:
    """Return the matrix (V, 45) that turns a distribution into its signal at `directions` (V, 3).

    `legendre` (V, 5) has the response's coefficients a_l for each of them. By the Funk–Hecke
    theorem, the convolution multiplies each harmonic of order l by 4π a_l / (2l + 1).
    """
    return legendre[:, _ORDERS // 2] * 4 * np.pi / (2 * _ORDERS + 1) * harmonics(directions)


def deconvolve(signal: Array, forward: Array) -> Array:
    """Return the distributions (N, 45) of signals (N, V), by DIPY's constrained deconvolution."""
    constraints = harmonics(hemisphere().vertices[::2])
    constraints *= _STRENGTH * np.linalg.norm(forward[:, 0]) / np.linalg.norm(constraints[:, 0])
    gram = forward.T @ forward
    gram += 1e-6 * gram[0, 0] * np.eye(len(gram))  # there may be fewer volumes than harmonics
    with warnings.catch_warnings(action="ignore"):  # in a few voxels, the constraints alternate
        fits = [
            csdeconv(voxel_signal, forward, constraints, tau=0.1, convergence=20, P=gram)[0]
            for voxel_signal in signal
        ]
    return np.reshape(fits, (len(signal), len(gram)))
