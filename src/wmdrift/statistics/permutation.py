"""This module computes a test's statistic maps under permutations.

The tested regressor is made orthogonal to the confounds and then permuted, which is Smith's
procedure in Winkler et al. 2014 (NeuroImage 92:381). The data stay in place, so each point keeps
its own missing participants. With unequal variances or clusters of scans, the statistic has a
sandwich variance. In this module, a cluster is a set of dependent scans, and not of points.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.io.scratch import ScratchTable
from wmdrift.statistics import schemes
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import LeastSquares, Observations, inverse_root, sum_by
from wmdrift.statistics.weighting import ScaledResiduals

_BATCH_SIZE = 1000  # permutations whose whole maps are held in memory
_MAPS_AT_ONCE = 16  # a sparse matrix blurs several maps more quickly at once than one by one
_STATISTICS_AT_ONCE = 2**16  # few enough to fit in the processor's cache
_MAX_PAIR_PRODUCTS = 2**22  # products of two scans' regressors that are held at once
# With this many scans or fewer, different permutations often tie. Double precision keeps the ties.
_FEW_SCANS = 16


class Batch(NamedTuple):
    """A batch holds the statistic maps of R permutations, of which U are distinct.

    The map of permutation r is row `rows[r]` of `maps` (U, M), times `signs[r]`. Small groups have
    few distinct permutations, and swapping two equal groups only changes the sign, so each map is
    computed once. If the statistic has no sign, `signs` are all 1. Each map is still to be
    multiplied by its `gains` (U,), which allow for unequal variances.
    """

    maps: Array
    gains: Array
    rows: Array
    signs: Array

    def map(self, permutations: int | Array) -> tuple[Array, Array]:
        """Return the maps (..., M) and gains (..., 1) of one permutation or several."""
        rows = self.rows[permutations]
        return self.maps[rows] * self.signs[permutations, None], self.gains[rows, None]

    def summaries(self, summarise: Callable[[Array, Array], list[Array]], signed: bool) -> Array:
        """Return a summary (R, N) of each permutation, computing each distinct one only once.

        `summarise` takes a few maps and their gains, and returns a row for each. Unless the summary
        is `signed`, it must be the same for a map and its negative.
        """
        keys = 2 * self.rows
        if signed:
            keys = keys + (self.signs < 0)
        _, distinct, inverse = np.unique(keys, return_index=True, return_inverse=True)
        chunks = np.split(distinct, range(_MAPS_AT_ONCE, len(distinct), _MAPS_AT_ONCE))
        by_chunk = parallel.parallel_map(lambda chunk: summarise(*self.map(chunk)), chunks)
        return np.vstack(by_chunk)[inverse]


def batch_sizes(count: int, first: int | None = None) -> list[int]:
    """Split `count` permutations into batches, and return their sizes.

    If `first` is given, a batch also ends after that many permutations, so a test can stop there.
    """
    edges = sorted({*range(0, count, _BATCH_SIZE), min(first or 0, count), count})
    return [stop - start for start, stop in pairwise(edges)]


def permuted_maps(
    values: ScratchTable,
    contrast: Contrast,
    sizes: Sequence[int],
    seed: int | Sequence[int],
    welch: bool = False,
    scaled_residuals: ScaledResiduals | None = None,
) -> Iterator[Batch]:
    """Yield batches of these `sizes` of permuted maps, whose statistic is close to a z-score.

    `values` is (K, M, D + C). The first permutation is the unpermuted map. With the scans'
    `scaled_residuals`, the gains allow for the unequal variance that the scan weights leave.
    """
    design_matrix = contrast.design_matrix
    confounds = contrast.confounds
    rng = np.random.default_rng(seed)
    # One dummy point at which every scan is present, since only the design matters here.
    all_present = Observations.of(np.zeros((len(design_matrix), 1, 1)))
    # The design matrix times `coefficients` (P, Q) gives orthonormal regressors, orthogonal to the
    # confounds. Scan weights stay with their scans, and so take no part in what is permuted.
    gram = replace(contrast, scan_weights=None).model(all_present).gram[0]
    coefficients = np.linalg.solve(gram, contrast.weights.T)
    coefficients = (
        coefficients @ np.linalg.inv(np.linalg.cholesky(contrast.weights @ coefficients)).T
    )
    null_model = contrast.model(all_present, null=True)
    confound_fit = (null_model.root @ null_model.weigh(null_model.basis))[0]
    signed = contrast.signed(len(contrast.weights) * (values.shape[2] - len(contrast.maps)))

    def batch(number: int, size: int) -> Batch:
        x = schemes.of(contrast).regressors(contrast, coefficients, size, rng)
        if number == 0:
            x[0] = design_matrix @ coefficients
        # Regressors that differ only in sign share a map, so each is made to start non-negative.
        signs = np.where(x[:, 0, 0] < 0, np.float32(-1), np.float32(1))
        x, rows = _distinct(x * signs[:, None, None])
        x -= confounds @ (confound_fit @ x)
        gains = np.ones(len(x), np.float32)
        if not contrast.repeats:  # the sandwich variance of clusters takes unwhitened regressors
            x = null_model.whiten(x.mT).mT
        if scaled_residuals and not (welch or contrast.repeats):
            leverage = np.sum(null_model.basis[0] ** 2, axis=0)
            gains /= np.sqrt(scaled_residuals.inflation(x @ inverse_root(x.mT @ x), leverage))
        precision = np.float64 if len(design_matrix) <= _FEW_SCANS else np.float32
        x = np.ascontiguousarray(np.moveaxis(x, -1, 0), precision)
        maps = np.empty((x.shape[1], values.shape[1]), np.float32)
        start = 0
        z_of_block = partial(_z_scores, x=x, contrast=contrast, welch=welch, signed=signed)
        for z in parallel.stream(z_of_block, values.blocks()):
            maps[:, start : start + z.shape[1]] = z
            start += z.shape[1]
        return Batch(maps, gains, rows, signs if signed else np.abs(signs))

    return (batch(number, size) for number, size in enumerate(sizes))


def _distinct(x: Array) -> tuple[Array, Array]:
    """Return the distinct regressors (U, K, Q) among R, and the index (R,) of each among those."""
    indices: dict[bytes, int] = {}
    # Adding zero turns −0 into 0, whose bytes differ.
    rows = np.array([indices.setdefault(row.tobytes(), len(indices)) for row in x.round(12) + 0.0])
    return x[np.unique(rows, return_index=True)[1]], rows


def _z_scores(values: Array, x: Array, contrast: Contrast, welch: bool, signed: bool) -> Array:
    """Return a statistic (R, m) of the regressors `x` (Q, R, K) at a block of points.

    The statistic is close to a z-score, whatever each point's degrees of freedom.
    """
    observations = Observations.of(values, len(contrast.maps))
    y, _, present = observations
    model = contrast.model(observations, null=True)
    residuals = model.fit(y)[1]
    pairs = contrast.dependent_pairs
    if repeats := contrast.repeats:
        cluster_count = np.sum(sum_by(present, repeats.cluster) > 0, axis=1).astype(x.dtype)
        residuals = model.weigh(residuals)
    unit_residuals = _orthonormal(residuals).astype(x.dtype)
    squared_statistic = (
        _sandwich_square(unit_residuals, pairs)
        if repeats or welch
        else _pooled_square(model, x.dtype)
    )
    z = np.empty((x.shape[1], len(y)), np.float32)
    chunk_size = max(_STATISTICS_AT_ONCE // len(y), 64)
    chunk_size = min(chunk_size, max(_MAX_PAIR_PRODUCTS // len(pairs[0]), 16))
    for start in range(0, len(z), chunk_size):
        chunk = slice(start, start + chunk_size)
        scores = x[:, chunk] @ unit_residuals.mT[:, None]  # (D, Q, r, m)
        square = squared_statistic(x[:, chunk], scores)
        if repeats:
            square = _z_squared(1 - square / np.maximum(cluster_count, 1), cluster_count - 1)
        z[chunk] = np.copysign(np.sqrt(square), scores[0, 0]) if signed else np.sqrt(square)
    return z


def _orthonormal(residuals: Array) -> Array:
    """Make each point's D rows of residuals (m, D, K) orthonormal, and return them as (D, m, K).

    This is the Gram-Schmidt process. A row that the earlier ones determine becomes zero.
    """
    rows: list[Array] = []
    min_square = 1e-11 * np.einsum("mdk,mdk->m", residuals, residuals)
    for row in residuals.swapaxes(0, 1):
        for earlier in rows:
            row = row - np.vecdot(row, earlier)[:, None] * earlier
        square = np.vecdot(row, row)
        rows.append(row / np.sqrt(np.where(square > min_square, square, np.inf))[:, None])
    return np.array(rows)


_SquaredStatistic = Callable[[Array, Array], Array]
"""A function of regressors (Q, R, K) and their scores (D, Q, R, m), which returns squares (R, m).

The scores are the regressors' products with the orthonormal residuals.
"""


def _pooled_square(model: LeastSquares, precision: np.dtype) -> _SquaredStatistic:
    """Return the function that computes z² from the share of residuals that regressors explain.

    `model` is the null model. All scans are taken to have the same variance.
    """
    basis = np.ascontiguousarray(model.basis.swapaxes(0, 1), precision)  # (P, U, K)
    present = model.present.astype(precision)
    dof = model.residual_dof.astype(precision)

    def square(x: Array, scores: Array) -> Array:
        overlap = x[:, None] @ basis.mT  # (Q, P, R, U)

        def gram(q: int, r: int) -> Array:
            by_design = (x[q] * x[r]) @ present.T - np.sum(overlap[q] * overlap[r], axis=0)
            return by_design if len(present) == 1 else by_design.take(model.pattern, axis=1)

        min_variance = max(1e-9, 100 * np.finfo(precision).eps)
        explained = _quadratic_form(list(scores.swapaxes(0, 1)), gram, min_variance)
        return _z_squared(1 - sum(explained[1:], explained[0]), dof - len(x))

    return square


def _sandwich_square(unit_residuals: Array, pairs: tuple[Array, ...]) -> _SquaredStatistic:
    """Return the function that computes the scores' square over their sandwich variance.

    Unequal variances do not inflate that statistic. `pairs` lists the pairs of scans that share a
    cluster, and `unit_residuals` (D, m, K) are the orthonormal residuals of the null model.
    """
    first, second = pairs
    residual_products = unit_residuals[:, None, :, first] * unit_residuals[None, :, :, second]

    def square(x: Array, scores: Array) -> Array:
        score_indices = list(np.ndindex(scores.shape[:2]))
        regressor_products = x[:, None, :, first] * x[..., second]

        def variance(a: int, b: int) -> Array:
            d, q = score_indices[a]
            e, r = score_indices[b]
            return regressor_products[q, r] @ residual_products[d, e].T

        return _quadratic_form([scores[key] for key in score_indices], variance, 1e-12)

    return square


def _quadratic_form(
    scores: list[Array], variance: Callable[[int, int], Array], min_variance: float
) -> Array:
    """Return sᵀ V⁻¹ s for each element of the arrays, by a Cholesky decomposition of V.

    `scores` lists the entries of s, and `variance(a, b)` returns an entry of V. A direction whose
    variance is not above `min_variance` adds nothing.
    """
    lower: dict[tuple[int, int], Array] = {}
    solved: list[Array] = []
    for a, score in enumerate(scores):
        for b in range(a + 1):
            remainder = variance(a, b)
            for c in range(b):
                remainder = remainder - lower[a, c] * lower[b, c]
            if b < a:
                lower[a, b] = remainder / lower[b, b]
                score = score - lower[a, b] * solved[b]
        lower[a, a] = np.sqrt(np.where(remainder > min_variance, remainder, np.inf))
        solved.append(score / lower[a, a])
    return sum((part**2 for part in solved[1:]), solved[0] ** 2)


def _z_squared(unexplained: Array, dof: Array) -> Array:
    """Return (dof − ½) log(1 + t² / dof), which is close to z² (Wallace 1959).

    `unexplained` is the share of the sum of squares that the effect leaves: 1 / (1 + t² / dof).
    """
    return -np.maximum(dof - 0.5, 0) * np.log(np.clip(unexplained, 1e-12, 1))
