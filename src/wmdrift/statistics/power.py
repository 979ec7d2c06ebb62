"""The smallest change that a study would find, from its own spread, design and correction.

Each trial takes the map of one permutation, in which nothing is true, and shifts it in a ball by
what a change would add to t there. The change grows after a miss and shrinks after a find, in
steps that balance at the wanted power (Kaernbach 1991, Perception & Psychophysics 49:227).
"""

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.statistics.inference import Family
from wmdrift.statistics.options import POWER

_TRIALS = 200


def detectable(family: Family, radius: float) -> float:
    """Return the effect, over a ball of `radius` mm, of which 80% of studies find some point.

    It is in the unit of the test's `effect`, and NaN if no effect would be enough.
    """
    if not family.tested.any():
        return np.nan
    options, tested = family.options, family.tested
    df, effects = family.tests.df[tested], len(family.contrast.weights)
    points = np.vstack([found.template for found in family.regions])[tested]
    with np.errstate(invalid="ignore"):
        error = np.abs(family.tests.effect / family.tests.t)[tested] / np.sqrt(effects)
    error = np.nan_to_num(error, nan=np.inf)
    dimensions, critical = effects * (1 + (family.measure == "axis")), np.inf
    (batch,) = family.shuffled(_TRIALS + 1)
    signed = family.contrast.signed(dimensions)
    true, *maps = batch.maps[batch.rows] * (batch.signs[:, None] if signed else 1)
    if options.permutes:
        repeats = np.mean([np.abs(abs(one) - abs(true)).max() < 1e-3 for one in maps])
        if repeats > options.alpha:
            return np.nan
        critical = np.quantile(batch.largest(family.enhance)[1:], 1 - options.alpha)

    def finds(z: Array, ball: Array) -> bool:
        if options.permutes:
            return bool(family.enhance(z)[ball].max() > critical)
        q = family.discoveries(special.chdtrc(dimensions, z.astype(float) ** 2))
        return bool(q[ball].min() <= options.alpha)

    rng, tree = np.random.default_rng(options.seed), cKDTree(points)
    sizes = [np.log(5 * np.median(error))]
    for trial, z in enumerate(maps):
        ball = tree.query_ball_point(rng.choice(points), radius)
        way = rng.normal(size=dimensions)
        shift = np.outer(np.exp(sizes[-1]) / error[ball], way / np.linalg.norm(way))
        z[ball] = _shifted(z[ball], df[ball], shift)
        sizes.append(sizes[-1] + (POWER - finds(z, ball)) * 2 / (3 + trial) ** 0.6)
    return float(np.exp(np.mean(sizes[_TRIALS // 4 :])))


def _shifted(z: Array, df: Array, shift: Array) -> Array:
    """Add `shift` (N, D) to the t-scores behind z-scores (N,), by Wallace's (1959) relation."""
    moved, df = shift.copy(), np.maximum(df, 1)
    moved[:, 0] += np.sign(z) * np.sqrt(df * np.expm1(z**2 / (df - 0.5)))
    size = np.sqrt((df - 0.5) * np.log1p(np.vecdot(moved, moved) / df))
    return size * np.sign(moved[:, 0]) if shift.shape[1] == 1 else size
