"""Simulate diffusion signals from tensors, and apply known warps to a series."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.series import Series, shells
from wmdrift.fields import angular, sphere
from wmdrift.simulation.variation import Deformation

FIVE_SHELLS = ((0, 7), (300, 6), (1200, 21), (2700, 24), (4800, 24), (7500, 50))  # Du et al. 2014
_POOLS = ((0.7, 1.3), (0.3, 0.3))  # each one's share, and its diffusivity over the tensor's


def scheme(counts: Sequence[tuple[float, int]], seed: int = 0) -> tuple[Array, Array]:
    """Return b-values (V,) and directions (V, 3), from each shell's b-value and number of volumes.

    A shell's directions are spread evenly and rotated at random. They are zero at b=0.
    """
    rng = np.random.default_rng(seed)
    b_values, directions = [], []
    for b, count in counts:
        rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        b_values.append(np.full(count, float(b)))
        directions.append(sphere.even_directions(count) @ rotation * (b > 0))
    return np.concatenate(b_values), np.concatenate(directions)


def attenuation(tensors: Array, b_values: Array, directions: Array) -> Array:
    """Return S / S₀ (N, V) of packed tensors (N, 6), for a fast and a slow pool of water.

    It is the sum over the pools of share × exp(−rate b gᵀ D g), for gradient directions g (V, 3).
    """
    bmatrix = b_values[:, None] * axes.dyad(directions)
    decay = (tensors @ (bmatrix * axes.TWICE_OFF_DIAGONAL).T).clip(0)
    return np.sum([share * np.exp(-rate * decay) for share, rate in _POOLS], axis=0)


def rician(signal: Array, sigma: float, rng: np.random.Generator) -> Array:
    """Return the magnitude of a signal after complex Gaussian noise of SD `sigma` is added."""
    noise = sigma * rng.standard_normal((2, *signal.shape), np.float32)
    return np.hypot(signal + noise[0], noise[1])


def warped(
    source: Series, deformation: Deformation, table: tuple[Array, Array], grid: Grid | None = None
) -> Series:
    """Return the series that shows, at x, the source at `deformation(x)`, with no added noise.

    `table` has the new b-values, which are those of the source's shells, and directions. Each shell
    is fitted with spherical harmonics, which are turned by the rotation in the Jacobian. That
    favours neither of the methods that align the signal.
    """
    grid = grid or source.grid
    b_values, directions = table
    source_points = deformation(grid.points())
    index = source.grid.to_voxel(source_points)
    coverage = ndimage.map_coordinates(
        source.mask.astype(float), np.moveaxis(index, -1, 0), order=1, mode="nearest"
    )
    mask = (coverage > 0.5) & source.grid.contains(source_points)
    nearest = tuple(
        ndimage.distance_transform_edt(~source.mask, return_distances=False, return_indices=True)
    )

    def interpolate(volume: Array) -> Array:
        """Interpolate a source volume cubically, with the brain's edge continued outwards."""
        return ndimage.map_coordinates(volume[nearest], index[mask].T, order=3, mode="nearest")

    rotations = axes.nearest_rotation(deformation.jacobian(grid.points()[mask]))
    unweighted = interpolate(source.unweighted())
    signal = np.repeat(unweighted[:, None], len(b_values), axis=1)
    for shell in shells(source.b_values):
        coefficients = source.signal[..., shell] @ sphere.fitter(source.directions[shell], 2e-4).T
        sampled = np.column_stack(
            [interpolate(coefficients[..., n]) for n in range(coefficients.shape[-1])]
        )
        rotated = angular.turn(sampled[:, None], rotations)[:, 0]
        in_shell = np.abs(np.log((b_values + 1) / source.b_values[shell].mean())) < 0.15
        signal[:, in_shell] = rotated @ sphere.harmonics(directions[in_shell]).T
    data = np.zeros((*grid.shape, len(b_values)), np.float32)
    data[mask] = signal.clip(0)
    mask[mask] = unweighted > 0  # a cubic spline can undershoot beside bright fluid
    return Series(data, grid.affine, b_values, directions, mask)
