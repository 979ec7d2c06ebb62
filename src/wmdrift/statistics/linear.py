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
from wmdrift.statistics.estimate import arrange, independent
from wmdrift.statistics.marginal import clustered, traces

CONFIDENCE = 0.95
_ROOM = 2e7  # numbers that the marginal model may hold at once


class Tests(NamedTuple):
    """Each (M,), NaN where untestable. For several values or effects, sizes are lengths."""

    effect: Array
    effect_low: Array
    effect_high: Array
    d: Array  # the effect in residual standard deviations
    d_low: Array
    d_high: Array
    t: Array
    df: Array
    n: Array
    p: Array

    def only(self, testable: Array) -> "Tests":
        """Keep the results at some points (M,), and `n` at all."""
        return Tests(*(np.where(testable, part, np.nan) for part in self))._replace(n=self.n)


def run_tests(values: Array, contrast: Contrast, welch: bool = False) -> Tests:
    """Test a contrast, two-sided, on values (K, M, D)."""
    pieces = math.ceil(values.size * contrast.weights.shape[1] ** 2 / _ROOM)
    parts = np.array_split(values, min(pieces, values.shape[1]) if contrast.repeats else 1, axis=1)
    return joined(_run(part, contrast, welch) for part in parts)


def joined(parts: Iterable[Tests]) -> Tests:
    return Tests(*map(np.concatenate, zip(*parts, strict=True)))


def _run(values: Array, contrast: Contrast, welch: bool) -> Tests:
    y, present = arrange(values)
    fit = (clustered if contrast.repeats else independent)(y, present, contrast, welch)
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
        critical = special.fdtri(size, df2, CONFIDENCE) / to_f
        margin = np.sqrt(critical * np.einsum("ma,mab,mb->m", along, total, along))
        ways = along.reshape(len(y), -1, y.shape[1])
        sd = np.sqrt(np.einsum("mqa,mab,mqb->m", ways, spread, ways))
        d, normal = length / sd, special.ndtri((1 + CONFIDENCE) / 2)
        d_margin = np.hypot(margin / sd, normal * d / np.sqrt(2 * free))
        least = -np.inf if signed else 0.0
        tests = Tests(
            length, np.maximum(length - margin, least), length + margin,
            d, np.maximum(d - d_margin, least), d + d_margin,
            np.sign(length) * np.sqrt(to_f * square if contrast.joint else square),
            df2 if contrast.joint else df, count,
            special.fdtrc(size, df2, to_f * square),
        )  # fmt: skip
    return tests.only(np.isfinite(df2))


def _wilks(effect: Array, precision: Array, dof: Array, values: int) -> tuple[Array, Array]:
    """Return F (M,) and its second degrees of freedom, which are exact for one value or two."""
    count = effect.shape[1] // values
    scaled = np.einsum("mab,mb->ma", precision, effect).reshape(-1, count, values)
    ratio = scaled.mT @ effect.reshape(-1, count, values) / dof[:, None, None]
    growth, left = np.linalg.det(np.eye(values) + ratio) ** (1 / values), dof - values + 1
    return (growth - 1).clip(0) * left / count, values * left
