"""Compute with fibre axes, which are unit vectors whose sign carries no meaning."""

import numpy as np

from wmdrift.core.arrays import Array, kernel_array

# Symmetric 3x3 matrices are packed as xx yy zz xy xz yz throughout the package.
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
_UNPACK = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
TWICE_OFF_DIAGONAL = np.array([1.0, 1, 1, 2, 2, 2])  # how often each packed entry occurs
_MAX_FOR_LAPACK = 15_000  # matrices; LAPACK solves this many before compiled code has loaded


def pack(matrices: Array) -> Array:
    """Turn symmetric matrices (..., 3, 3) into (..., 6)."""
    return matrices[..., _ROWS, _COLUMNS]


def unpack(packed: Array) -> Array:
    """Turn packed symmetric matrices (..., 6) into (..., 3, 3)."""
    return packed[..., _UNPACK]


def unit(vectors: Array) -> Array:
    """Scale vectors (..., 3) to length one; zero vectors become NaN."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dyad(axes: Array) -> Array:
    """Return the outer product n nᵀ of each axis n (..., 3), packed as (..., 6).

    It is the same for n and −n, so it can be averaged or interpolated.
    """
    packed = np.empty((*axes.shape[:-1], 6), axes.dtype)
    for entry, (row, column) in enumerate(zip(_ROWS, _COLUMNS, strict=True)):
        np.multiply(axes[..., row], axes[..., column], out=packed[..., entry])
    return packed


def eigenvectors(packed: Array, many_calls: bool = False) -> Array:
    """Return the eigenvectors (N, 3, 3) of finite packed matrices (N, 6).

    They are the rows, in order of rising eigenvalue. Many matrices are solved in closed form by
    compiled code, and few by LAPACK. Set `many_calls` if there will be many calls: loading the
    compiled code is then worth its time even for few matrices.
    """
    if not many_calls and len(packed) <= _MAX_FOR_LAPACK:
        return np.linalg.eigh(unpack(packed))[1].mT
    from wmdrift.fields import eigen

    rows = eigen.vectors(kernel_array(packed))
    tied = np.isnan(rows[:, 0, 0])
    rows[tied] = np.linalg.eigh(unpack(packed[tied]))[1].mT
    return rows


def principal(scatter: Array, many_calls: bool = False) -> Array:
    """Return the leading eigenvector (..., 3) of packed matrices (..., 6).

    It is NaN for a matrix that is zero or not finite. `many_calls` is as in `eigenvectors`.
    """
    usable = np.isfinite(scatter).all(axis=-1) & scatter.any(axis=-1)
    axes = np.full((*usable.shape, 3), np.nan)
    axes[usable] = eigenvectors(scatter[usable].astype(float), many_calls)[:, 2]
    return axes


def quadratic_form(packed: Array, axes: Array) -> Array:
    """Return the quadratic form nᵀ S n (...) of packed matrices S (..., 6) and axes n (..., 3)."""
    return (packed * dyad(axes)) @ TWICE_OFF_DIAGONAL


def mean_axis(axes: Array) -> Array:
    """Return the mean (..., 3) of axes (K, ..., 3): the leading eigenvector of Σ n nᵀ.

    Axes that are NaN are skipped.
    """
    return principal(np.nansum(dyad(axes), axis=0))


def angle(first: Array, second: Array) -> Array:
    """Return the angle between unit axes (..., 3) in radians, from 0 to π/2."""
    sine = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.arctan2(sine, np.abs(np.sum(first * second, axis=-1)))


def turn(axes: Array, jacobian: Array) -> Array:
    """Return J n / |J n|: the axes n (..., 3) of fibres after linear maps J (..., 3, 3)."""
    return unit(np.einsum("...ij,...j->...i", jacobian, axes))


def turn_back(axes: Array, jacobian: Array) -> Array:
    """Return J⁻¹ n / |J⁻¹ n|, up to its sign, which undoes `turn`.

    The adjugate of J is used in place of the inverse, so a singular J raises no error.
    """
    a, b, c = np.moveaxis(jacobian, -1, 0)
    return turn(axes, np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)], axis=-2))


def cross_section(axes: Array, jacobian: Array) -> Array:
    """Return the factor (...) by which linear maps (..., 3, 3) widen the area across axes.

    That is det J / |J n|, the fibre cross-section of Raffelt et al. 2017 (NeuroImage 144:58).
    """
    a, b, c = np.moveaxis(jacobian, -1, 0)
    length = np.linalg.norm(np.einsum("...ij,...j->...i", jacobian, axes), axis=-1)
    return np.vecdot(a, np.cross(b, c)) / np.maximum(length, 1e-30)


def tangent_frame(axes: Array) -> Array:
    """Return two unit vectors (..., 2, 3) at right angles to each axis and to each other."""
    least_parallel = np.eye(3)[np.argmin(np.abs(np.nan_to_num(axes)), axis=-1)]
    first = unit(np.cross(axes, least_parallel))
    return np.stack([first, np.cross(axes, first)], axis=-2)


def nearest_rotation(matrices: Array) -> Array:
    """Return the rotations R that maximise trace(Rᵀ A) for matrices A (..., 3, 3)."""
    left, _, right = np.linalg.svd(matrices)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right
