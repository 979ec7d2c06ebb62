"""A series becomes an image over position and direction: I(x, v), the apparent diffusivity."""

from functools import cache

import numpy as np
from scipy.special import eval_legendre

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.image import Image
from wmdrift.core.series import Series, count_distinct_axes, shells
from wmdrift.fields import sphere

MIN_DIRECTIONS = 6
_MAX_DIFFUSIVITY = 0.0035  # mm²/s; anything above free water's is noise
_MIN_SIGNAL = 0.01  # of the b=0 signal
_BEST_B = 1500.0  # s/mm²


def chosen_shell(values: Array, directions: Array, b_value: float | None = None) -> Array:
    """Return the volume numbers of the shell to use, given b-values (V,) and directions (V, 3).

    The shell with most directions is chosen, counting up to 20, and among equals the one nearest
    b = 1500. With a `b_value`, directions count only up to 12, and the nearest to it is chosen.
    """
    usable = [s for s in shells(values) if count_distinct_axes(directions[s]) >= MIN_DIRECTIONS]
    if not usable:
        raise InputError(
            f"no shell has the {MIN_DIRECTIONS} different directions that 'lor' needs. Check the "
            "gradient table, or give a series with more directions."
        )

    preferred_b, enough_directions = (b_value, 12) if b_value else (_BEST_B, 20)

    def rank(shell: Array) -> tuple[float, float]:
        b_distance = abs(np.log(values[shell].mean() / preferred_b))
        return -min(count_distinct_axes(directions[shell]), enough_directions), b_distance

    return min(usable, key=rank)


def diffusivity(series: Series, b_value: float | None = None) -> Image:
    """Return the harmonics (X, Y, Z, 15) of −log(S / S₀) / b in mm²/s; zero outside the brain."""
    shell = chosen_shell(series.b_values, series.directions, b_value)
    decay = -np.log(series.attenuation()[:, shell].clip(_MIN_SIGNAL, 0.99))
    data = np.zeros((*series.grid.shape, 15), np.float32)
    diffusivities = np.minimum(decay / series.b_values[shell], _MAX_DIFFUSIVITY)
    data[series.mask] = diffusivities @ sphere.fitter(series.directions[shell]).T
    return Image(data, series.affine)


@cache
def watson(kappa: float) -> Array:
    """Return the factor (15,) by which the Watson kernel of equation 3.6 scales each harmonic.

    By the Funk–Hecke theorem, that scaling is the whole integral over the sphere in equation 3.5.
    """
    cosine, weight = np.polynomial.legendre.leggauss(200)
    weight = weight * np.exp(kappa * (cosine**2 - 1))
    return eval_legendre(sphere.ORDERS[:, None], cosine) @ weight / weight.sum()


def odfs(series: Series) -> Array:
    """Return the harmonics (X, Y, Z, 15) of the signal's Funk–Radon transform, for display."""
    shell = chosen_shell(series.b_values, series.directions)
    data = np.zeros((*series.grid.shape, 15))
    data[series.mask] = series.attenuation()[:, shell] @ sphere.fitter(series.directions[shell]).T
    return data * eval_legendre(sphere.ORDERS, 0)


def mask(profiles: Image) -> Image:
    """Return the brain's mask: the voxels whose mean diffusivity is above zero."""
    return Image(profiles.data[..., 0] > 0, profiles.affine)


def as_series(profiles: Image) -> Series:
    """Return the series with these diffusivities: 30 directions at b = 1000, and S₀ = 1000."""
    inside = mask(profiles).data
    directions = np.vstack([np.zeros(3), sphere.even_directions(30)])
    values = np.r_[0.0, np.full(30, 1000.0)]
    signal = 1000 * np.exp(-values * (profiles.data @ sphere.harmonics(directions).T).clip(0))
    return Series(signal * inside[..., None], profiles.affine, values, directions, inside)
