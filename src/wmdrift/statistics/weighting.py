"""Weighing scans by how much they vary, which all the points together can tell.

Patients vary more than controls, and some sites or scans are noisier than others. A permutation
treats all scans as alike, so it then finds false differences. Divided by their own spread, the
scans are nearly alike again.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import Blocks, LeastSquares, Observations

_POINTS = 2000  # are enough to tell a scan's spread
_VALUES, _LEAST_POINTS = 5_000_000, 250  # a large cohort has fewer of them, to fit in memory
_SCANS = 100  # are enough to tell how many of those points are independent
_ROUNDS = 3
_LEAST_VARIANCE = 0.1  # of the median, so that no scan counts for more than ten others
_SHRINKAGE = (
    1.3  # times the usual empirical Bayes factor, so that like scans mostly get like weights
)


def sampling_step(scans: int, points: int) -> int:
    """Return n, such that every nth of the points is enough to estimate the scans' weights."""
    return points // min(_POINTS, max(_VALUES // scans, _LEAST_POINTS)) + 1


def sample(blocks: Blocks, points: int, covariates: int) -> Observations:
    """Take evenly spread ones among so many `points`, for estimating weights."""
    start, parts = 0, []
    for values in blocks():
        step = sampling_step(len(values), points)
        parts.append(values[:, -start % step :: step].copy())
        start += values.shape[1]
    return Observations.of(np.hstack(parts), covariates)


@dataclass(frozen=True, eq=False)
class Spread:
    """The `residuals` (N, K) of a weighted fit, scaled to a variance of one at each of N points.

    `free` (K,) is the sum of squares that each scan would have if its weight were right, which is
    less than its number of values by its leverage.
    """

    residuals: Array
    free: Array

    @classmethod
    def of(cls, observations: Observations, design_matrix: Array, weights: Array) -> "Spread":
        model = LeastSquares(design_matrix, observations, scan_weights=weights)
        residuals, dof = model.fit(observations.y)[1], model.residual_dof[:, None, None]
        squares = np.sum(residuals**2, axis=2, keepdims=True)
        usable = (dof > 0) & (squares > 1e-13 * np.sum(observations.y**2, axis=2, keepdims=True))
        scaled = residuals * np.sqrt(usable * dof / np.where(usable, squares, 1))
        free = (model.present - np.sum(model.basis**2, axis=1))[model.pattern]
        return cls(scaled.reshape(-1, len(weights)), usable.sum(axis=(1, 2)) @ free)

    def independent_points(self, leverage: Array) -> float:
        """Estimate how many independent points the residuals are worth.

        Two scans' residuals are correlated by the fit's `leverage` (K, K) alone. The chance part
        of their correlation has a variance of one over that number.
        """
        residuals = self.residuals[:, : len(leverage)]
        observed, expected = map(
            _correlation, (residuals.T @ residuals, np.eye(len(leverage)) - leverage)
        )
        others = ~np.eye(len(leverage), dtype=bool)
        return float(
            np.clip(1 / max(np.mean((observed - expected)[others] ** 2), 1e-9), 1, len(residuals))
        )

    def inflation(self, x: Array, leverage: Array) -> Array:
        """Return by what factor (R,) the weights understate the variance of R effects.

        `x` (R, K, Q) are their whitened, orthonormal regressors, and `leverage` (K,) is that of the
        covariates. The factor is the sandwich variance HC2 over the usual one, both from the
        residuals of the full model, and each summed over the points.
        """
        count = self.free / np.maximum(1 - leverage, 1e-6)
        residuals = self.residuals / np.sqrt(np.maximum(count, 1))
        effects = np.einsum("nk,rkq->rnq", residuals, x, optimize=True)
        crossed = np.einsum("nk,rnq->rkq", residuals, effects, optimize=True)
        squares = np.sum(residuals**2, axis=0) + np.vecdot(
            x @ (effects.mT @ effects) - 2 * crossed, x
        )
        own = np.vecdot(x, x)
        free = np.maximum(1 - leverage - own, 1e-6) * (count > 0)
        variance = squares / np.maximum(free, 1e-6)
        usual = squares.sum(axis=1) / free.sum(axis=1)
        return np.maximum(np.vecdot(own, variance) / x.shape[2] / np.maximum(usual, 1e-30), 0.05)


def _correlation(covariance: Array) -> Array:
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
    return covariance / np.outer(sd, sd)


def weights_of(
    units: Array, observations: Observations, design_matrix: Array, prior: Array | None = None
) -> Array:
    """Return the scans' weights (K,), which are equal within `units` (K,), such as sites.

    A weight is the inverse of a unit's mean residual variance. Its logarithm is shrunk towards
    the `prior` weights (K,), or equal ones, as far as chance could explain the gap, but by one
    standard error at most (Efron and Morris 1972, J Am Stat Assoc 67:130). The variances have a
    mean of one.
    """
    expected = np.ones(units.max() + 1)
    expected[units] = 1 if prior is None else 1 / prior
    variance = expected
    for _ in range(_ROUNDS):
        weights = 1 / variance[units]
        spread = Spread.of(observations, design_matrix, weights)
        squares, free = (
            np.bincount(units, a) for a in (np.sum(spread.residuals**2, 0), spread.free)
        )
        known = free > 1e-6 * max(free.max(), 1)
        if not known.any():
            return np.ones(len(units))
        logs = np.log(np.maximum(variance / expected * squares / np.where(known, free, 1), 1e-30))
        logs = np.maximum(logs - np.median(logs[known]), np.log(_LEAST_VARIANCE)) * known
        white = design_matrix * np.sqrt(weights)[:, None]
        points = spread.independent_points(white[:_SCANS] @ np.linalg.pinv(white)[:, :_SCANS])
        noise = special.polygamma(1, np.maximum(points * np.bincount(units), 1) / 2)
        share = min(_SHRINKAGE * noise[known].mean() / max(logs[known].var(), 1e-30), 1)
        variance = expected * np.exp(logs - np.clip(share * logs, -np.sqrt(noise), np.sqrt(noise)))
    return variance[units].mean() / variance[units]


def by_site(contrast: Contrast, observations: Observations) -> Contrast:
    """Weigh the scans of each site that is harmonised, by the residuals of the full model."""
    assert contrast.sites is not None
    weights = weights_of(contrast.sites, observations, contrast.design_matrix)
    return replace(contrast, scan_weights=weights)


def by_scan(contrast: Contrast, observations: Observations) -> tuple[Contrast, Spread]:
    """Weigh each scan by its residuals under the null hypothesis, which no permutation changes.

    Where the scans are exchangeable, the permutation test therefore stays exact. Repeated scans
    share their person's weight. Any weights that the contrast has already are the prior ones.
    """
    units = np.arange(len(contrast.ids)) if contrast.person is None else contrast.person
    weights = weights_of(units, observations, contrast.nuisance, contrast.scan_weights)
    spread = Spread.of(observations, contrast.nuisance, weights)
    return replace(contrast, scan_weights=weights), spread
