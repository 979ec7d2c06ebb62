"""This module permutes a test's regressors, by the scheme that suits its design.

Every scheme gives the same permutations whatever the order of the sheet's rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import sum_by


class Scheme(NamedTuple):
    """A scheme is a way of permuting, with the `name` that a methods paragraph gives it.

    `regressors(contrast, coefficients, count, rng)` returns `count` permutations (R, K, Q) of the
    tested regressors, which are the design matrix times `coefficients` (P, Q).
    """

    name: str
    regressors: Callable[[Contrast, Array, int, np.random.Generator], Array]


def of(contrast: Contrast) -> Scheme:
    """Return the scheme under which the scans are exchangeable if the null hypothesis holds.

    Clusters of scans stay together. If the tested factor belongs to whole clusters, as a group
    does, clusters exchange its values. Otherwise their signs are flipped, which for two visits
    swaps the visits.
    """
    if contrast.repeats and contrast.repeats.exchanged:
        return Scheme("permutations of whole clusters", _permute_clusters)
    if contrast.repeats or contrast.one_sample:
        return Scheme("sign flips", _flip_signs)
    if contrast.exchangeability_blocks is not None:
        return Scheme("permutations within blocks", _permute_within_blocks)
    return Scheme("permutations", _permute)


def _permute(
    contrast: Contrast, coefficients: Array, count: int, rng: np.random.Generator
) -> Array:
    """Permute the regressors freely among all scans."""
    by_id = np.argsort(contrast.ids)
    rows = np.empty((count, len(contrast.ids)), int)
    rows[:, by_id] = rng.permuted(np.tile(by_id, (count, 1)), axis=1)
    return (contrast.design_matrix @ coefficients)[rows]


def _permute_within_blocks(
    contrast: Contrast, coefficients: Array, count: int, rng: np.random.Generator
) -> Array:
    """Permute the regressors among the scans of each exchangeability block."""
    by_id = np.argsort(contrast.ids)
    rows = np.empty((count, len(contrast.ids)), int)
    block = np.asarray(contrast.exchangeability_blocks)[by_id]
    shuffled = np.argsort(block + rng.random(rows.shape), axis=1)  # block by block
    rows[:, by_id[np.argsort(block, kind="stable")]] = by_id[shuffled]
    return (contrast.design_matrix @ coefficients)[rows]


def _permute_clusters(
    contrast: Contrast, coefficients: Array, count: int, rng: np.random.Generator
) -> Array:
    """Permute, among whole clusters, the factors that are constant within a cluster."""
    assert contrast.repeats
    _, cluster, between, within, _ = contrast.repeats
    first_scans = np.unique(cluster, return_index=True)[1]
    rows = rng.permuted(np.tile(first_scans, (count, 1)), axis=1)[:, cluster]
    # A cluster's mean of a covariate is permuted too. Otherwise only the unpermuted regressor would
    # be correlated with that covariate.
    means = (sum_by(within.T, cluster) / np.bincount(cluster)).T[cluster]
    return np.array([between[row] * (means[row] + (within - means)) @ coefficients for row in rows])


def _flip_signs(
    contrast: Contrast, coefficients: Array, count: int, rng: np.random.Generator
) -> Array:
    """Flip the sign of the regressors at random, for each cluster or else for each scan."""
    # Without clusters, each scan is flipped by itself, and is numbered by the rank of its id.
    unit = contrast.repeats.cluster if contrast.repeats else np.argsort(np.argsort(contrast.ids))
    signs = rng.choice([-1, 1], (count, unit.max() + 1, 1))
    return signs[:, unit] * (contrast.design_matrix @ coefficients)
