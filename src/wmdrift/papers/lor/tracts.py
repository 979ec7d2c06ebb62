"""This simulates flat sets of tracts on 20 x 20 voxels, after section 4.1 of Jensen et al."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.series import Series
from wmdrift.fields import tensors
from wmdrift.simulation import signals

VOXEL = 2.0  # mm
_T = np.linspace(-1, 1, 200)  # the parameter along each centre line
_HALF_WIDTH = 1.3  # voxels
_BACKGROUND_DIFFUSIVITY = 0.0002  # mm²/s


def _curve(x: Array | float, y: Array | float) -> Array:
    """Return the points (S, 3) of a curve in the plane z = 0."""
    return np.column_stack(np.broadcast_arrays(x, y, 0.0))


def pairs() -> dict[str, tuple[list[Array], list[Array]]]:
    """Return the moving and the fixed centre lines (S, 3), in voxels, of each experiment."""
    straight, wavy = _curve(6.5 * _T, 0), _curve(6.5 * _T, 2.2 * np.sin(np.pi * _T))
    ends = [_curve(x, 7 * _T) for x in (-7.5, 7.5)]
    ring = _curve(8.6 * np.cos(np.pi * _T), 8.6 * np.sin(np.pi * _T))
    horizontal = _curve(8 * _T, 0)
    bow = 1 - np.cos(np.pi * _T)

    def slanted(degrees: float) -> list[Array]:
        angle = np.radians(degrees)
        return [
            horizontal,
            *(_curve(s * 8 * np.sin(angle) * _T, 8 * np.cos(angle) * _T) for s in (1, -1)),
        ]

    def bowed(middle: float, end: float) -> list[Array]:
        return [_curve(s * (middle + (end - middle) * bow / 2), 8 * _T) for s in (1, -1)]

    return {
        "curved, with end fibres": ([straight, *ends], [wavy, *ends]),
        "curved": ([straight], [wavy]),
        "crossing": (
            [ring, _curve(7 * _T, 0), _curve(0, 7 * _T)],
            [ring, _curve(6.8 * _T, 2), _curve(1.5, 6.8 * _T)],
        ),
        "sheared": (slanted(30), slanted(45)),
        "fanning": ([horizontal, *bowed(0, 2.2)], [horizontal, *bowed(0.6, 4.5)]),
        "kissing": (bowed(2.5, 2.5), bowed(1, 4.5)),
    }


def simulate_series(lines: Sequence[Array], seed: int) -> Series:
    """Return a noisy series of tracts along centre lines (S, 3), on three identical slices.

    It has 100 directions at b = 2000. The background diffuses slowly and isotropically.
    """
    affine = np.diag([VOXEL, VOXEL, VOXEL, 1])
    affine[:3, 3] = -VOXEL * np.array([9.5, 9.5, 1])
    points = Grid((20, 20, 3), affine).points()[:, :, 1].reshape(-1, 3) / VOXEL
    values, directions = signals.scheme(((0, 1), (2000, 100)))
    tract_signal = np.zeros((len(points), len(values)))
    shares = np.zeros((len(points), 1))
    for line in lines:
        distance, nearest = cKDTree(line).query(points)
        axis = axes.unit(np.gradient(line, axis=0))[nearest]
        fibres = tensors.compose(axis, np.full(len(axis), 0.8), tensors.TISSUE_MD)
        share = expit((_HALF_WIDTH - distance) / 0.15)[:, None]
        tract_signal += share * signals.attenuation(fibres, values, directions)
        shares += share
    background = (1 - shares).clip(0) * np.exp(-_BACKGROUND_DIFFUSIVITY * values)
    signal = (tract_signal + background) / np.maximum(shares, 1)
    signal += np.random.default_rng(seed).uniform(-0.02, 0.02, signal.shape) * (values > 0)
    volume = np.tile(signal.reshape(20, 20, 1, -1), (1, 1, 3, 1)).astype(np.float32)
    return Series(volume, affine, values, directions, np.ones((20, 20, 3), bool))
