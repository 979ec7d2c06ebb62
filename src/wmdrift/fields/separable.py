"""Linear operations on a grid, through matrices that act along one axis at a time."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array


def separable(volume: Array, matrices: Sequence[Array]) -> Array:
    """Apply three matrices to the last three axes of a volume (..., X, Y, Z)."""
    first, second, third = matrices
    volume = second @ (volume.reshape(-1, volume.shape[-1]) @ third.T).reshape(
        *volume.shape[:-1], -1
    )
    flat = first @ volume.reshape(*volume.shape[:-2], -1)
    return flat.reshape(*flat.shape[:-1], len(second), len(third))


def across(volume: Array, matrices: Sequence[Array]) -> Array:
    """Apply three matrices to the first three axes of a volume (X, Y, Z, ...)."""
    first, second, third = matrices
    rest, (x, y, z) = volume.shape[3:], volume.shape[:3]
    early = len(third) > z  # the last axis is the slow one, so it is done while the volume is small
    flat = third @ volume.reshape(x * y, z, -1) if early else volume
    flat = second @ (first @ flat.reshape(x, -1)).reshape(len(first), y, -1)
    flat = flat if early else third @ flat.reshape(len(first) * len(second), z, -1)
    return flat.reshape(len(first), len(second), len(third), *rest)


def blur_matrices(shape: Sequence[int], sigmas: float | Array) -> list[Array]:
    """Return the matrices of SciPy's Gaussian blur of `sigmas` voxels, with zero beyond the edges.

    Unlike a filter, they can be transposed, and be multiplied with other matrices.
    """
    return [
        ndimage.gaussian_filter1d(np.eye(n, dtype=np.float32), max(sigma, 1e-3), mode="constant")
        for n, sigma in zip(shape, np.broadcast_to(sigmas, len(shape)), strict=True)
    ]


def linear_matrix(places: Array, size: int) -> Array:
    """Return the matrix (N, size) that interpolates linearly at indices (N,), held at the ends."""
    gaps = np.clip(places, 0, size - 1)[:, None] - np.arange(size)
    return np.maximum(1 - np.abs(gaps), 0).astype(np.float32)


def smoothing_matrices(shape: Sequence[int], sigmas: Array) -> list[Array]:
    """Return the matrices of a Gaussian blur of `sigmas` (3,) voxels that keeps a constant."""
    return [blur / blur.sum(axis=1, keepdims=True) for blur in blur_matrices(shape, sigmas)]
