"""Apply linear operations on a grid as matrices that act along one axis at a time."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array


def separable(volume: Array, matrices: Sequence[Array]) -> Array:
    """Apply three matrices to the last three axes of a volume (..., X, Y, Z)."""
    first, second, third = matrices
    *leading, nz = volume.shape
    volume = second @ (volume.reshape(-1, nz) @ third.T).reshape(*leading, -1)
    flat = first @ volume.reshape(*volume.shape[:-2], -1)
    return flat.reshape(*flat.shape[:-1], len(second), len(third))


def separable_leading(volume: Array, matrices: Sequence[Array]) -> Array:
    """Apply three matrices to the first three axes of a volume (X, Y, Z, ...)."""
    first, second, third = matrices
    nx, ny, nz, *trailing = volume.shape
    # The product along z is the slowest, so it is taken while the volume is at its smallest.
    z_first = len(third) > nz
    flat = third @ volume.reshape(nx * ny, nz, -1) if z_first else volume
    flat = second @ (first @ flat.reshape(nx, -1)).reshape(len(first), ny, -1)
    if not z_first:
        flat = third @ flat.reshape(len(first) * len(second), nz, -1)
    return flat.reshape(len(first), len(second), len(third), *trailing)


def blur_matrices(shape: Sequence[int], sigmas: float | Array) -> list[Array]:
    """Return the matrices of SciPy's Gaussian blur of `sigmas` voxels, with zero beyond the edges.

    Unlike a filter, they can be transposed, and be multiplied with other matrices.
    """
    return [
        ndimage.gaussian_filter1d(np.eye(n, dtype=np.float32), max(sigma, 1e-3), mode="constant")
        for n, sigma in zip(shape, np.broadcast_to(sigmas, len(shape)), strict=True)
    ]


def linear_matrix(positions: Array, size: int) -> Array:
    """Return the matrix (N, size) that interpolates linearly at fractional indices (N,).

    Beyond the ends, the end values continue.
    """
    offsets = np.clip(positions, 0, size - 1)[:, None] - np.arange(size)
    return np.maximum(1 - np.abs(offsets), 0).astype(np.float32)


def smoothing_matrices(shape: Sequence[int], sigmas: Array) -> list[Array]:
    """Return the matrices of a Gaussian blur of `sigmas` (3,) voxels, with rows that sum to 1."""
    return [blur / blur.sum(axis=1, keepdims=True) for blur in blur_matrices(shape, sigmas)]
