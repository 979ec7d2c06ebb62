"""A lower bound on the share of a cluster's points that truly differ.

With confidence 1 − α, fewer than k of the points with no true effect exceed the kth of a list of
thresholds, for every k at once. So any set of points, even one that the data picked, holds at
least as many true effects as it has points above that threshold, less k − 1. That is
all-resolutions inference (Rosenblatt et al. 2018, NeuroImage 181:786; Blanchard et al. 2020, Ann
Stat 48:1281).
"""

from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array


class Bound(NamedTuple):
    """Fewer than `ranks` (N,) null points have a `statistic` (M,) above `thresholds` (N,)."""

    statistic: Array
    ranks: Array
    thresholds: Array

    @classmethod
    def simes(cls, p: Array, alpha: float) -> "Bound":
        """Take Simes's thresholds α k / T, for p-values (M,) of which T are known."""
        ranks = np.arange(1, np.isfinite(p).sum() + 1)
        return cls(-p, ranks, -alpha * ranks / len(ranks))

    @classmethod
    def calibrated(cls, statistic: Array, ranks: Array, ordered: Array, alpha: float) -> "Bound":
        """Take the thresholds from the `ranks`th largest statistics (R, N) of R permutations.

        Each lies the same multiple of its own spread above its median.
        """
        middle, high = np.quantile(ordered, [0.5, 1 - min(alpha, 0.25)], axis=0)
        spread = np.maximum(high - middle, 1e-6)
        excess = np.max((ordered - middle) / spread, axis=1)
        return cls(
            statistic,
            ranks,
            middle + np.quantile(excess, 1 - alpha, method="higher") * spread + 1e-5,
        )

    def share(self, members: Array) -> float:
        """Return the least share of some points that truly differ."""
        values = np.sort(self.statistic[members])
        above = len(values) - np.searchsorted(values, self.thresholds, "right")
        return max(int(np.max(above - self.ranks + 1)), 0) / len(values)


def ranks_among(points: int) -> Array:
    """Choose the ranks that get a threshold: 1, 2, 4 and so on, up to a tenth of the points."""
    return 2 ** np.arange(int(np.log2(max(points / 10, 1))) + 1)
