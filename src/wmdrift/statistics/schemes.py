"""The ways of permuting a test's regressors, each of which suits one kind of design.

Every scheme gives the same permutations whatever the order of the sheet's rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import sums


class Scheme(NamedTuple):
    """`regressors(contrast, mix, count, rng)` gives `count` permutations (R, K, Q).

    What it permutes is the design matrix times `mix` (P, Q). `name` is for a methods paragraph.
    """

    name: str
    regressors: Callable[[Contrast, Array, int, np.random.Generator], Array]


def of(contrast: Contrast) -> Scheme:
    """Choose the scheme under which a contrast's null hypothesis holds.

    Clusters of scans keep together. If what is tested belongs to whole clusters, as a group does,
    they swap those values. Otherwise their signs are flipped, which for two visits swaps them.
    """
    if contrast.repeats and contrast.repeats.exchanged:
        return Scheme("permutations of whole clusters", _permute_clusters)
    if contrast.repeats or contrast.one_sample:
        return Scheme("sign flips", _flip_signs)
    if contrast.exchangeability_blocks is not None:
        return Scheme("permutations within blocks", _permute_within_blocks)
    return Scheme("permutations", _permute)


def _permute(contrast: Contrast, mix: Array, count: int, rng: np.random.Generator) -> Array:
    by_id, rows = np.argsort(contrast.ids), np.empty((count, len(contrast.ids)), int)
    rows[:, by_id] = rng.permuted(np.tile(by_id, (count, 1)), axis=1)
    return (contrast.design_matrix @ mix)[rows]


def _permute_within_blocks(
    contrast: Contrast, mix: Array, count: int, rng: np.random.Generator
) -> Array:
    by_id, rows = np.argsort(contrast.ids), np.empty((count, len(contrast.ids)), int)
    block = np.asarray(contrast.exchangeability_blocks)[by_id]
    shuffled = np.argsort(block + rng.random(rows.shape), axis=1)  # block by block
    rows[:, by_id[np.argsort(block, kind="stable")]] = by_id[shuffled]
    return (contrast.design_matrix @ mix)[rows]


def _permute_clusters(
    contrast: Contrast, mix: Array, count: int, rng: np.random.Generator
) -> Array:
    assert contrast.repeats
    _, cluster, between, within, _ = contrast.repeats
    first = np.unique(cluster, return_index=True)[1]
    rows = rng.permuted(np.tile(first, (count, 1)), axis=1)[:, cluster]
    # A covariate's mean goes along, or the unpermuted regressor alone would be correlated with it.
    means = (sums(within.T, cluster) / np.bincount(cluster)).T[cluster]
    return np.array([between[row] * (means[row] + (within - means)) @ mix for row in rows])


def _flip_signs(contrast: Contrast, mix: Array, count: int, rng: np.random.Generator) -> Array:
    unit = contrast.repeats.cluster if contrast.repeats else np.argsort(np.argsort(contrast.ids))
    return rng.choice([-1, 1], (count, unit.max() + 1, 1))[:, unit] * (contrast.design_matrix @ mix)
