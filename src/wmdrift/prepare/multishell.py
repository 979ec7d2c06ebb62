"""Fit the models that need several shells, free water and kurtosis, with DIPY."""

import warnings
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.measures import MULTISHELL
from wmdrift.core.series import B0, count_distinct_axes

# Above these b-values, in s/mm², each model no longer holds in tissue.
_MAX_B = {"free_water": 2000.0, "kurtosis": 3000.0}
_MIN_DIRECTIONS = {"free_water": 6, "kurtosis": 15}
_MIN_B_RATIO = 1.4  # the highest shell's b-value over the lowest's
# From the least kurtosis that water in pores can have, to more than any tissue has.
_KURTOSIS_RANGE = (-3 / 7, 3.0)
_MIN_VOLUMES = 6  # that make a shell
_KURTOSIS_MIN_B = 1500  # s/mm²; kurtosis hardly shows in the signal below this
_KURTOSIS_UNKNOWNS = 21  # of the diffusion and kurtosis tensors
_CHUNK = 5000  # voxels


def volumes_for(model: str, b_values: Array, directions: Array) -> Array:
    """Return a mask (V,) of the volumes to which a model is fitted, or raise if they are too few.

    These are the b=0 volumes and the shells up to the model's limit, or else up to the lowest shell
    that is far enough from the first. `b_values` (V,) are in s/mm², and `directions` are (V, 3).
    """
    names = ", ".join(MULTISHELL[model])
    weighted_b = np.sort(b_values[b_values > B0])
    lowest_shell_b = weighted_b[:_MIN_VOLUMES][-1]
    higher_b = weighted_b[weighted_b >= _MIN_B_RATIO * lowest_shell_b]
    if len(higher_b) < _MIN_VOLUMES:
        raise InputError(
            f"has one shell, at b = {np.median(weighted_b):.0f} s/mm², but {names} need two of "
            f"{_MIN_VOLUMES} volumes or more. With one, many mixtures of fast and slow diffusion "
            "give the same signal, so a fit would show only its own assumptions. Take those "
            "measures out, or exclude the participant."
        )
    is_fitted = b_values <= 1.1 * max(_MAX_B[model], higher_b[_MIN_VOLUMES - 1])
    highest_shell_b = weighted_b[-_MIN_VOLUMES]
    if model == "kurtosis" and highest_shell_b < 0.9 * _KURTOSIS_MIN_B:
        raise InputError(
            f"reaches b = {highest_shell_b:.0f} s/mm², but kurtosis hardly shows below "
            f"{_KURTOSIS_MIN_B}. Take {names} out of the study, or exclude the participant."
        )
    n_directions = count_distinct_axes(directions[is_fitted & (b_values > B0)])
    if n_directions < _MIN_DIRECTIONS[model]:
        raise InputError(
            f"has {n_directions} directions, but {names} need {_MIN_DIRECTIONS[model]}. Take "
            "those measures out of the study, or exclude the participant."
        )
    n_weighted = np.sum(is_fitted & (b_values > B0))
    if model == "kurtosis" and n_weighted < _KURTOSIS_UNKNOWNS:
        raise InputError(
            f"has {n_weighted} weighted volumes, but {names} need {_KURTOSIS_UNKNOWNS}. Take "
            "those measures out of the study, or exclude the participant."
        )
    if n_directions < 3 * _MIN_DIRECTIONS[model]:
        warn(
            f"With {n_directions} directions up to b = {b_values[is_fitted].max():.0f} s/mm², "
            f"{names} are noisy."
        )
    return is_fitted


def fit(model: str, signal: Array, b_values: Array, directions: Array) -> dict[str, Array]:
    """Fit a model to signals (N, V), and return each of its measures (N,) by name."""
    from dipy.core.gradients import gradient_table

    is_fitted = volumes_for(model, b_values, directions)
    is_weighted = (b_values > B0)[is_fitted]
    gtab = gradient_table(
        b_values[is_fitted] * is_weighted, bvecs=directions[is_fitted] * is_weighted[:, None]
    )
    mean_b0 = signal[:, b_values <= B0].mean(axis=1, keepdims=True, dtype=float)
    signal = signal[:, is_fitted] / mean_b0
    chunks = np.array_split(np.maximum(signal, 1e-4), len(signal) // _CHUNK + 1)
    fit_chunk = _fit_free_water if model == "free_water" else _fit_kurtosis
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        fits = [fit_chunk(gtab, chunk) for chunk in chunks]
    return dict(zip(MULTISHELL[model], np.hstack(fits), strict=True))


def _fit_free_water(gtab: Any, signal: Array) -> Array:
    """Fit a tensor beside free water (Hoy et al. 2014, NeuroImage 103:323).

    Return (3, N): the share of free water, and the tensor's FA and MD in mm²/s. Those two are NaN
    where there is hardly any tissue to have them.
    """
    from dipy.reconst.fwdti import FreeWaterTensorModel

    fitted = FreeWaterTensorModel(gtab, fit_method="NLS").fit(signal)
    is_tissue = (fitted.f < 0.9) & (fitted.md < 0.003)  # which is the diffusivity of free water
    return np.vstack([fitted.f, np.where(is_tissue, [fitted.fa, fitted.md], np.nan)])


def _fit_kurtosis(gtab: Any, signal: Array) -> Array:
    """Return the mean, radial and axial kurtosis (3, N) (Jensen et al. 2005, MRM 53:1432).

    They are NaN where the fitted tensor is not positive, for which DIPY gives three zeros.
    """
    from dipy.reconst.dki import DiffusionKurtosisModel

    fitted = DiffusionKurtosisModel(gtab, fit_method="WLS").fit(signal)
    limits = dict(zip(("min_kurtosis", "max_kurtosis"), _KURTOSIS_RANGE, strict=True))
    kurtosis = np.array([fitted.mk(**limits), fitted.rk(**limits), fitted.ak(**limits)])
    return np.where(kurtosis.any(axis=0), kurtosis, np.nan)
