"""This module computes a lower bound on the share of a cluster's points that truly differ.

With confidence 1 − α, fewer than k of the points with no true effect exceed the kth of a list of
thresholds, for every k at once. So any set of points, even one that the data picked, holds at least
as many true effects as it has points above the kth threshold, less k − 1. This is all-resolutions
inference (Rosenblatt et al. 2018, NeuroImage 181:786; Blanchard et al. 2020, Ann Stat 48:1281).
"""

from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array


class Bound(NamedTuple):
    """A bound says that fewer than `ranks[n]` null points have a `statistic` over `thresholds[n]`.

    `statistic` is (M,), and `ranks` and `thresholds` are (N,).
    """

    statistic: Array
    ranks: Array
    thresholds: Array

    @classmethod
    def simes(cls, p: Array, alpha: float) -> "Bound":
        """Return the bound with Simes's thresholds α k / T, where T of the p (M,) are finite.

        The p-values and thresholds are negated, so that a larger statistic is stronger evidence.
        """
        ranks = np.arange(1, np.isfinite(p).sum() + 1)
        return cls(-p, ranks, -alpha * ranks / len(ranks))

    @classmethod
    def calibrated(cls, statistic: Array, ranks: Array, at_ranks: Array, alpha: float) -> "Bound":
        """Return the bound whose thresholds all hold at once in a share 1 − α of R permutations.

        `at_ranks` (R, N) holds each permutation's kth largest statistic, for each k of `ranks`.
        Each threshold lies above its column's median by the same multiple of that column's spread.
        """
        median, upper = np.quantile(at_ranks, [0.5, 1 - min(alpha, 0.25)], axis=0)
        spread = np.maximum(upper - median, 1e-6)
        excess = np.max((at_ranks - median) / spread, axis=1)
        multiple = np.quantile(excess, 1 - alpha, method="higher")
        return cls(statistic, ranks, median + multiple * spread + 1e-5)

    def share(self, members: Array) -> float:
        """Return the lower bound on the share of the points `members` that truly differ."""
        values = np.sort(self.statistic[members])
        above = len(values) - np.searchsorted(values, self.thresholds, "right")
        return max(int(np.max(above - self.ranks + 1)), 0) / len(values)


def ranks_among(points: int) -> Array:
    """Return the ranks that get a threshold: 1, 2, 4 and so on, up to a tenth of the points."""
    return 2 ** np.arange(int(np.log2(max(points / 10, 1))) + 1)
