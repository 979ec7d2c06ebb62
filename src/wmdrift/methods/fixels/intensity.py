"""A series' bias field and gain, without which densities could not be compared between people.

White matter, grey matter and fluid differ in their signal, but some weighted sum of the shells'
mean signals is nearly the same in all three (Raffelt et al. 2017, Proc ISMRM 25:3541). What varies
smoothly in that sum is the scanner's doing. Disease, which turns one tissue into another, hardly
changes it. No voxel is divided by its own b=0 signal, or fluid in the place of one tract would
lower the density of the other.
"""

from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.special import softmax

from wmdrift.core.arrays import Array

_POWERS = np.array([powers for powers in product(range(4), repeat=3) if sum(powers) <= 3])
_LENGTH, _SPREAD = 70.0, 0.15  # over so many mm, a term may change the log signal by about so much
_SAMPLE = 4000  # voxels
_INDEPENDENT = 300  # how many voxels' worth of evidence the sample holds
_SCATTER = 0.05  # of the log of the sum about the field


def fit_field(
    means: Array, points: Array, inner: Array, weights: Array | None = None
) -> tuple[Array, Array]:
    """Return the field (N,) by which to divide the signal at `points` (N, 3), and the weights (S,).

    `means` (N, S) has the mean of each shell, b=0 included. The log of their weighted sum is fitted
    by a cubic polynomial, among the `inner` voxels (N,) and with Cauchy's loss. Unless `weights`
    are given, they are fitted too, up to a factor.
    """
    scaled = (points - points.mean(axis=0)) / _LENGTH
    terms = np.column_stack([np.prod(scaled**powers, axis=1) for powers in _POWERS])
    sample = np.flatnonzero(inner)[:: inner.sum() // _SAMPLE + 1]
    usual = np.median(means[sample], axis=0)
    sampled, design = np.maximum(means[sample], 1e-3 * usual), terms[sample]
    trust = np.sqrt(min(_INDEPENDENT / len(sample), 1))

    def weights_of(logs: Array) -> Array:
        return softmax(logs) / usual if weights is None else weights

    def residuals(parameters: Array) -> Array:
        field, logs = np.split(parameters, [len(_POWERS)])
        gap = (np.log(sampled @ weights_of(logs)) - design @ field) / _SCATTER
        cauchy = np.sign(gap) * np.sqrt(np.log1p(gap**2))
        return np.r_[trust * cauchy, field[1:] / _SPREAD, logs / 10]

    start = np.zeros(len(_POWERS) + (len(usual) if weights is None else 0))
    start[0] = np.median(np.log(sampled @ weights_of(start[len(_POWERS) :])))
    field, logs = np.split(least_squares(residuals, start, ftol=1e-5).x, [len(_POWERS)])
    return np.exp(terms @ field), weights_of(logs)
