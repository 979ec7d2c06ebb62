"""One linear model at many points, where any participant may be missing at any point.

With one value per point the test is Student's or Welch's t. With two, it is Hotelling's T², or
its unequal-variance form with the degrees of freedom of Krishnamoorthy and Yu (2004).
Several effects at once take Wilks's F if variances are equal, and otherwise that same form.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.estimate import independent
from wmdrift.statistics.least_squares import Observations
from wmdrift.statistics.marginal import clustered, traces

CONFIDENCE = 0.95
_ROOM = 2e7  # numbers that a fit may hold at once


class Tests(NamedTuple):
    """Each (M,), NaN where untestable. For several values or effects, sizes are lengths."""

    effect: Array
    effect_low: Array
    effect_high: Array
    d: Array  # the effect in residual standard deviations
    d_error: Array  # the effect's standard error, likewise
    t: Array
    df: Array
    n: Array
    p: Array
    r: Array  # the partial correlation, for an effect that has a sign

    def only(self, testable: Array) -> "Tests":
        """Keep the results at some points (M,), and `n` at all."""
        return Tests(*(np.where(testable, part, np.nan) for part in self))._replace(n=self.n)


def run_tests(values: Array, contrast: Contrast, welch: bool = False, side: int = 0) -> Tests:
    """Test a contrast on values (K, M, D + C), whose last C are the contrast's maps.

    With a `side`, the p of an effect that has a sign is one-sided. Intervals are two-sided.
    """
    width = (contrast.weights.shape[1] + len(contrast.maps)) ** (2 if contrast.repeats else 1)
    pieces = min(math.ceil(values.size * width / _ROOM), values.shape[1])
    parts = (Observations.of(a, len(contrast.maps)) for a in np.array_split(values, pieces, axis=1))
    return joined(_run(part, contrast, welch, side) for part in parts)


def joined(parts: Iterable[Tests]) -> Tests:
    return Tests(*map(np.concatenate, zip(*parts, strict=True)))


def _run(observations: Observations, contrast: Contrast, welch: bool, side: int) -> Tests:
    y, _, present = observations
    fit = (clustered if contrast.repeats else independent)(observations, contrast, welch)
    effect, count, size = fit.effect, present.sum(axis=1), fit.effect.shape[1]
    total, (spread, free) = sum(part for part, _ in fit.parts), fit.spread
    level = np.sum(y**2, axis=(1, 2)) / np.maximum(count, 1) * fit.gain
    # The variance must be above single precision's rounding.
    testable = fit.testable & (np.linalg.eigvalsh(total)[:, 0] > 1e-13 * level)
    precision = np.linalg.inv(np.where(testable[:, None, None], total, np.eye(size)))
    signed = contrast.signed(size)

    with np.errstate(all="ignore"):
        df = (size + size**2) / sum(traces(part @ precision) / dof for part, dof in fit.parts)
        square = np.einsum("ma,mab,mb->m", effect, precision, effect)
        if len(contrast.weights) > 1 and not (welch or contrast.repeats):
            f, df2 = _wilks(effect, precision, free, y.shape[1])
            to_f = np.where(square > 0, f / square, 1 / size)
        else:
            df2 = df - size + 1
            to_f = df2 / (df * size)
        df2 = np.where(testable & (df2 > 0.5), df2, np.nan)
        length = effect[:, 0] if signed else np.linalg.norm(effect, axis=1)
        along = np.where(length[:, None] != 0, effect / length[:, None], np.eye(size)[0])
        error = np.sqrt(np.einsum("ma,mab,mb->m", along, total, along))
        distinct, which = np.unique(df2.round(9), return_inverse=True)
        margin = error * np.sqrt(special.fdtri(size, distinct, CONFIDENCE)[which] / to_f)
        ways = along.reshape(len(y), -1, y.shape[1])
        sd = np.sqrt(np.einsum("mqa,mab,mqb->m", ways, spread, ways))
        d, least = length / sd, -np.inf if signed else 0.0
        t = np.sign(length) * np.sqrt(to_f * square if contrast.f_test else square)
        one_sided = signed and side
        p = special.stdtr(df2, -side * t) if one_sided else special.fdtrc(size, df2, to_f * square)
        # A correlation is a matter of least squares, whatever variances the test allows for.
        plain_t, dof = (t, df) if contrast.repeats else (d / np.sqrt(fit.gain), free)
        r = plain_t / np.sqrt(plain_t**2 + dof)
        tests = Tests(
            length, np.maximum(length - margin, least), length + margin,
            d, error / sd, t, df2 if contrast.f_test else df, count, p,
            np.where(signed and not contrast.one_sample, r, np.nan),
        )  # fmt: skip
    return tests.only(np.isfinite(df2))


def _wilks(effect: Array, precision: Array, dof: Array, values: int) -> tuple[Array, Array]:
    """Return F (M,) and its second degrees of freedom, which are exact for one value or two."""
    count = effect.shape[1] // values
    scaled = np.einsum("mab,mb->ma", precision, effect).reshape(-1, count, values)
    ratio = scaled.mT @ effect.reshape(-1, count, values) / dof[:, None, None]
    growth, left = np.linalg.det(np.eye(values) + ratio) ** (1 / values), dof - values + 1
    return (growth - 1).clip(0) * left / count, values * left
