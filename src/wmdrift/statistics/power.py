"""The smallest change that a study would find, from its own spread, design and correction.

Each trial takes the map of one permutation, in which nothing is true, and shifts it in a ball by
what a change would add to t there. The change grows after a miss and shrinks after a find, in
steps that balance at the wanted power (Kaernbach 1991, Perception & Psychophysics 49:227).
"""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.statistics.analysis import POWER
from wmdrift.statistics.correction import Corrected, correct
from wmdrift.statistics.scales import Residuals
from wmdrift.statistics.stat_maps import MeasureMap

_TRIALS = 200


def detectable(
    stat_map: MeasureMap, radius: float, corrected: Corrected | None = None, family_size: int = 1
) -> float:
    """Return the effect, over a ball of `radius` mm, of which 80% of studies find some point.

    It is in the unit of the test's `effect`, and NaN if no effect would be enough. `corrected` is
    the map's result in its family of `family_size` maps; by default, it is corrected on its own.
    """
    if not stat_map.tested.any():
        return np.nan
    analysis, tested, side = stat_map.analysis, stat_map.tested, stat_map.side
    df, effects = stat_map.tests.df[tested], len(stat_map.contrast.weights)
    points = np.vstack([region.template for region in stat_map.regions])[tested]
    with np.errstate(invalid="ignore"):
        error = np.abs(stat_map.tests.effect / stat_map.tests.t)[tested] / np.sqrt(effects)
    error = np.nan_to_num(error, nan=np.inf)
    dimensions, scales = stat_map.dimensions, stat_map.scales
    batches = [next(scale.permuted([_TRIALS + 1])) for scale in scales]
    rows, signs = batches[0].rows, batches[0].signs
    unchanged = (rows == rows[0]) & ((signs == signs[0]) | (not side))
    if analysis.permutes and unchanged[1:].mean() > analysis.alpha:
        return np.nan
    quick = replace(
        stat_map, analysis=replace(analysis, permutations=_TRIALS + 1, stop_early=False)
    )
    critical = (corrected or correct([quick])[0]).critical if analysis.permutes else None
    errors = [error * share for share in _noise_left(stat_map)]

    thresholds = np.empty(0) if analysis.permutes else _fdr_thresholds(stat_map, family_size)

    def finds(n: int, z: Array, gain: Array, ball: Array, change: Array) -> bool:
        """Say whether the nth scale finds a `change` (D,) that is added to its map in a ball."""
        share, shifted = np.zeros(len(z), np.float32), z.copy()
        share[ball] = 1
        share = blur(share) if (blur := scales[n].blur) else share
        near = np.flatnonzero(share)
        shifted[near] = _shifted(z[near], df[near], np.outer(share[near] / errors[n][near], change))
        if critical is not None:
            statistic = stat_map.sought(scales[n].statistic(shifted, gain, z))
            return bool(scales[n].enhance(statistic)[ball].max() > critical[n])
        heights = side * shifted if side else np.abs(shifted)
        ranked = -np.sort(-heights[heights >= thresholds[-1]])
        passing = ranked[ranked >= thresholds[: len(ranked)]]
        return bool(len(passing) and heights[ball].max() >= passing[-1])

    rng, tree = np.random.default_rng(analysis.seed), cKDTree(points)
    sizes = [np.log(5 * np.median(error))]
    for trial in range(_TRIALS):
        ball, way = tree.query_ball_point(rng.choice(points), radius), rng.normal(size=dimensions)
        change = np.exp(sizes[-1]) * (np.array([side]) if side else way / np.linalg.norm(way))
        found = any(
            finds(n, *batch.map(trial + 1), ball, change) for n, batch in enumerate(batches)
        )
        sizes.append(sizes[-1] + (POWER - found) * 2 / (3 + trial) ** 0.6)
    return float(np.exp(np.mean(sizes[_TRIALS // 4 :])))


def _fdr_thresholds(stat_map: MeasureMap, family_size: int) -> Array:
    """Return the z (T,) that the kth highest point must reach, for it and all above to be found."""
    ranks = np.arange(1, stat_map.tested.sum() + 1)
    p = stat_map.analysis.alpha / family_size * ranks / len(ranks)
    if stat_map.analysis.correction == "by":
        p /= np.sum(1 / ranks)
    if stat_map.dimensions > 1:
        return np.sqrt(special.chdtri(stat_map.dimensions, p))
    return -special.ndtri(p if stat_map.side else p / 2)


def _noise_left(stat_map: MeasureMap) -> list[Array | float]:
    """Return the share (T,) of the values' spread that the blur of each scale leaves."""
    if not any(scale.blur for scale in stat_map.scales):
        return [1.0]
    plain = Residuals.of(stat_map.testable, stat_map.harmonised).squares
    return [
        np.sqrt(np.maximum(scale.residuals.squares / plain, 1e-12))
        if scale.blur and scale.residuals
        else 1.0
        for scale in stat_map.scales
    ]


def _shifted(z: Array, df: Array, shift: Array) -> Array:
    """Add `shift` (N, D) to the t-scores behind z-scores (N,), by Wallace's (1959) relation."""
    moved, df = shift.copy(), np.maximum(df, 1)
    moved[:, 0] += np.sign(z) * np.sqrt(df * np.expm1(z**2 / (df - 0.5)))
    size = np.sqrt((df - 0.5) * np.log1p(np.vecdot(moved, moved) / df))
    return size * np.sign(moved[:, 0]) if shift.shape[1] == 1 else size
