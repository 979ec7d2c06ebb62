"""This module estimates the smallest change that a study would find, given its variance and test.

Each trial takes the map of one permutation, which has no true effect, and shifts it in a ball by
what a change would add to t there. The change grows after a miss and shrinks after a detection, in
steps that balance at the target power (Kaernbach 1991, Perception & Psychophysics 49:227).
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
    """Return the effect, over a ball of `radius` mm, at which 80% of studies find a point in it.

    The result is in the unit of the test's `effect`, and is NaN if no effect would be enough.
    `corrected` is the map's result in its family of `family_size` maps. By default, the map is
    corrected on its own.
    """
    if not stat_map.tested.any():
        return np.nan
    analysis = stat_map.analysis
    tested = stat_map.tested
    side = stat_map.side
    df = stat_map.tests.df[tested]
    effect_count = len(stat_map.contrast.weights)
    points = np.vstack([region.template for region in stat_map.regions])[tested]
    with np.errstate(invalid="ignore"):
        error = np.abs(stat_map.tests.effect / stat_map.tests.t)[tested] / np.sqrt(effect_count)
    error = np.nan_to_num(error, nan=np.inf)
    dimensions = stat_map.dimensions
    scales = stat_map.scales
    batches = [next(scale.permuted([_TRIALS + 1])) for scale in scales]
    rows = batches[0].rows
    signs = batches[0].signs
    is_unpermuted = rows == rows[0]
    if side:
        is_unpermuted &= signs == signs[0]
    if analysis.permutes and is_unpermuted[1:].mean() > analysis.alpha:
        return np.nan  # too few distinct permutations exist for any finding
    critical = None
    if analysis.permutes:
        if corrected is None:
            shorter = replace(analysis, permutations=_TRIALS + 1, stop_early=False)
            corrected = correct([replace(stat_map, analysis=shorter)])[0]
        critical = corrected.critical
    errors = [error * fraction for fraction in _noise_after_blur(stat_map)]

    thresholds = np.empty(0) if analysis.permutes else _fdr_thresholds(stat_map, family_size)

    def finds(n: int, z: Array, gain: Array, ball: Array, change: Array) -> bool:
        """Return whether the nth scale finds a `change` (D,) that is added to its map in a ball."""
        profile = np.zeros(len(z), np.float32)
        profile[ball] = 1
        if blur := scales[n].blur:
            profile = blur(profile)
        affected = np.flatnonzero(profile)
        t_shift = np.outer(profile[affected] / errors[n][affected], change)
        shifted = z.copy()
        shifted[affected] = _shifted(z[affected], df[affected], t_shift)
        if critical is not None:
            statistic = stat_map.on_tested_side(scales[n].statistic(shifted, gain, z))
            return bool(scales[n].enhance(statistic)[ball].max() > critical[n])
        heights = side * shifted if side else np.abs(shifted)
        ranked = -np.sort(-heights[heights >= thresholds[-1]])
        passing = ranked[ranked >= thresholds[: len(ranked)]]
        return bool(len(passing) and heights[ball].max() >= passing[-1])

    rng = np.random.default_rng(analysis.seed)
    tree = cKDTree(points)
    log_sizes = [np.log(5 * np.median(error))]
    for trial in range(_TRIALS):
        ball = tree.query_ball_point(rng.choice(points), radius)
        random_vector = rng.normal(size=dimensions)
        direction = np.array([side]) if side else random_vector / np.linalg.norm(random_vector)
        change = np.exp(log_sizes[-1]) * direction
        is_found = any(
            finds(n, *batch.map(trial + 1), ball, change) for n, batch in enumerate(batches)
        )
        # The steps shrink with the trials, so that the size settles.
        step = POWER - 1 if is_found else POWER
        log_sizes.append(log_sizes[-1] + step * 2 / (3 + trial) ** 0.6)
    burn_in = _TRIALS // 4
    return float(np.exp(np.mean(log_sizes[burn_in:])))


def _fdr_thresholds(stat_map: MeasureMap, family_size: int) -> Array:
    """Return the z (T,) that the kth highest point must reach, for the top k to be found."""
    ranks = np.arange(1, stat_map.tested.sum() + 1)
    p = stat_map.analysis.alpha / family_size * ranks / len(ranks)
    if stat_map.analysis.correction == "by":
        p /= np.sum(1 / ranks)
    if stat_map.dimensions > 1:
        return np.sqrt(special.chdtri(stat_map.dimensions, p))
    return -special.ndtri(p if stat_map.side else p / 2)


def _noise_after_blur(stat_map: MeasureMap) -> list[Array | float]:
    """Return the residual SD (T,) at each scale, as a fraction of the unblurred one."""
    if not any(scale.blur for scale in stat_map.scales):
        return [1.0]
    unblurred = Residuals.of(stat_map.tested_values, stat_map.harmonised).squares
    return [
        np.sqrt(np.maximum(scale.residuals.squares / unblurred, 1e-12))
        if scale.blur and scale.residuals
        else 1.0
        for scale in stat_map.scales
    ]


def _shifted(z: Array, df: Array, shift: Array) -> Array:
    """Return the z-scores (N,) after `shift` (N, D) is added to the t-scores behind `z` (N,).

    t and z are converted by Wallace's (1959) relation, z² = (df − ½) log(1 + t² / df).
    """
    t = shift.copy()
    df = np.maximum(df, 1)
    t[:, 0] += np.sign(z) * np.sqrt(df * np.expm1(z**2 / (df - 0.5)))
    magnitude = np.sqrt((df - 0.5) * np.log1p(np.vecdot(t, t) / df))
    return magnitude * np.sign(t[:, 0]) if shift.shape[1] == 1 else magnitude
