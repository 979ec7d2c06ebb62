"""This module corrects for multiple tests, over all the points of a family of statistic maps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from wmdrift.core.arrays import Array
from wmdrift.statistics import true_share
from wmdrift.statistics.permutation import batch_sizes
from wmdrift.statistics.stat_maps import Scale, StatMap
from wmdrift.statistics.true_share import Bound

# A test may first stop once this many permutations are expected beyond the critical value.
_EXCEEDANCES_BEFORE_STOP = 5
_STOPPING_RISK = 0.001  # at each check, of stopping a test that would have had a finding


class Corrected(NamedTuple):
    """This holds one map's corrected p-values `q` (M,), which are NaN at untested points.

    `bound` gives a lower bound on the share of any set of points that truly differ. The other
    fields are set by a permutation test. `scale` (M,) is the FWHM in mm of the blur under which
    each point scored highest, a score above `critical` (S,) is significant at each of the S scales,
    and `permutations` counts those that were run.
    """

    q: Array
    bound: Bound
    scale: Array | None = None
    critical: Array | None = None
    permutations: int = 0


def correct(maps: Sequence[StatMap]) -> list[Corrected]:
    """Correct the statistic maps as one family, by the correction that their analysis names."""
    testable = [stat_map for stat_map in maps if stat_map.tested.any()]
    control = _family_wise if maps[0].analysis.permutes else _false_discovery
    results = dict(zip(testable, control(testable), strict=True)) if testable else {}
    for stat_map in maps:
        if stat_map not in results:
            results[stat_map] = Corrected(stat_map.tests.p, _simes_bound(stat_map))
    return [results[stat_map] for stat_map in maps]


def _false_discovery(maps: Sequence[StatMap]) -> list[Corrected]:
    """Control the false discovery rate over the tested points of all the maps together."""
    from scipy.stats import false_discovery_control  # slow to import, and needed only here

    p = [stat_map.tests.p[stat_map.tested] for stat_map in maps]
    q = false_discovery_control(np.concatenate(p), method=maps[0].analysis.correction)
    parts = np.split(q, np.cumsum(list(map(len, p)))[:-1])
    return [
        Corrected(_at_all_points(stat_map, part), _simes_bound(stat_map))
        for stat_map, part in zip(maps, parts, strict=True)
    ]


def _simes_bound(stat_map: StatMap) -> Bound:
    return Bound.simes(stat_map.tests.p, stat_map.analysis.alpha)


class _NullDistribution:
    """This is the permutation distribution of one map at one scale, which grows batch by batch.

    `scores` (T,) are those of the unpermuted map, once the first batch has been added.
    """

    def __init__(self, stat_map: StatMap, scale: Scale, sizes: Sequence[int]) -> None:
        self.fwhm = scale.fwhm
        self._stat_map = stat_map
        self._scale = scale
        self._batches = scale.permuted(sizes)
        # Only an unblurred statistic is about the point itself, so only it can bound a true share.
        ranks = true_share.ranks_among(stat_map.tested.sum())
        self._ranks = ranks[:0] if scale.fwhm else ranks
        self._summaries = np.empty((0, 1 + len(self._ranks)))

    def extend(self) -> None:
        """Add the next batch of permutations. The first batch also gives the observed scores.

        A blur or scan weights can give a point's statistic the opposite sign to its own effect.
        Such a point scores zero, so it is never a finding.
        """
        stat_map = self._stat_map
        scale = self._scale
        batch = next(self._batches)
        if not len(self._summaries):
            self._observed = stat_map.on_tested_side(scale.statistic(*batch.map(0)))
            effect = stat_map.tests.effect[stat_map.tested]
            is_opposed = stat_map.signed & (self._observed * effect <= 0)
            self.scores = scale.enhance(self._observed) * ~is_opposed
        summaries = batch.summaries(self._summarise, signed=bool(stat_map.side))
        self._summaries = np.vstack([self._summaries, summaries])

    def _summarise(self, z: Array, gains: Array) -> list[Array]:
        """Return a row for each map: its largest score, then its |statistic| at each rank."""
        rows = []
        for statistic in self._stat_map.on_tested_side(self._scale.statistic(z, gains)):
            at_ranks = np.sort(np.abs(statistic))[-self._ranks] if len(self._ranks) else ()
            rows.append(np.append(self._scale.enhance(statistic).max(), at_ranks))
        return rows

    @property
    def maxima(self) -> Array:
        """The largest score (R,) of each permutation."""
        return self._summaries[:, 0]

    def critical_value(self) -> float:
        """Return the 1 − α quantile of the maxima, kept above zero so that it can be divided by."""
        return max(float(np.quantile(self.maxima, 1 - self._stat_map.analysis.alpha)), 1e-30)

    def bound(self) -> Bound:
        """Return the bound on true shares, with thresholds calibrated by the permutations."""
        heights = _at_all_points(self._stat_map, np.abs(self._observed))
        alpha = self._stat_map.analysis.alpha
        return Bound.calibrated(heights, self._ranks, self._summaries[:, 1:], alpha)


def _family_wise(maps: Sequence[StatMap]) -> list[Corrected]:
    """Control the family-wise error rate by permuting the maps at all their scales.

    With `stop_early`, the permutations stop once it is clear that nothing can be found.
    """
    analysis = maps[0].analysis
    first_check = round(_EXCEEDANCES_BEFORE_STOP / analysis.alpha) if analysis.stop_early else None
    sizes = batch_sizes(analysis.permutations, first_check)
    nulls = [
        [_NullDistribution(stat_map, scale, sizes) for scale in stat_map.scales]
        for stat_map in maps
    ]
    for _ in sizes:
        for by_scale in nulls:
            for null in by_scale:
                null.extend()
        if analysis.stop_early and _is_clearly_null(_against_maxima(maps, nulls), analysis.alpha):
            break
    return _against_maxima(maps, nulls)


def _against_maxima(
    maps: Sequence[StatMap], nulls: Sequence[Sequence[_NullDistribution]]
) -> list[Corrected]:
    """Return each map's corrected p-values, from the largest score over all maps and scales.

    A point's p-value is the share of permutations whose largest score reaches the point's best one.
    So that all maps and scales count alike, each one's scores are first divided by its own critical
    value.
    """
    relative_maxima = [
        null.maxima / null.critical_value() for by_scale in nulls for null in by_scale
    ]
    maxima = np.sort(np.max(relative_maxima, axis=0))
    results = []
    for stat_map, by_scale in zip(maps, nulls, strict=True):
        critical_values = np.array([null.critical_value() for null in by_scale])
        scores = np.array([null.scores for null in by_scale]) / critical_values[:, None]
        # The margin lets a score tie with its own permutation, in spite of rounding.
        below = np.searchsorted(maxima, scores.max(axis=0) * (1 - 1e-5))
        q = _at_all_points(stat_map, 1 - below / len(maxima))
        best_fwhm = _at_all_points(
            stat_map, np.array([null.fwhm for null in by_scale])[scores.argmax(axis=0)]
        )
        unblurred = [null for null in by_scale if not null.fwhm]
        bound = unblurred[0].bound() if unblurred else _simes_bound(stat_map)
        critical = critical_values * np.quantile(maxima, 1 - stat_map.analysis.alpha)
        results.append(Corrected(q, bound, best_fwhm, critical, len(maxima)))
    return results


def _is_clearly_null(results: Sequence[Corrected], alpha: float) -> bool:
    """Return whether too many permutations beat the best point for its p-value to reach `alpha`.

    This is a binomial test. Stopping by it can lose a finding, but can never add a false one (Besag
    and Clifford 1991, Biometrika 78:301; Winkler et al. 2016, NeuroImage 141:502).
    """
    count = results[0].permutations
    smallest_p = min(np.nanmin(result.q) for result in results)
    exceedances = round(smallest_p * count) - 1  # the unpermuted map does not count
    return bool(special.bdtrc(exceedances - 1, count - 1, alpha) < _STOPPING_RISK)


def _at_all_points(stat_map: StatMap, values: Array) -> Array:
    """Return values (M,) at all points from those (T,) at the tested ones, with NaN elsewhere."""
    expanded = np.full(len(stat_map.tested), np.nan)
    expanded[stat_map.tested] = values
    return expanded
