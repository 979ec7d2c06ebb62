"""Correcting for multiple tests, over all the points of a list of maps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics import true_share
from wmdrift.statistics.stat_maps import Scale, StatMap
from wmdrift.statistics.true_share import Bound


class Corrected(NamedTuple):
    """One map's corrected p-values `q` (M,), which are NaN where it could not be tested.

    `bound` tells what share of any set of its points truly differ. After permutations, `scale` (M,)
    is the blur in mm at which each point stood out most, and a score above `critical` (S,) is
    significant at each of the map's scales.
    """

    q: Array
    bound: Bound
    scale: Array | None = None
    critical: Array | None = None


class _Permuted(NamedTuple):
    """One map's observed `scores` (T,) at one scale, and each permutation's largest (R,)."""

    fwhm: float
    scores: Array
    maxima: Array
    bound: Bound | None


def correct(maps: Sequence[StatMap]) -> list[Corrected]:
    """Correct the maps as one family, in the way that their analysis chose."""
    testable = [one for one in maps if one.tested.any()]
    method = _family_wise if maps[0].analysis.permutes else _false_discovery
    results = dict(zip(testable, method(testable), strict=True)) if testable else {}
    return [results.get(one) or Corrected(one.tests.p, _simes(one)) for one in maps]


def adjusted(p: Array, correction: str) -> Array:
    """Adjust p-values for the false discovery rate, by the `correction` bh or by."""
    order, ranks = np.argsort(p), np.arange(1, len(p) + 1)  # scipy.stats is slow to import
    factor = len(p) * (np.sum(1 / ranks) if correction == "by" else 1)
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate((p[order] * factor / ranks)[::-1])[::-1]
    return q.clip(0, 1)


def _false_discovery(maps: Sequence[StatMap]) -> list[Corrected]:
    p = [one.tests.p[one.tested] for one in maps]
    q = adjusted(np.concatenate(p), maps[0].analysis.correction)
    parts = np.split(q, np.cumsum(list(map(len, p)))[:-1])
    return [
        Corrected(_at_all_points(one, part), _simes(one))
        for one, part in zip(maps, parts, strict=True)
    ]


def _simes(stat_map: StatMap) -> Bound:
    return Bound.simes(stat_map.tests.p, stat_map.analysis.alpha)


def _family_wise(maps: Sequence[StatMap]) -> list[Corrected]:
    """Compare each score with the null distribution of the largest, over all maps and scales.

    So that they count alike, each one's scores are first divided by its own critical value.
    """
    level = 1 - maps[0].analysis.alpha
    runs = [[_permute(one, scale) for scale in one.scales()] for one in maps]

    def unit(run: _Permuted) -> float:
        return max(float(np.quantile(run.maxima, level)), 1e-30)

    relative = [run.maxima / unit(run) for scales in runs for run in scales]
    null_distribution = np.sort(np.max(relative, axis=0))
    results = []
    for one, scales in zip(maps, runs, strict=True):
        scores = np.array([run.scores / unit(run) for run in scales])
        # The margin lets a score tie with its own permutation, in spite of rounding.
        below = np.searchsorted(null_distribution, scores.max(axis=0) * (1 - 1e-5))
        q = _at_all_points(one, 1 - below / len(null_distribution))
        best = _at_all_points(one, np.array([run.fwhm for run in scales])[scores.argmax(axis=0)])
        bound = next((run.bound for run in scales if run.bound), None) or _simes(one)
        critical = np.array(list(map(unit, scales))) * np.quantile(null_distribution, level)
        results.append(Corrected(q, bound, best, critical))
    return results


def _permute(stat_map: StatMap, scale: Scale) -> _Permuted:
    """Permute one map at one scale. A blur or weights find no point whose own effect opposes them.

    Only without a blur does a point's statistic speak of the point itself, and give a bound.
    """
    ranks = true_share.ranks_among(stat_map.tested.sum())[: 0 if scale.fwhm else None]

    def summary(z: Array, gain: float) -> Array:
        """Return a map's largest score, and its largest statistics at the `ranks`."""
        statistic = stat_map.sought(scale.statistic(z, gain))
        ordered = np.sort(np.abs(statistic))[-ranks] if len(ranks) else ()
        return np.append(scale.enhance(statistic).max(), ordered)

    observed, summaries = np.empty(0), []
    for number, batch in enumerate(scale.permuted(stat_map.analysis.permutations)):
        observed = observed if number else stat_map.sought(scale.statistic(*batch.map(0)))
        summaries.append(batch.each(summary, signed=bool(stat_map.side)))
    opposed = stat_map.signed & (observed * stat_map.tests.effect[stat_map.tested] <= 0)
    null, scores = np.vstack(summaries), scale.enhance(observed) * ~opposed
    if scale.fwhm:
        return _Permuted(scale.fwhm, scores, null[:, 0], None)
    heights = _at_all_points(stat_map, np.abs(observed))
    bound = Bound.calibrated(heights, ranks, null[:, 1:], stat_map.analysis.alpha)
    return _Permuted(0.0, scores, null[:, 0], bound)


def _at_all_points(stat_map: StatMap, values: Array) -> Array:
    """Spread the values (T,) of the tested points over all (M,)."""
    spread = np.full(len(stat_map.tested), np.nan)
    spread[stat_map.tested] = values
    return spread
