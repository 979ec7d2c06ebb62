"""A contrast's effect at many points, and its variance, from independent scans."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast

Blocks = Callable[[], Iterable[Array]]
"""Gives the values (K, m, D) for one run of points after another."""


class Estimate(NamedTuple):
    """The Q effects on D values at M points, as vectors of length S = QD.

    The variance of `effect` (M, S) is the sum of independent `parts`, each (M, S, S) with its
    degrees of freedom (M,). `spread` is the like pair for one scan's residuals, (M, D, D). `gain`
    (M,) is the variance that the effects would have together if that were one.
    """

    effect: Array
    parts: list[tuple[Array, Array]]
    spread: tuple[Array, Array]
    gain: Array
    testable: Array


class Projection:
    """Least squares on `design` (K, P), at each point over the participants `present` (M, K)."""

    def __init__(self, design: Array, present: Array) -> None:
        self.design, self.present = design, present
        size = design.shape[1]
        self._products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        self.gram = (present @ self._products).reshape(-1, size, size)
        root = inverse_root(self.gram)
        self.inverse, self.rank = root @ root.mT, root.any(axis=1).sum(axis=1)

    def coefficients(self, values: Array) -> Array:
        """Return the fit (M, D, P) to values (M, D, K), which are zero where absent."""
        return values @ self.design @ self.inverse

    def residuals(self, values: Array) -> Array:
        return (values - self.coefficients(values) @ self.design.T) * self.present[:, None]

    def leverage(self) -> Array:
        return self.inverse.reshape(len(self.inverse), -1) @ self._products.T * self.present


def inverse_root(gram: Array) -> Array:
    """Return R (..., P, P) such that R Rᵀ is the pseudo-inverse of a Gram matrix."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-11 * values[..., -1:]
    return vectors * (kept / np.sqrt(np.where(kept, values, 1)))[..., None, :]


def estimable(weights: Array, inverse: Array, gram: Array) -> Array:
    """Say at which points (M,) the scans that are present determine all of `weights` (Q, P)."""
    miss = weights @ inverse @ gram - weights
    return np.linalg.norm(miss, axis=(1, 2)) < 1e-5 * np.linalg.norm(weights)


def arrange(values: Array) -> tuple[Array, Array]:
    """Turn values (K, M, D) with NaN into (M, D, K) with zeros, and who is present (M, K)."""
    present = np.asarray(np.isfinite(values).all(axis=2))
    filled = np.where(present[..., None], values, 0).astype(float)
    return np.ascontiguousarray(filled.transpose(1, 2, 0)), present.T.astype(float)


def independent(y: Array, present: Array, contrast: Contrast, welch: bool) -> Estimate:
    """Fit values (M, D, K) by least squares. With `welch`, each group has its own variance."""
    model = Projection(contrast.design, present)
    share = contrast.weights @ model.inverse @ contrast.design.T * present[:, None]  # (M, Q, K)
    effect, residuals = (share @ y.mT).reshape(len(y), -1), model.residuals(y)
    free, squares = present - model.leverage(), np.sum(share**2, axis=1)
    # A participant who alone decides part of the effect, as in a group of one, has no error.
    alone = (free < 1e-6) & (squares > 1e-9 * squares.sum(axis=1, keepdims=True))
    testable = estimable(contrast.weights, model.inverse, model.gram) & ~alone.any(axis=1)

    def variance(members: Array) -> tuple[Array, Array]:
        dof, part = np.maximum(free[:, members].sum(axis=1), 1e-9), residuals[:, :, members]
        return part @ part.mT / dof[:, None, None], dof

    groups, parts = contrast.group * welch, []
    for members in (groups == group for group in np.unique(groups)):
        (spread, dof), own = variance(members), share[:, :, members]
        product = np.einsum("mqr,mde->mqdre", own @ own.mT, spread)
        parts.append((product.reshape(*effect.shape, -1), dof))
    return Estimate(effect, parts, variance(groups >= 0), squares.sum(axis=1), testable)
