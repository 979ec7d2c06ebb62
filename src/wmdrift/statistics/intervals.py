"""This module computes the confidence interval of d, from the noncentral t distribution."""

import numpy as np
from scipy import special

from wmdrift.core.arrays import Array
from wmdrift.statistics.linear import CONFIDENCE, Tests

_SECANT_STEPS = 4
_NODES = 400  # values of t, between which the points that share their dof are interpolated


def interval_of_d(tests: Tests, signed: bool) -> tuple[Array, Array]:
    """Return the lower and upper ends (M,) of the 95% interval of the standardised effect d.

    The interval excludes zero exactly where the two-sided p is under 5% (Steiger and Fouladi 1997).
    An effect with no sign is a length, whose lower end comes from the t that has the same p.
    """
    tail = (1 - CONFIDENCE) / 2
    with np.errstate(all="ignore"):
        t = tests.d / tests.d_error
        high = noncentrality(t, tests.df, tail) * tests.d_error
        if signed:
            return noncentrality(t, tests.df, 1 - tail) * tests.d_error, high
        t = -special.stdtrit(tests.df, np.maximum(tests.p, 1e-100) / 2)
        low = noncentrality(t, tests.df, 1 - tail).clip(0) * tests.d / np.maximum(t, 1)
    return low, high


def noncentrality(t: Array, df: Array, probability: float) -> Array:
    """Return the noncentrality (M,) for which the t distribution has P(T ≤ t) = `probability`.

    The noncentrality is smooth in t. So where many points have the same degrees of freedom, it is
    solved for at a few values of t, and read from a cubic spline through those.
    """
    value = np.full(len(t), np.nan)
    pending = np.isfinite(t * df)
    rounded = df.round(6)
    distinct, counts = np.unique(rounded[pending], return_counts=True)
    for dof in distinct[counts > 2 * _NODES]:
        from scipy.interpolate import CubicSpline  # small regions need not import it

        members = pending & (rounded == dof)
        arcsinh_t = np.arcsinh(t[members])
        nodes = np.linspace(arcsinh_t.min() - 0.01, arcsinh_t.max() + 0.01, _NODES)
        at_nodes = _solve_noncentrality(np.sinh(nodes), np.full(_NODES, dof), probability)
        if np.isfinite(at_nodes).all():
            value[members] = CubicSpline(nodes, at_nodes)(arcsinh_t)
            pending[members] = False
    value[pending] = _solve_noncentrality(t[pending], df[pending], probability)
    return value


def _solve_noncentrality(t: Array, df: Array, probability: float) -> Array:
    """Solve P(T ≤ t) = `probability` for the noncentrality, at each t.

    As a z-score, the probability is nearly linear in the noncentrality, so a few secant steps find
    it. They are several times as quick as SciPy's own inverse, which is used where they fail.
    """

    def z_error(value: Array) -> Array:
        return special.ndtri(special.nctdtr(df, value, t)) - special.ndtri(probability)

    slope = -1 / np.sqrt(1 + t**2 / (2 * df))
    value = t * (1 - 1 / (4 * df)) + special.ndtri(probability) / slope
    error = z_error(value)
    for _ in range(_SECANT_STEPS - 1):
        step = -error / slope
        value = value + step
        previous_error = error
        error = z_error(value)
        slope = np.divide(error - previous_error, step, out=slope, where=np.abs(step) > 1e-9)
    value -= error / slope
    failed = np.isfinite(t * df) & ~(np.abs(error) < 1e-3)
    value[failed] = special.nctdtrinc(df[failed], probability, t[failed])
    return value
