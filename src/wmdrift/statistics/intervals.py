"""The confidence interval of a standardised effect, from the noncentral t distribution."""

import numpy as np
from scipy import special

from wmdrift.core.arrays import Array
from wmdrift.statistics.linear import CONFIDENCE, Tests

_STEPS = 4
_NODES = 400  # values of t, between which the points that share their dof are interpolated


def interval_of_d(tests: Tests, signed: bool) -> tuple[Array, Array]:
    """Return the ends (M,) of the interval of d, which excludes zero just where a two-sided p is
    under 5% (Steiger and Fouladi 1997).

    An effect with no sign is a length. Its lower end is that of the t which has the same p.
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


def noncentrality(t: Array, df: Array, share: float) -> Array:
    """Return the noncentrality (M,) at which a `share` of the t distribution lies below t.

    It is smooth in t. So where many points have the same degrees of freedom, it is worked out at
    a few values of t, and read from a cubic spline through those.
    """
    value, pending = np.full(len(t), np.nan), np.isfinite(t * df)
    rounded = df.round(6)
    distinct, counts = np.unique(rounded[pending], return_counts=True)
    for dof in distinct[counts > 2 * _NODES]:
        from scipy.interpolate import CubicSpline  # which small regions need not import

        members = pending & (rounded == dof)
        places = np.arcsinh(t[members])
        nodes = np.linspace(places.min() - 0.01, places.max() + 0.01, _NODES)
        known = _solved(np.sinh(nodes), np.full(_NODES, dof), share)
        if np.isfinite(known).all():
            value[members], pending[members] = CubicSpline(nodes, known)(places), False
    value[pending] = _solved(t[pending], df[pending], share)
    return value


def _solved(t: Array, df: Array, share: float) -> Array:
    """Find that noncentrality for each t.

    As a z-score, that share is nearly linear in the noncentrality, so a few secant steps find it.
    They are several times as quick as SciPy's own inverse, which serves where they fail.
    """

    def miss(value: Array) -> Array:
        return special.ndtri(special.nctdtr(df, value, t)) - special.ndtri(share)

    slope = -1 / np.sqrt(1 + t**2 / (2 * df))
    value = t * (1 - 1 / (4 * df)) + special.ndtri(share) / slope
    error = miss(value)
    for _ in range(_STEPS - 1):
        step = -error / slope
        value, last, error = value + step, error, miss(value + step)
        slope = np.divide(error - last, step, out=slope, where=np.abs(step) > 1e-9)
    value -= error / slope
    failed = np.isfinite(t * df) & ~(np.abs(error) < 1e-3)
    value[failed] = special.nctdtrinc(df[failed], share, t[failed])
    return value
