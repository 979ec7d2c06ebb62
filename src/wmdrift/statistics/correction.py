"""Correcting for multiple tests, over all the points of a list of maps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from wmdrift.core.arrays import Array
from wmdrift.statistics import true_share
from wmdrift.statistics.permutation import batch_sizes
from wmdrift.statistics.stat_maps import Scale, StatMap
from wmdrift.statistics.true_share import Bound

_FIRST_LOOK = 5  # permutations are expected beyond the critical value, when a test may first stop
_RISK = 0.001  # at each look, of stopping a test that would have had a finding


class Corrected(NamedTuple):
    """One map's corrected p-values `q` (M,), which are NaN where it could not be tested.

    `bound` tells what share of any set of its points truly differ. After so many `permutations`,
    `scale` (M,) is the blur in mm at which each point stood out most, and a score above `critical`
    (S,) is significant at each of the map's scales.
    """

    q: Array
    bound: Bound
    scale: Array | None = None
    critical: Array | None = None
    permutations: int = 0


def correct(maps: Sequence[StatMap]) -> list[Corrected]:
    """Correct the maps as one family, in the way that their analysis chose."""
    testable = [one for one in maps if one.tested.any()]
    method = _family_wise if maps[0].analysis.permutes else _false_discovery
    results = dict(zip(testable, method(testable), strict=True)) if testable else {}
    return [results.get(one) or Corrected(one.tests.p, _simes(one)) for one in maps]


def _false_discovery(maps: Sequence[StatMap]) -> list[Corrected]:
    from scipy.stats import false_discovery_control  # which permutation tests need not import

    p = [one.tests.p[one.tested] for one in maps]
    q = false_discovery_control(np.concatenate(p), method=maps[0].analysis.correction)
    parts = np.split(q, np.cumsum(list(map(len, p)))[:-1])
    return [
        Corrected(_at_all_points(one, part), _simes(one))
        for one, part in zip(maps, parts, strict=True)
    ]


def _simes(stat_map: StatMap) -> Bound:
    return Bound.simes(stat_map.tests.p, stat_map.analysis.alpha)


class _NullDistribution:
    """One map's permutations at one scale, which grow batch by batch.

    `scores` (T,) are the observed ones, and `maxima` (R,) has each permutation's largest.
    """

    def __init__(self, stat_map: StatMap, scale: Scale, sizes: Sequence[int]) -> None:
        self.fwhm, self._stat_map, self._scale = scale.fwhm, stat_map, scale
        self._batches = scale.permuted(sizes)
        # Only without a blur does a point's statistic speak of the point itself, and give a bound.
        self._ranks = true_share.ranks_among(stat_map.tested.sum())[: 0 if scale.fwhm else None]
        self._summaries = np.empty((0, 1 + len(self._ranks)))

    def extend(self) -> None:
        """Add the next batch. A blur or weights find no point whose own effect opposes them."""
        stat_map, scale, batch = self._stat_map, self._scale, next(self._batches)
        if not len(self._summaries):
            self._observed = stat_map.sought(scale.statistic(*batch.map(0)))
            effect = stat_map.tests.effect[stat_map.tested]
            opposed = stat_map.signed & (self._observed * effect <= 0)
            self.scores = scale.enhance(self._observed) * ~opposed
        more = batch.each(self._summarise, signed=bool(stat_map.side))
        self._summaries = np.vstack([self._summaries, more])

    def _summarise(self, z: Array, gains: Array) -> list[Array]:
        """Return each of some maps' largest score, and its largest statistics at the ranks."""
        rows = []
        for statistic in self._stat_map.sought(self._scale.statistic(z, gains)):
            ordered = np.sort(np.abs(statistic))[-self._ranks] if len(self._ranks) else ()
            rows.append(np.append(self._scale.enhance(statistic).max(), ordered))
        return rows

    @property
    def maxima(self) -> Array:
        return self._summaries[:, 0]

    def critical_value(self) -> float:
        return max(float(np.quantile(self.maxima, 1 - self._stat_map.analysis.alpha)), 1e-30)

    def bound(self) -> Bound:
        heights = _at_all_points(self._stat_map, np.abs(self._observed))
        alpha = self._stat_map.analysis.alpha
        return Bound.calibrated(heights, self._ranks, self._summaries[:, 1:], alpha)


def _family_wise(maps: Sequence[StatMap]) -> list[Corrected]:
    """Permute the maps at all their scales, to the last batch or until nothing can be found."""
    analysis = maps[0].analysis
    first = round(_FIRST_LOOK / analysis.alpha) if analysis.stop_early else None
    sizes = batch_sizes(analysis.permutations, first)
    nulls = [[_NullDistribution(one, scale, sizes) for scale in one.scales] for one in maps]
    for _ in sizes:
        for null in (null for own in nulls for null in own):
            null.extend()
        if analysis.stop_early and _is_clearly_null(_against_maxima(maps, nulls), analysis.alpha):
            break
    return _against_maxima(maps, nulls)


def _against_maxima(
    maps: Sequence[StatMap], nulls: Sequence[Sequence[_NullDistribution]]
) -> list[Corrected]:
    """Compare each score with the null distribution of the largest, over all maps and scales.

    So that they count alike, each one's scores are first divided by its own critical value.
    """
    relative = [null.maxima / null.critical_value() for own in nulls for null in own]
    maxima = np.sort(np.max(relative, axis=0))
    results = []
    for one, own in zip(maps, nulls, strict=True):
        units = np.array([null.critical_value() for null in own])
        scores = np.array([null.scores for null in own]) / units[:, None]
        # The margin lets a score tie with its own permutation, in spite of rounding.
        below = np.searchsorted(maxima, scores.max(axis=0) * (1 - 1e-5))
        q = _at_all_points(one, 1 - below / len(maxima))
        best = _at_all_points(one, np.array([null.fwhm for null in own])[scores.argmax(axis=0)])
        bound = next((null.bound() for null in own if not null.fwhm), None) or _simes(one)
        critical = units * np.quantile(maxima, 1 - one.analysis.alpha)
        results.append(Corrected(q, bound, best, critical, len(maxima)))
    return results


def _is_clearly_null(results: Sequence[Corrected], alpha: float) -> bool:
    """Say whether too many permutations beat the best point for its p to be as small as `alpha`.

    That is a binomial test. Stopping by it can lose a finding, but can never add a false one
    (Besag and Clifford 1991, Biometrika 78:301; Winkler et al. 2016, NeuroImage 141:502).
    """
    count = results[0].permutations
    beaten = round(min(np.nanmin(one.q) for one in results) * count) - 1  # less the unpermuted map
    return bool(special.bdtrc(beaten - 1, count - 1, alpha) < _RISK)


def _at_all_points(stat_map: StatMap, values: Array) -> Array:
    """Spread the values (T,) of the tested points over all (M,)."""
    spread = np.full(len(stat_map.tested), np.nan)
    spread[stat_map.tested] = values
    return spread
