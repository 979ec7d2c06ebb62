"""Fitting tensors to a raw diffusion series."""

import numpy as np
from scipy.linalg import orth

from wmdrift.core import axes
from wmdrift.core.arrays import Array

MAX_B = 1500.0  # s/mm²; the tensor model fails on higher shells, so they are a last resort


def fit_tensors(signals: Array, bmatrix: Array, method: str) -> Array:
    """Fit signals (N, V) with b-matrices (V, 6); return packed tensors (N, 6) in the same frame.

    `method` is "wls", "ols" or "restore" (Chang et al. 2005).
    """
    keep = tensor_volumes(bmatrix)
    design = np.column_stack(
        [-bmatrix[keep][:, [0, 3, 1, 4, 5, 2]] * [1, 2, 1, 2, 2, 1], -np.ones(keep.sum())]
    )
    signals = signals[:, keep].astype(float)
    # Signals at or below zero are noise; the scan's faintest real signal stands in for them.
    signals = np.maximum(signals, max(signals[signals > 0].min(), 1e-3 * np.median(signals.max(1))))
    if method == "restore":
        return _restore(design, signals)
    basis = orth(design)
    chunks = np.array_split(np.log(signals), len(signals) // 10_000 + 1)
    fits = [_weighted(basis, logs) if method == "wls" else logs @ basis for logs in chunks]
    return (np.concatenate(fits) @ (np.linalg.pinv(design) @ basis).T)[:, [0, 2, 5, 1, 3, 4]]


def _weighted(basis: Array, logs: Array) -> Array:
    """Fit log signals (N, V) in an orthonormal basis, weighted by a first fit's signals squared.

    That is the estimator of Veraart et al. 2013 (NeuroImage 81:335), as in DIPY.
    """
    first, size = logs @ basis @ basis.T, basis.shape[1]
    weights = np.exp(2 * (first - first.max(axis=1, keepdims=True))).clip(1e-12)
    gram = weights @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    return np.linalg.solve(gram.reshape(-1, size, size), (weights * logs @ basis)[..., None])[
        ..., 0
    ]


def _restore(design: Array, signals: Array) -> Array:
    from dipy.reconst import dti

    params, _ = dti.restore_fit_tensor(design, signals)
    vectors = params[:, 3:].reshape(-1, 3, 3)
    return axes.pack((vectors * params[:, None, :3]) @ vectors.swapaxes(1, 2))


def tensor_volumes(bmatrix: Array) -> Array:
    """Choose the volumes up to `MAX_B`, or up to the lowest shell that determines a tensor."""
    values = bmatrix[:, :3].sum(axis=1)
    for top in np.unique(np.maximum(values, MAX_B)):
        keep = values <= 1.1 * top
        strong = bmatrix[keep & (values > 400)]
        if len(strong) >= 6 and np.linalg.matrix_rank(strong, tol=1e-3 * top) == 6:
            return keep
    return np.ones(len(values), bool)
