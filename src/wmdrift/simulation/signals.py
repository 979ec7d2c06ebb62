"""Diffusion signals from tensors, and known warps of a series."""

from collections.abc import Callable, Sequence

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
    """Return b-values (V,) and directions (V, 3), with each shell turned at random."""
    rng = np.random.default_rng(seed)
    turned = [
        sphere.spread(n) @ np.linalg.qr(rng.normal(size=(3, 3)))[0] * (b > 0) for b, n in counts
    ]
    return np.concatenate([np.full(n, float(b)) for b, n in counts]), np.concatenate(turned)


def attenuation(tensors: Array, values: Array, directions: Array) -> Array:
    """Return S / S₀ (N, V) of packed tensors (N, 6), as a fast and a slow pool of water give it."""
    decay = (tensors @ (values[:, None] * axes.dyad(directions) * axes.TWICE_OFF_DIAGONAL).T).clip(
        0
    )
    return np.sum([share * np.exp(-rate * decay) for share, rate in _POOLS], axis=0)


def rician(signal: Array, sigma: float, rng: np.random.Generator) -> Array:
    noise = sigma * rng.standard_normal((2, *signal.shape), np.float32)
    return np.hypot(signal + noise[0], noise[1])


def warped(
    source: Series, deformation: Deformation, table: tuple[Array, Array], grid: Grid | None = None
) -> Series:
    """Return the series that shows, at x, the source at `deformation(x)`, with no added noise.

    `table` has the new b-values, of the source's shells, and directions. Profiles turn by the
    rotation in the Jacobian, which is neither method's assumption alone.
    """
    grid, (values, directions) = grid or source.grid, table
    origin = deformation(grid.points())
    index = source.grid.to_voxel(origin)
    mask = (
        ndimage.map_coordinates(
            source.mask * 1.0, np.moveaxis(index, -1, 0), order=1, mode="nearest"
        )
        > 0.5
    )
    mask &= source.grid.contains(origin)
    nearest = tuple(ndimage.distance_transform_edt(~source.mask, None, False, True))
    read: Callable[[Array], Array] = lambda volume: ndimage.map_coordinates(  # noqa: E731
        volume[nearest], index[mask].T, order=3, mode="nearest"
    )
    turn = axes.nearest_rotation(deformation.jacobian(grid.points()[mask]))
    unweighted = read(source.unweighted())
    signal = np.repeat(unweighted[:, None], len(values), axis=1)
    for shell in shells(source.values):
        fitted = source.signal[..., shell] @ sphere.fitter(source.directions[shell], 2e-4).T
        moved = angular.turn(
            np.column_stack([read(fitted[..., n]) for n in range(15)])[:, None], turn
        )[:, 0]
        own = np.abs(np.log((values + 1) / source.values[shell].mean())) < 0.15
        signal[:, own] = moved @ sphere.harmonics(directions[own]).T
    data = np.zeros((*grid.shape, len(values)), np.float32)
    data[mask] = signal.clip(0)
    mask[mask] = unweighted > 0  # a cubic spline can undershoot beside bright fluid
    return Series(data, grid.affine, values, directions, mask)
