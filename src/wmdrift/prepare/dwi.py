"""Fit tensors to a raw diffusion series.

The least-squares fits are kept in place of DIPY's, because they save over 3% of a whole study of
series (benchmark part `libraries`).
"""

import numpy as np
from scipy.linalg import orth

from wmdrift.core import axes
from wmdrift.core.arrays import Array

MAX_B = 1500.0  # s/mm²; the tensor model fails on higher shells, so they are a last resort
_TO_DIPY_ORDER = [0, 3, 1, 4, 5, 2]  # from xx yy zz xy xz yz to xx xy yy xz yz zz
_FROM_DIPY_ORDER = [0, 2, 5, 1, 3, 4]
_TWICE_OFF_DIAGONAL = [1, 2, 1, 2, 2, 1]  # in DIPY's order
_CHUNK = 10_000  # voxels


def fit_tensors(signals: Array, bmatrix: Array, method: str) -> Array:
    """Return the packed tensors (N, 6) that fit signals (N, V), in the frame of `bmatrix` (V, 6).

    The model is log S = log S₀ − B : D, with b-matrices B in s/mm² and tensors D in mm²/s. `method`
    is "wls", "ols" or "restore" (Chang et al. 2005). Only the `tensor_volumes` are fitted.
    """
    is_fitted = tensor_volumes(bmatrix)
    design_matrix = np.column_stack(
        [-bmatrix[is_fitted][:, _TO_DIPY_ORDER] * _TWICE_OFF_DIAGONAL, -np.ones(is_fitted.sum())]
    )
    signals = signals[:, is_fitted].astype(float)
    # Signals at or below zero are noise; the scan's faintest real signal stands in for them.
    floor = max(signals[signals > 0].min(), 1e-3 * np.median(signals.max(axis=1)))
    signals = np.maximum(signals, floor)
    if method == "restore":
        return _fit_restore(design_matrix, signals)
    basis = orth(design_matrix)
    chunks = np.array_split(np.log(signals), len(signals) // _CHUNK + 1)
    fits = [
        _fit_wls(basis, log_signals) if method == "wls" else log_signals @ basis
        for log_signals in chunks
    ]
    basis_to_parameters = np.linalg.pinv(design_matrix) @ basis
    return (np.concatenate(fits) @ basis_to_parameters.T)[:, _FROM_DIPY_ORDER]


def _fit_wls(basis: Array, log_signals: Array) -> Array:
    """Return the weighted least-squares coefficients (N, P) of log signals (N, V).

    `basis` (V, P) is orthonormal. The weights are the squared signals that an ordinary fit
    predicts. That is the estimator of Veraart et al. 2013 (NeuroImage 81:335), as in DIPY.
    """
    size = basis.shape[1]
    predicted = log_signals @ basis @ basis.T
    weights = np.exp(2 * (predicted - predicted.max(axis=1, keepdims=True))).clip(1e-12)
    gram = weights @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    projections = weights * log_signals @ basis
    return np.linalg.solve(gram.reshape(-1, size, size), projections[..., None])[..., 0]


def _fit_restore(design_matrix: Array, signals: Array) -> Array:
    """Return the packed tensors (N, 6) of DIPY's RESTORE fit to signals (N, V)."""
    from dipy.reconst import dti

    params, _ = dti.restore_fit_tensor(design_matrix, signals)
    eigenvalues, eigenvectors = params[:, None, :3], params[:, 3:].reshape(-1, 3, 3)
    return axes.pack((eigenvectors * eigenvalues) @ eigenvectors.swapaxes(1, 2))


def tensor_volumes(bmatrix: Array) -> Array:
    """Return a mask (V,) of the volumes to which tensors are fitted, from their b-matrices (V, 6).

    These are the volumes up to `MAX_B`, or up to the lowest shell that determines a tensor, with
    10% to spare. Volumes up to b = 400 s/mm² do not count towards determining it.
    """
    b_values = bmatrix[:, :3].sum(axis=1)
    for highest_b in np.unique(np.maximum(b_values, MAX_B)):
        is_fitted = b_values <= 1.1 * highest_b
        weighted_bmatrix = bmatrix[is_fitted & (b_values > 400)]
        if (
            len(weighted_bmatrix) >= 6
            and np.linalg.matrix_rank(weighted_bmatrix, tol=1e-3 * highest_b) == 6
        ):
            return is_fitted
    return np.ones(len(b_values), bool)
