"""The smallest change that a study would find, from its own spread, design and correction.

Each trial takes the map of one permutation, in which nothing is true, and shifts it in a ball by
what a change would add to t there. The change grows after a miss and shrinks after a find, in
steps that balance at the wanted power (Kaernbach 1991, Perception & Psychophysics 49:227).
"""

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.statistics.inference import Family, Scale
from wmdrift.statistics.options import POWER
from wmdrift.statistics.permutation import weighed
from wmdrift.statistics.scales import Residuals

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
    dimensions, scales = family.dimensions, list(family.scales())
    batches = [next(scale.shuffled(_TRIALS + 1)) for scale in scales]
    maps = [one.maps[one.rows] * (one.signs[:, None] if family.signed else 1) for one in batches]
    if options.permutes:
        true, *others = np.abs(maps[0])
        if np.mean([np.abs(one - true).max() < 1e-3 for one in others]) > options.alpha:
            return np.nan
        pairs = zip(batches, scales, strict=True)
        units, null = weighed([one.largest(scale.score)[1:] for one, scale in pairs], options.alpha)
        critical = units * np.quantile(null, 1 - options.alpha)
    errors = [error * _noise_left(scale) for scale in scales]

    def finds(n: int, z: Array, ball: Array, change: Array) -> bool:
        """Say whether the nth scale finds a `change` (D,) that is added to its map in a ball."""
        share, shifted = np.zeros(len(z), np.float32), z.copy()
        share[ball] = 1
        share = blur(share) if (blur := scales[n].blur) else share
        near = np.flatnonzero(share)
        shifted[near] = _shifted(z[near], df[near], np.outer(share[near] / errors[n][near], change))
        if options.permutes:
            return bool(scales[n].score(shifted, z)[ball].max() > critical[n])
        q = family.discoveries(special.chdtrc(dimensions, shifted.astype(float) ** 2))
        return bool(q[ball].min() <= options.alpha)

    rng, tree = np.random.default_rng(options.seed), cKDTree(points)
    sizes = [np.log(5 * np.median(error))]
    for trial in range(_TRIALS):
        ball, way = tree.query_ball_point(rng.choice(points), radius), rng.normal(size=dimensions)
        change = np.exp(sizes[-1]) * way / np.linalg.norm(way)
        found = any(finds(n, own[trial + 1], ball, change) for n, own in enumerate(maps))
        sizes.append(sizes[-1] + (POWER - found) * 2 / (3 + trial) ** 0.6)
    return float(np.exp(np.mean(sizes[_TRIALS // 4 :])))


def _noise_left(scale: Scale) -> Array | float:
    """Return the share (T,) of the values' spread that a scale's blur leaves."""
    if not scale.blur:
        return 1.0
    plain = Residuals.of(scale.family.testable, scale.family.contrast)
    return np.sqrt(np.maximum(scale.residuals.squares / plain.squares, 1e-12))


def _shifted(z: Array, df: Array, shift: Array) -> Array:
    """Add `shift` (N, D) to the t-scores behind z-scores (N,), by Wallace's (1959) relation."""
    moved, df = shift.copy(), np.maximum(df, 1)
    moved[:, 0] += np.sign(z) * np.sqrt(df * np.expm1(z**2 / (df - 0.5)))
    size = np.sqrt((df - 0.5) * np.log1p(np.vecdot(moved, moved) / df))
    return size * np.sign(moved[:, 0]) if shift.shape[1] == 1 else size
