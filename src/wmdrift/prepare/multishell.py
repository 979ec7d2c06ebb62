"""Measures that take several shells, fitted with DIPY: free water and kurtosis."""

import warnings
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.measures import MULTISHELL
from wmdrift.core.series import B0, distinct

# Above these b-values, in s/mm², each model no longer holds in tissue.
_HIGHEST = {"free_water": 2000.0, "kurtosis": 3000.0}
_LEAST_DIRECTIONS = {"free_water": 6, "kurtosis": 15}
_LEAST_SPAN = 1.4  # the highest shell's b-value over the lowest's
_KURTOSIS = -3 / 7, 3.0  # the least that water in pores can have, and more than any tissue has
_LEAST_VOLUMES = 6  # that make a shell
_KURTOSIS_SHOWS = 1500  # from this b-value up
_KURTOSIS_UNKNOWNS = 21  # of the diffusion and kurtosis tensors
_CHUNK = 5000  # voxels


def volumes_for(model: str, values: Array, directions: Array) -> Array:
    """Choose the volumes to which a model is fitted, or say why a series cannot bear it.

    Those are b=0 and the shells up to the model's limit, or the lowest ones that are far enough
    apart.
    """
    names, weighted = ", ".join(MULTISHELL[model]), np.sort(values[values > B0])
    low = weighted[:_LEAST_VOLUMES][-1]
    apart = weighted[weighted >= _LEAST_SPAN * low]
    if len(apart) < _LEAST_VOLUMES:
        raise InputError(
            f"has one shell, at b = {np.median(weighted):.0f} s/mm², but {names} need two of "
            f"{_LEAST_VOLUMES} volumes or more. With one, many mixtures of fast and slow diffusion "
            "give the same signal, so a fit would show only its own assumptions. Take those "
            "measures out, or exclude the participant."
        )
    kept = values <= 1.1 * max(_HIGHEST[model], apart[_LEAST_VOLUMES - 1])
    if model == "kurtosis" and (top := weighted[-_LEAST_VOLUMES]) < 0.9 * _KURTOSIS_SHOWS:
        raise InputError(
            f"reaches b = {top:.0f} s/mm², but kurtosis hardly shows below {_KURTOSIS_SHOWS}. Take "
            f"{names} out of the study, or exclude the participant."
        )
    if (count := distinct(directions[kept & (values > B0)])) < _LEAST_DIRECTIONS[model]:
        raise InputError(
            f"has {count} directions, but {names} need {_LEAST_DIRECTIONS[model]}. Take those "
            "measures out of the study, or exclude the participant."
        )
    if model == "kurtosis" and (volumes := np.sum(kept & (values > B0))) < _KURTOSIS_UNKNOWNS:
        raise InputError(
            f"has {volumes} weighted volumes, but {names} need {_KURTOSIS_UNKNOWNS}. Take those "
            "measures out of the study, or exclude the participant."
        )
    if count < 3 * _LEAST_DIRECTIONS[model]:
        warn(
            f"With {count} directions up to b = {values[kept].max():.0f} s/mm², {names} are noisy."
        )
    return kept


def fit(model: str, signal: Array, values: Array, directions: Array) -> dict[str, Array]:
    """Fit signals (N, V), and return each of the model's measures (N,) by name."""
    from dipy.core.gradients import gradient_table

    kept = volumes_for(model, values, directions)
    weighted = (values > B0)[kept]
    table = gradient_table(values[kept] * weighted, bvecs=directions[kept] * weighted[:, None])
    signal = signal[:, kept] / signal[:, values <= B0].mean(axis=1, keepdims=True, dtype=float)
    chunks = np.array_split(np.maximum(signal, 1e-4), len(signal) // _CHUNK + 1)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        fits = [(_free_water if model == "free_water" else _kurtosis)(table, own) for own in chunks]
    return dict(zip(MULTISHELL[model], np.hstack(fits), strict=True))


def _free_water(table: Any, signal: Array) -> Array:
    """Fit a tensor beside free water (Hoy et al. 2014, NeuroImage 103:323).

    Return (3, N): the share of free water, and the tensor's FA and MD in mm²/s. Those two are NaN
    where there is hardly any tissue to have them.
    """
    from dipy.reconst.fwdti import FreeWaterTensorModel

    fitted = FreeWaterTensorModel(table, fit_method="NLS").fit(signal)
    is_tissue = (fitted.f < 0.9) & (fitted.md < 0.003)  # which is the diffusivity of free water
    return np.vstack([fitted.f, np.where(is_tissue, [fitted.fa, fitted.md], np.nan)])


def _kurtosis(table: Any, signal: Array) -> Array:
    """Return the mean, radial and axial kurtosis (3, N) (Jensen et al. 2005, MRM 53:1432).

    They are NaN where the fitted tensor is not positive, for which DIPY gives three zeros.
    """
    from dipy.reconst.dki import DiffusionKurtosisModel

    fitted = DiffusionKurtosisModel(table, fit_method="WLS").fit(signal)
    limits = dict(zip(("min_kurtosis", "max_kurtosis"), _KURTOSIS, strict=True))
    kurtosis = np.array([fitted.mk(**limits), fitted.rk(**limits), fitted.ak(**limits)])
    return np.where(kurtosis.any(axis=0), kurtosis, np.nan)
