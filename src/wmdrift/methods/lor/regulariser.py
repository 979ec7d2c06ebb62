"""The regulariser penalises an uneven lattice of control points (section 3.6)."""

import numpy as np

from wmdrift.core.arrays import Array


def roughness(coefficients: Array) -> tuple[float, Array]:
    """Return ½ Σ ‖cᵢ − mean of its neighbours‖² (equation 3.20), and its gradient (3.22)."""
    count = _neighbour_sum(np.ones((1, *coefficients.shape[1:])))
    deviation = coefficients - _neighbour_sum(coefficients) / count
    return float(np.vdot(deviation, deviation) / 2), deviation - _neighbour_sum(deviation / count)


def _neighbour_sum(values: Array) -> Array:
    """Return the sum of each control point's up to six neighbours, for values (C, X, Y, Z)."""
    total = np.zeros_like(values)
    for axis in (1, 2, 3):
        destination, source = total.swapaxes(0, axis), values.swapaxes(0, axis)
        destination[1:] += source[:-1]
        destination[:-1] += source[1:]
    return total
