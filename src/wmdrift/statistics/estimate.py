"""This module estimates a contrast's effect and variance at many points, from independent scans."""

from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import Observations


class Estimate(NamedTuple):
    """An estimate holds the Q effects on D values at M points, as vectors of length S = QD.

    The covariance of `effect` (M, S) is the sum of independent `variance_parts`, each a matrix
    (M, S, S) with its degrees of freedom (M,). `residual_variance` is such a pair for one scan's
    residuals, (M, D, D). `unscaled_variance` (M,) is the summed variance that the Q effects would
    have if the residual variance were one. `testable` (M,) marks where the design allows a test.
    """

    effect: Array
    variance_parts: list[tuple[Array, Array]]
    residual_variance: tuple[Array, Array]
    unscaled_variance: Array
    testable: Array


def fit_independent(observations: Observations, contrast: Contrast, welch: bool) -> Estimate:
    """Estimate a contrast by least squares. With `welch`, each group has its own variance."""
    model = contrast.model(observations)
    y = model.whiten(observations.y)
    pattern = model.pattern
    # The effect is the sum of the scans' values times these weights (U, Q, K).
    effect_weights = model.padded(contrast.weights) @ model.root @ model.basis
    effect = (model.at_points(effect_weights) @ y.mT).reshape(len(y), -1)
    residuals = model.fit(observations.y)[1]
    scan_dof = model.present - np.sum(model.basis**2, axis=1)  # 1 − leverage, (U, K)
    squared_weights = np.sum(effect_weights**2, axis=1)
    # A participant who alone decides part of the effect, as in a group of one, has no residual.
    has_weight = squared_weights > 1e-9 * squared_weights.sum(axis=1, keepdims=True)
    decides_alone = (scan_dof < 1e-6) & has_weight
    testable = model.estimable(contrast.weights) & ~decides_alone.any(axis=1)

    def residual_variance(members: Array) -> tuple[Array, Array]:
        """Return the covariance (M, D, D) of some scans' residuals, and its dof (M,)."""
        dof = np.maximum(scan_dof[:, members].sum(axis=1), 1e-9)[pattern]
        member_residuals = residuals[:, :, members]
        return member_residuals @ member_residuals.mT / dof[:, None, None], dof

    groups = contrast.group if welch else np.zeros_like(contrast.group)
    variance_parts = []
    for group in np.unique(groups):
        members = groups == group
        covariance, dof = residual_variance(members)
        member_weights = effect_weights[:, :, members]
        gram = member_weights @ member_weights.mT
        kronecker = np.einsum("mqr,mde->mqdre", gram[pattern], covariance)
        variance_parts.append((kronecker.reshape(*effect.shape, -1), dof))
    everyone = np.ones(len(groups), bool)
    return Estimate(
        effect,
        variance_parts,
        residual_variance(everyone),
        squared_weights.sum(axis=1)[pattern],
        testable[pattern],
    )
