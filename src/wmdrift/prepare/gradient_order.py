"""Test that the directions of a gradient table are in the order of the series' volumes.

In a shell, the log signal of a voxel is nearly a quadratic form in the direction. So the right
table explains most of how the volumes differ, and no other order of its lines explains more.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from wmdrift.core.arrays import Array

_MIN_DIRECTIONS = 8  # a quadratic form fits any six, and says little of seven
# Limits on the share of the misfit that another order removes. Sound series reach 0.04.
DOUBTFUL_GAIN = 0.1
WRONG_GAIN = 0.2
_MIN_VOXELS = 500
_MIN_CONTRAST = 0.01  # the SD in log signal, below which there is no anisotropy to judge by


class Reordering(NamedTuple):
    """The shares of the variance that a table explains `as_listed`, and in its `best` order.

    `moved` holds the indices of the volumes that get another line in that order.
    """

    as_listed: float
    best: float
    moved: Array

    @property
    def gain(self) -> float:
        """The share of the misfit that the best order removes."""
        return (self.best - self.as_listed) / max(1 - self.as_listed, 0.05)


def best_order(log_signal: Array, bmatrix: Array) -> Reordering | None:
    """Find the order of one shell's b-matrices (V, 6) that best explains its log signal (N, V).

    The share explained is trace(P C) / V, where C is the correlation between volumes, and P
    projects onto the quadratic forms of the directions, less their mean. The best pair of lines is
    swapped while that share grows. Return None if there are too few data, or too little anisotropy,
    to tell.
    """
    count = len(bmatrix)
    if count < _MIN_DIRECTIONS or len(log_signal) < _MIN_VOXELS:
        return None
    contrast = log_signal - np.median(log_signal, axis=0)
    contrast -= contrast.mean(axis=1, keepdims=True)
    contrast = contrast.clip(*np.quantile(contrast, [0.005, 0.995]))
    if np.median(contrast.std(axis=0)) < _MIN_CONTRAST or not contrast.std(axis=0).all():
        return None
    correlation = np.corrcoef(contrast.T)
    basis = orth(bmatrix / bmatrix[:, :3].sum(axis=1, keepdims=True), rcond=1e-4)
    projection = basis @ basis.T - 1 / count
    order = np.arange(count)
    as_listed = np.sum(projection * correlation) / count
    for _ in range(count):
        gains = _gains_of_swaps(projection, correlation)
        first, second = np.unravel_index(gains.argmax(), gains.shape)
        if gains[first, second] < 1e-9:
            break
        swap = np.arange(count)
        swap[[first, second]] = second, first
        projection = projection[np.ix_(swap, swap)]
        order = order[swap]
    best = np.sum(projection * correlation) / count
    return Reordering(as_listed, best, np.flatnonzero(order != np.arange(count)))


def _gains_of_swaps(projection: Array, correlation: Array) -> Array:
    """Return the change (V, V) in trace(P C) if lines i and j of the table are swapped."""

    def distances(matrix: Array) -> Array:
        return np.add.outer(np.diag(matrix), np.diag(matrix)) - matrix - matrix.T

    return distances(projection) * distances(correlation) - 2 * distances(projection @ correlation)
