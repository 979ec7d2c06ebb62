"""A contrast's effect and its variance, from scans that come in clusters.

This is a marginal model with a sandwich variance (Guillaume et al. 2014, NeuroImage 94:287).
Residuals are scaled so that the variance has no bias in small samples (CR2, Bell and McCaffrey
2002), and its degrees of freedom are those of Tipton and Pustejovsky 2015 (J Educ Behav Stat
40:604). All that depends on the design is worked out once for each pattern of missing scans.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.estimate import Estimate
from wmdrift.statistics.least_squares import Observations, inverse_root, sums


def clustered(observations: Observations, contrast: Contrast, welch: bool) -> Estimate:
    """Fit the marginal model. With `welch`, each group has its own degrees of freedom."""
    assert contrast.repeats
    y, cluster = observations.y, contrast.repeats.cluster
    model = contrast.model(observations)
    at, basis, weights = model.pattern, model.basis, model.padded(contrast.weights) @ model.root
    fit, residuals = model.fit(y)

    hats = np.moveaxis(sums(basis[:, :, None] * basis[:, None], cluster), -1, 1)  # (U, G, P, P)
    values, vectors = np.linalg.eigh(hats)
    scale = (values < 1 - 1e-8) / np.sqrt(np.maximum(1 - values, 1e-8))
    adjusted = weights[:, None] @ (vectors * scale[..., None, :]) @ vectors.mT  # (U, G, Q, P)
    unit = inverse_root(weights @ weights.mT).mT[:, None] @ adjusted
    overlap = unit @ hats
    whole = overlap @ unit.mT
    expected = whole - overlap @ overlap.mT  # each cluster's share (U, G, Q, Q) of the variance
    shares = np.einsum("ugqq->ug", expected)
    testable = model.estimable(contrast.weights)
    testable &= shares.sum(axis=1) > len(contrast.weights) - 1e-5

    weight = np.ones(shares.shape)
    if not welch and len(contrast.weights) == 1:
        pooled = (shares > 1e-9) / np.maximum(whole[..., 0, 0], 1e-30)
        pooled /= np.maximum(np.sum(pooled * shares, axis=1, keepdims=True), 1e-30)
        weight = np.where(_balanced((weights @ basis)[:, 0], cluster, shares > 1e-9), pooled, 1)
    scores = np.moveaxis(sums(basis[at][:, :, None] * residuals[:, None], cluster), -1, 1)
    errors = (adjusted[at] @ scores).reshape(*scores.shape[:2], -1)  # (M, G, S)
    groups, parts = contrast.group[np.unique(cluster, return_index=True)[1]] * welch, []
    for own in (weight * (groups == group) for group in np.unique(groups)):
        dof = _freedom(expected * own[..., None, None], overlap * np.sqrt(own)[..., None, None])
        parts.append(((errors.mT * own[at, None]) @ errors, dof[at]))

    plain = y - model.coefficients(fit) @ model.at_points(model.columns)
    free = np.maximum(model.residual_dof, 1e-9)
    effect = (weights[at] @ fit.mT).reshape(len(y), -1)
    spread, gain = (plain @ plain.mT / free[:, None, None], free), np.sum(weights**2, axis=(1, 2))
    return Estimate(effect, parts, spread, gain[at], testable[at])


def _balanced(share: Array, cluster: Array, counted: Array) -> Array:
    """Say where (U, 1) all clusters that count weigh their scans alike, but for a factor.

    Then the effect is a fit to one summary of each, such as their change, whose variance they
    can share as in Student's test.
    """
    first, second, fourth = (sums(share**power, cluster) for power in (1, 2, 4))
    second = np.maximum(second, 1e-100)
    marks = np.stack([first**2 / second, fourth / second**2])
    usual = np.take_along_axis(marks, counted.argmax(axis=1)[None, :, None], axis=2)
    return ((np.abs(marks - usual) < 1e-6) | ~counted).all(axis=(0, 2))[:, None]


def _freedom(expected: Array, overlap: Array) -> Array:
    """Match the variance of a sandwich to that of a Wishart matrix, and return its dof (U,).

    The errors of clusters g and h have the covariance `expected` (U, G, Q, Q) if they are the
    same, and otherwise minus the product of their `overlap` (U, G, Q, P).
    """
    flat = overlap.reshape(*overlap.shape[:2], -1)
    both = (flat.mT @ flat).reshape(-1, *overlap.shape[2:], *overlap.shape[2:])
    pairs = np.sum(both * (both + both.swapaxes(1, 3)), axis=(1, 2, 3, 4))
    pairs += np.sum(traces(expected) - traces(overlap @ overlap.mT), axis=1)
    return np.maximum(traces(expected.sum(axis=1)) / np.maximum(pairs, 1e-30), 1e-9)


def traces(matrices: Array) -> Array:
    """Return tr(A²) + tr(A)² for matrices (..., S, S)."""
    return (
        np.einsum("...ab,...ba->...", matrices, matrices) + np.einsum("...aa->...", matrices) ** 2
    )
