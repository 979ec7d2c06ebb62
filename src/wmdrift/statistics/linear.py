"""This module tests a contrast at many points, where any participant may be missing at any point.

With one value per point the test is Student's or Welch's t. With two, it is Hotelling's T², or its
unequal-variance form with the degrees of freedom of Krishnamoorthy and Yu (2004). Several effects
at once take Wilks's F if variances are equal, and otherwise that same unequal-variance form.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.estimate import fit_independent
from wmdrift.statistics.least_squares import Observations
from wmdrift.statistics.marginal import fit_clustered, trace_terms

CONFIDENCE = 0.95
_MAX_FIT_SIZE = 2e7  # numbers that a fit may hold in memory at once


class Tests(NamedTuple):
    """These are the uncorrected results (M,) of one contrast, with NaN at untestable points.

    For several values or effects, `effect` and `d` are the lengths of vectors, and have no sign.
    """

    effect: Array
    effect_low: Array
    effect_high: Array
    d: Array  # the effect in residual standard deviations
    d_error: Array  # the effect's standard error, in the same unit
    t: Array
    df: Array
    n: Array
    p: Array
    r: Array  # the partial correlation, for an effect that has a sign

    def only(self, testable: Array) -> "Tests":
        """Return the results with NaN outside the mask `testable` (M,), except in `n`."""
        masked = Tests(*(np.where(testable, column, np.nan) for column in self))
        return masked._replace(n=self.n)


def run_tests(values: Array, contrast: Contrast, welch: bool = False, side: int = 0) -> Tests:
    """Test a contrast on values (K, M, D + C), whose last C are the contrast's covariate maps.

    With a `side` of −1 or 1, the p of an effect that has a sign is one-sided. Intervals are always
    two-sided.
    """
    regressors = contrast.weights.shape[1] + len(contrast.maps)
    numbers_per_value = regressors**2 if contrast.repeats else regressors
    block_count = min(math.ceil(values.size * numbers_per_value / _MAX_FIT_SIZE), values.shape[1])
    return concatenate_tests(
        _test_block(Observations.of(block, len(contrast.maps)), contrast, welch, side)
        for block in np.array_split(values, block_count, axis=1)
    )


def concatenate_tests(parts: Iterable[Tests]) -> Tests:
    """Concatenate the results of successive runs of points."""
    return Tests(*map(np.concatenate, zip(*parts, strict=True)))


def _test_block(observations: Observations, contrast: Contrast, welch: bool, side: int) -> Tests:
    """Test a contrast at a block of points, by the Wald statistic eᵀ Σ⁻¹ e of its effect e."""
    y, _, present = observations
    fit = fit_clustered if contrast.repeats else fit_independent
    estimate = fit(observations, contrast, welch)
    effect = estimate.effect
    size = effect.shape[1]
    scan_count = present.sum(axis=1)
    covariance = sum(part for part, _ in estimate.variance_parts)
    residual_covariance, residual_dof = estimate.residual_variance
    # The variance must be above single precision's rounding.
    magnitude = np.sum(y**2, axis=(1, 2)) / np.maximum(scan_count, 1) * estimate.unscaled_variance
    testable = estimate.testable & (np.linalg.eigvalsh(covariance)[:, 0] > 1e-13 * magnitude)
    precision = np.linalg.inv(np.where(testable[:, None, None], covariance, np.eye(size)))
    signed = contrast.signed(size)

    with np.errstate(all="ignore"):
        # These are Krishnamoorthy and Yu's degrees of freedom, and Welch's for a single effect.
        df = (size + size**2) / sum(
            trace_terms(part @ precision) / dof for part, dof in estimate.variance_parts
        )
        wald = np.einsum("ma,mab,mb->m", effect, precision, effect)
        # The Wald statistic times `to_f` follows an F distribution with `size` and `df2` dof.
        if len(contrast.weights) > 1 and not (welch or contrast.repeats):
            f, df2 = _wilks(effect, precision, residual_dof, y.shape[1])
            to_f = np.where(wald > 0, f / wald, 1 / size)
        else:
            df2 = df - size + 1
            to_f = df2 / (df * size)
        df2 = np.where(testable & (df2 > 0.5), df2, np.nan)

        # The standard error and the residual SD are taken along the direction of the effect.
        length = effect[:, 0] if signed else np.linalg.norm(effect, axis=1)
        direction = np.where(length[:, None] != 0, effect / length[:, None], np.eye(size)[0])
        error = np.sqrt(np.einsum("ma,mab,mb->m", direction, covariance, direction))
        distinct_df2, df2_index = np.unique(df2.round(9), return_inverse=True)
        critical_f = special.fdtri(size, distinct_df2, CONFIDENCE)[df2_index]
        margin = error * np.sqrt(critical_f / to_f)
        by_effect = direction.reshape(len(y), -1, y.shape[1])  # (M, Q, D)
        sd = np.sqrt(np.einsum("mqa,mab,mqb->m", by_effect, residual_covariance, by_effect))
        d = length / sd

        t = np.sign(length) * np.sqrt(to_f * wald if contrast.f_test else wald)
        if signed and side:
            p = special.stdtr(df2, -side * t)
        else:
            p = special.fdtrc(size, df2, to_f * wald)
        if contrast.repeats:
            r = t / np.sqrt(t**2 + df)
        else:
            # A correlation is a matter of least squares, whatever variances the test allows for.
            pooled_t = d / np.sqrt(estimate.unscaled_variance)
            r = pooled_t / np.sqrt(pooled_t**2 + residual_dof)
        tests = Tests(
            effect=length,
            effect_low=np.maximum(length - margin, -np.inf if signed else 0.0),
            effect_high=length + margin,
            d=d,
            d_error=error / sd,
            t=t,
            df=df2 if contrast.f_test else df,
            n=scan_count,
            p=p,
            r=np.where(signed and not contrast.one_sample, r, np.nan),
        )
    return tests.only(np.isfinite(df2))


def _wilks(effect: Array, precision: Array, dof: Array, dimensions: int) -> tuple[Array, Array]:
    """Return the F (M,) of Wilks's Λ and its denominator's degrees of freedom (M,).

    With Q effects on D `dimensions`, F = (Λ^(−1/D) − 1) (dof − D + 1) / Q. It is exact for D of one
    or two.
    """
    effect_count = effect.shape[1] // dimensions
    scaled = np.einsum("mab,mb->ma", precision, effect).reshape(-1, effect_count, dimensions)
    ratio = scaled.mT @ effect.reshape(-1, effect_count, dimensions) / dof[:, None, None]
    inverse_lambda_root = np.linalg.det(np.eye(dimensions) + ratio) ** (1 / dimensions)
    error_dof = dof - dimensions + 1
    return (inverse_lambda_root - 1).clip(0) * error_dof / effect_count, dimensions * error_dof
