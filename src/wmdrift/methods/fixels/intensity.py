"""Estimating a series' bias field and gain, so that densities can be compared between people.

White matter, grey matter and fluid differ in their signal, but some weighted sum of the shells'
mean signals is nearly the same in all three (Raffelt et al. 2017, Proc ISMRM 25:3541). Smooth
variation in that sum is due to the scanner. Disease, which turns one tissue into another, hardly
changes it. No voxel is divided by its own b=0 signal, since fluid in the place of one tract would
then lower the density of a tract that crosses it.
"""

from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.special import softmax

from wmdrift.core.arrays import Array

# The exponents of x, y and z in each term of a cubic polynomial. The first term is the constant.
_POWERS = np.array([powers for powers in product(range(4), repeat=3) if sum(powers) <= 3])
_LENGTH = 70.0  # mm, the unit of the polynomial's coordinates
_COEFFICIENT_SD = 0.15  # the prior on how much a term changes the log signal over that length
_LOG_WEIGHT_SD = 10  # the weak prior on the logarithms of the shells' weights
_SAMPLE_SIZE = 4000  # voxels
_INDEPENDENT_VOXELS = 300  # how many voxels' worth of evidence the sample holds
_RESIDUAL_SCALE = 0.05  # of the log of the sum about the field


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
    sample = np.flatnonzero(inner)[:: inner.sum() // _SAMPLE_SIZE + 1]
    medians = np.median(means[sample], axis=0)
    sample_means = np.maximum(means[sample], 1e-3 * medians)
    design = terms[sample]
    data_weight = np.sqrt(min(_INDEPENDENT_VOXELS / len(sample), 1))

    def weights_of(log_weights: Array) -> Array:
        return softmax(log_weights) / medians if weights is None else weights

    def residuals(parameters: Array) -> Array:
        coefficients, log_weights = np.split(parameters, [len(_POWERS)])
        log_sum = np.log(sample_means @ weights_of(log_weights))
        misfit = (log_sum - design @ coefficients) / _RESIDUAL_SCALE
        cauchy = np.sign(misfit) * np.sqrt(np.log1p(misfit**2))
        return np.r_[
            data_weight * cauchy, coefficients[1:] / _COEFFICIENT_SD, log_weights / _LOG_WEIGHT_SD
        ]

    fitted_weight_count = len(medians) if weights is None else 0
    start = np.zeros(len(_POWERS) + fitted_weight_count)
    start[0] = np.median(np.log(sample_means @ weights_of(start[len(_POWERS) :])))
    solution = least_squares(residuals, start, ftol=1e-5).x
    coefficients, log_weights = np.split(solution, [len(_POWERS)])
    return np.exp(terms @ coefficients), weights_of(log_weights)
