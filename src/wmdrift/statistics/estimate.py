"""A contrast's effect at many points, and its variance, from independent scans."""

from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import Observations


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


def independent(observations: Observations, contrast: Contrast, welch: bool) -> Estimate:
    """Fit by least squares. With `welch`, each group has its own variance."""
    model = contrast.model(observations)
    y, at = model.whiten(observations.y), model.pattern
    share = model.padded(contrast.weights) @ model.root @ model.basis  # of each scan, (U, Q, K)
    effect, residuals = (
        (model.at_points(share) @ y.mT).reshape(len(y), -1),
        model.fit(observations.y)[1],
    )
    free, squares = model.present - np.sum(model.basis**2, axis=1), np.sum(share**2, axis=1)
    # A participant who alone decides part of the effect, as in a group of one, has no error.
    alone = (free < 1e-6) & (squares > 1e-9 * squares.sum(axis=1, keepdims=True))
    testable = model.estimable(contrast.weights) & ~alone.any(axis=1)

    def variance(members: Array) -> tuple[Array, Array]:
        dof, part = np.maximum(free[:, members].sum(axis=1), 1e-9)[at], residuals[:, :, members]
        return part @ part.mT / dof[:, None, None], dof

    groups, parts = contrast.group * welch, []
    for members in (groups == group for group in np.unique(groups)):
        (spread, dof), own = variance(members), share[:, :, members]
        product = np.einsum("mqr,mde->mqdre", (own @ own.mT)[at], spread)
        parts.append((product.reshape(*effect.shape, -1), dof))
    return Estimate(effect, parts, variance(groups >= 0), squares.sum(axis=1)[at], testable[at])
