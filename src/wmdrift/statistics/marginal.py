"""This module estimates a contrast's effect and variance from scans that come in clusters.

The model is a marginal one with a sandwich variance (Guillaume et al. 2014, NeuroImage 94:287).
Residuals are scaled so that the variance has no bias in small samples (CR2, Bell and McCaffrey
2002), and its degrees of freedom are those of Tipton and Pustejovsky 2015 (J Educ Behav Stat
40:604). All that depends on the design is computed once for each pattern of missing scans.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.estimate import Estimate
from wmdrift.statistics.least_squares import Observations, inverse_root, sum_by


def fit_clustered(observations: Observations, contrast: Contrast, welch: bool) -> Estimate:
    """Estimate a contrast and its CR2 sandwich variance, from scans in G clusters.

    With `welch`, each group has its own degrees of freedom.
    """
    assert contrast.repeats
    y = observations.y
    cluster = contrast.repeats.cluster
    model = contrast.model(observations)
    pattern = model.pattern
    basis = model.basis
    weights = model.padded(contrast.weights) @ model.root  # of the fit to `basis`, (U, Q, P)
    fit, residuals = model.fit(y)

    # CR2 scales each cluster's residuals by (I − H)^(−1/2), where H is its block of the hat matrix.
    # Here that is done in the basis, and applied to the weights.
    hats = np.moveaxis(sum_by(basis[:, :, None] * basis[:, None], cluster), -1, 1)  # (U, G, P, P)
    leverages, vectors = np.linalg.eigh(hats)
    scale = (leverages < 1 - 1e-8) / np.sqrt(np.maximum(1 - leverages, 1e-8))
    adjusted = weights[:, None] @ (vectors * scale[..., None, :]) @ vectors.mT  # (U, G, Q, P)
    standardised = inverse_root(weights @ weights.mT).mT[:, None] @ adjusted
    overlap = standardised @ hats
    before_fit = overlap @ standardised.mT
    expected = before_fit - overlap @ overlap.mT  # each cluster's share of variance, (U, G, Q, Q)
    shares = np.einsum("ugqq->ug", expected)
    testable = model.estimable(contrast.weights)
    testable &= shares.sum(axis=1) > len(contrast.weights) - 1e-5

    cluster_weights = np.ones(shares.shape)
    if not welch and len(contrast.weights) == 1:
        contributes = shares > 1e-9
        pooled = contributes / np.maximum(before_fit[..., 0, 0], 1e-30)
        pooled /= np.maximum(np.sum(pooled * shares, axis=1, keepdims=True), 1e-30)
        is_balanced = _is_balanced((weights @ basis)[:, 0], cluster, contributes)
        cluster_weights = np.where(is_balanced, pooled, 1)
    scores = np.moveaxis(sum_by(basis[pattern][:, :, None] * residuals[:, None], cluster), -1, 1)
    errors = (adjusted[pattern] @ scores).reshape(*scores.shape[:2], -1)  # (M, G, S)
    first_scans = np.unique(cluster, return_index=True)[1]
    groups = contrast.group[first_scans] if welch else np.zeros(len(first_scans), int)
    variance_parts = []
    for group in np.unique(groups):
        in_group = cluster_weights * (groups == group)
        dof = _sandwich_dof(
            expected * in_group[..., None, None], overlap * np.sqrt(in_group)[..., None, None]
        )
        variance_parts.append(((errors.mT * in_group[pattern, None]) @ errors, dof[pattern]))

    raw_residuals = y - model.coefficients(fit) @ model.at_points(model.columns)
    residual_dof = np.maximum(model.residual_dof, 1e-9)
    residual_covariance = raw_residuals @ raw_residuals.mT / residual_dof[:, None, None]
    return Estimate(
        effect=(weights[pattern] @ fit.mT).reshape(len(y), -1),
        variance_parts=variance_parts,
        residual_variance=(residual_covariance, residual_dof),
        unscaled_variance=np.sum(weights**2, axis=(1, 2))[pattern],
        testable=testable[pattern],
    )


def _is_balanced(effect_weights: Array, cluster: Array, contributes: Array) -> Array:
    """Return in which designs (U, 1) all clusters weigh their scans alike, up to a factor.

    `effect_weights` (U, K) are the scans' weights in the effect. Each cluster that `contributes`
    (U, G) is compared with the first such, by two scale-free moments of its weights. In a balanced
    design, the effect is a fit to one summary of each cluster, such as its change, and the clusters
    can share the variance of that summary as in Student's test.
    """
    first, second, fourth = (sum_by(effect_weights**power, cluster) for power in (1, 2, 4))
    second = np.maximum(second, 1e-100)
    moments = np.stack([first**2 / second, fourth / second**2])
    of_first_cluster = np.take_along_axis(
        moments, contributes.argmax(axis=1)[None, :, None], axis=2
    )
    return ((np.abs(moments - of_first_cluster) < 1e-6) | ~contributes).all(axis=(0, 2))[:, None]


def _sandwich_dof(expected: Array, overlap: Array) -> Array:
    """Return the degrees of freedom (U,) of the Wishart matrix that varies as the sandwich does.

    The errors of clusters g and h have the covariance `expected` (U, G, Q, Q) if g = h, and
    otherwise minus the product of their `overlap` (U, G, Q, P).
    """
    flat = overlap.reshape(*overlap.shape[:2], -1)
    products = (flat.mT @ flat).reshape(-1, *overlap.shape[2:], *overlap.shape[2:])
    total_variance = np.sum(products * (products + products.swapaxes(1, 3)), axis=(1, 2, 3, 4))
    total_variance += np.sum(trace_terms(expected) - trace_terms(overlap @ overlap.mT), axis=1)
    return np.maximum(trace_terms(expected.sum(axis=1)) / np.maximum(total_variance, 1e-30), 1e-9)


def trace_terms(matrices: Array) -> Array:
    """Return tr(A²) + tr(A)² for matrices A (..., S, S)."""
    trace_of_square = np.einsum("...ab,...ba->...", matrices, matrices)
    return trace_of_square + np.einsum("...aa->...", matrices) ** 2
