"""This module weighs scans by their variance, which is estimated from all the points together.

Patients vary more than controls, and some sites or scans are noisier than others. A permutation
treats all scans as alike, so it then finds false differences. Divided by their own SD, the scans
are nearly alike again.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import Blocks, LeastSquares, Observations

_SAMPLE_POINTS = 2000  # are enough to estimate a scan's variance
_MAX_SAMPLE_VALUES = 5_000_000  # a large cohort is sampled at fewer points, to fit in memory
_MIN_SAMPLE_POINTS = 250
_SAMPLE_SCANS = 100  # are enough to estimate how many of the sampled points are independent
_ITERATIONS = 3
_MIN_VARIANCE = 0.1  # of the median, so that no scan counts for more than ten others
# The usual empirical Bayes factor is multiplied by this, so that similar scans mostly get the same
# weight.
_SHRINKAGE = 1.3


def sampling_step(scans: int, points: int) -> int:
    """Return n, such that every nth of the points is enough to estimate the scans' weights."""
    sample_size = min(_SAMPLE_POINTS, max(_MAX_SAMPLE_VALUES // scans, _MIN_SAMPLE_POINTS))
    return points // sample_size + 1


def sample(blocks: Blocks, points: int, covariates: int) -> Observations:
    """Return the observations at evenly spaced points, from which weights are estimated.

    `blocks` yields values (K, m, D + C) at so many `points` in all, of which C are `covariates`.
    """
    start = 0
    parts = []
    for values in blocks():
        step = sampling_step(len(values), points)
        parts.append(values[:, -start % step :: step].copy())
        start += values.shape[1]
    return Observations.of(np.hstack(parts), covariates)


@dataclass(frozen=True, eq=False)
class ScaledResiduals:
    """These are the `residuals` (N, K) of a weighted fit, with a variance of one in each of N rows.

    A row is one value at one point. `expected_squares` (K,) is the sum of squares that each scan
    would have if its weight were right: its number of values, reduced by its leverage.
    """

    residuals: Array
    expected_squares: Array

    @classmethod
    def of(
        cls, observations: Observations, design_matrix: Array, weights: Array
    ) -> "ScaledResiduals":
        """Fit a design matrix (K, P) with the scans' `weights` (K,), and scale the residuals."""
        model = LeastSquares(design_matrix, observations, scan_weights=weights)
        residuals = model.fit(observations.y)[1]
        dof = model.residual_dof[:, None, None]
        squares = np.sum(residuals**2, axis=2, keepdims=True)
        usable = (dof > 0) & (squares > 1e-13 * np.sum(observations.y**2, axis=2, keepdims=True))
        scaled = residuals * np.sqrt(usable * dof / np.where(usable, squares, 1))
        scan_dof = (model.present - np.sum(model.basis**2, axis=1))[model.pattern]
        return cls(scaled.reshape(-1, len(weights)), usable.sum(axis=(1, 2)) @ scan_dof)

    def independent_points(self, leverage: Array) -> float:
        """Estimate how many independent points the residuals are worth.

        Two scans' residuals are correlated only through the fit's hat matrix `leverage` (K, K).
        What their observed correlation adds by chance has a variance of one over the number of
        independent points.
        """
        residuals = self.residuals[:, : len(leverage)]
        observed = _correlation(residuals.T @ residuals)
        expected = _correlation(np.eye(len(leverage)) - leverage)
        off_diagonal = ~np.eye(len(leverage), dtype=bool)
        chance_variance = max(np.mean((observed - expected)[off_diagonal] ** 2), 1e-9)
        return float(np.clip(1 / chance_variance, 1, len(residuals)))

    def inflation(self, x: Array, leverage: Array) -> Array:
        """Return by what factor (R,) the weights understate the variance of R effects.

        `x` (R, K, Q) are the effects' whitened, orthonormal regressors, and `leverage` (K,) is that
        of the confounds. The factor is the sandwich variance HC2 over the usual variance, both from
        the residuals of the full model, and each summed over the points.
        """
        value_count = self.expected_squares / np.maximum(1 - leverage, 1e-6)
        residuals = self.residuals / np.sqrt(np.maximum(value_count, 1))
        effects = np.einsum("nk,rkq->rnq", residuals, x, optimize=True)
        crossed = np.einsum("nk,rnq->rkq", residuals, effects, optimize=True)
        # Each scan's sum of squares (R, K), once the effects are taken out of the residuals too.
        change = np.vecdot(x @ (effects.mT @ effects) - 2 * crossed, x)
        squares = np.sum(residuals**2, axis=0) + change
        effect_leverage = np.vecdot(x, x)
        scan_dof = np.maximum(1 - leverage - effect_leverage, 1e-6) * (value_count > 0)
        variance = squares / np.maximum(scan_dof, 1e-6)
        pooled_variance = squares.sum(axis=1) / scan_dof.sum(axis=1)
        return np.maximum(
            np.vecdot(effect_leverage, variance) / x.shape[2] / np.maximum(pooled_variance, 1e-30),
            0.05,
        )


def _correlation(covariance: Array) -> Array:
    """Return the correlation matrix of a covariance matrix."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
    return covariance / np.outer(sd, sd)


def weights_of(
    units: Array, observations: Observations, design_matrix: Array, prior: Array | None = None
) -> Array:
    """Return the scans' weights (K,), which are equal within `units` (K,), such as sites.

    A weight is the inverse of a unit's mean residual variance. Its logarithm is shrunk towards the
    `prior` weights (K,), or equal ones, as far as chance could explain the difference, but by one
    standard error at most (Efron and Morris 1972, J Am Stat Assoc 67:130). The weights are scaled
    so that the scans' variances have a mean of one.
    """
    prior_variance = np.ones(units.max() + 1)
    prior_variance[units] = 1 if prior is None else 1 / prior
    variance = prior_variance
    for _ in range(_ITERATIONS):
        weights = 1 / variance[units]
        scaled = ScaledResiduals.of(observations, design_matrix, weights)
        squares = np.bincount(units, np.sum(scaled.residuals**2, 0))
        expected_squares = np.bincount(units, scaled.expected_squares)
        has_residuals = expected_squares > 1e-6 * max(expected_squares.max(), 1)
        if not has_residuals.any():
            return np.ones(len(units))
        # This is each unit's variance relative to its prior.
        ratio = variance / prior_variance * squares / np.where(has_residuals, expected_squares, 1)
        log_ratio = np.log(np.maximum(ratio, 1e-30))
        log_ratio = log_ratio - np.median(log_ratio[has_residuals])
        log_ratio = np.maximum(log_ratio, np.log(_MIN_VARIANCE)) * has_residuals
        whitened = design_matrix * np.sqrt(weights)[:, None]
        leverage = whitened[:_SAMPLE_SCANS] @ np.linalg.pinv(whitened)[:, :_SAMPLE_SCANS]
        points = scaled.independent_points(leverage)
        # The log of a χ² variable with ν degrees of freedom has the variance ψ₁(ν / 2).
        noise = special.polygamma(1, np.maximum(points * np.bincount(units), 1) / 2)
        observed = max(log_ratio[has_residuals].var(), 1e-30)
        shrinkage = min(_SHRINKAGE * noise[has_residuals].mean() / observed, 1)
        correction = np.clip(shrinkage * log_ratio, -np.sqrt(noise), np.sqrt(noise))
        variance = prior_variance * np.exp(log_ratio - correction)
    return variance[units].mean() / variance[units]


def by_site(contrast: Contrast, observations: Observations) -> Contrast:
    """Return the contrast with its scans weighted by site, from the full model's residuals."""
    assert contrast.sites is not None
    weights = weights_of(contrast.sites, observations, contrast.design_matrix)
    return replace(contrast, scan_weights=weights)


def by_scan(contrast: Contrast, observations: Observations) -> tuple[Contrast, ScaledResiduals]:
    """Return the contrast with a weight for each scan, and its null model's scaled residuals.

    The weights come from the residuals under the null hypothesis, which no permutation changes.
    Where the scans are exchangeable, the permutation test therefore stays exact. Repeated scans
    share their person's weight. Any weights that the contrast already has serve as the prior.
    """
    units = np.arange(len(contrast.ids)) if contrast.person is None else contrast.person
    weights = weights_of(units, observations, contrast.confounds, contrast.scan_weights)
    scaled_residuals = ScaledResiduals.of(observations, contrast.confounds, weights)
    return replace(contrast, scan_weights=weights), scaled_residuals
