"""The maps of a test's statistic under permutations.

The tested regressor is made orthogonal to the covariates and then permuted, which is Smith's
procedure in Winkler et al. 2014 (NeuroImage 92:381). The data stay in place, so each point keeps
its own missing participants. With unequal variances or clusters of scans, the statistic has a
sandwich variance.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.io.scratch import ScratchTable
from wmdrift.statistics import schemes
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import LeastSquares, Observations, inverse_root, sums
from wmdrift.statistics.weighting import Spread

_BATCH = 1000  # permutations held in memory, over all points
_TOGETHER = 16  # maps, which a sparse matrix blurs more quickly at once than one by one
_CACHED = 2**16  # statistics that are worked out at once, within the processor's cache
_PRODUCTS = 2**22  # of the regressors of two scans, held at once
_FEW_SCANS = 16  # among so few, different permutations often tie, which takes double precision


class Batch(NamedTuple):
    """The maps of R permutations: the rth is row `rows[r]` of `maps` (U, M), times `signs[r]`.

    Small groups have few distinct permutations, and swapping two equal groups only changes the
    sign, so each map is computed once. The signs of a statistic that has none are all 1. Each map's
    statistic is to be multiplied by its `gains` (U,), which allow for unequal variances.
    """

    maps: Array
    gains: Array
    rows: Array
    signs: Array

    def map(self, permutations: int | Array) -> tuple[Array, Array]:
        """Return the maps (..., M) and gains (..., 1) of one permutation or several."""
        rows = self.rows[permutations]
        return self.maps[rows] * self.signs[permutations, None], self.gains[rows, None]

    def each(self, summarise: Callable[[Array, Array], list[Array]], signed: bool) -> Array:
        """Return a summary (R, N) of each permutation. `summarise` takes a few maps and gains.

        Unless it is `signed`, the summary must be the same for a map and its negative.
        """
        keys = 2 * self.rows + (signed & (self.signs < 0))
        _, distinct, same = np.unique(keys, return_index=True, return_inverse=True)
        groups = np.split(distinct, range(_TOGETHER, len(distinct), _TOGETHER))
        return np.vstack(parallel.each(lambda some: summarise(*self.map(some)), groups))[same]


def batch_sizes(count: int, first: int | None = None) -> list[int]:
    """Divide `count` permutations into batches, of which one ends after the `first` ones."""
    edges = sorted({*range(0, count, _BATCH), min(first or 0, count), count})
    return [stop - start for start, stop in pairwise(edges)]


def permuted_maps(
    values: ScratchTable,
    contrast: Contrast,
    sizes: Sequence[int],
    seed: int | Sequence[int],
    welch: bool = False,
    spread: Spread | None = None,
) -> Iterator[Batch]:
    """Give maps near z-scores, in batches of these `sizes`. The first permutation changes nothing.

    With the `spread` of the scans' residuals, the gains allow for what their weights miss.
    """
    design, nuisance, rng = contrast.design_matrix, contrast.nuisance, np.random.default_rng(seed)
    everyone = Observations.of(np.zeros((len(design), 1, 1)))
    # These coefficients (P, Q) give regressors that are orthonormal, and clear of the nuisance.
    # Weights stay with their scans, and so take no part in what is permuted.
    gram = replace(contrast, scan_weights=None).model(everyone).gram[0]
    mix = np.linalg.solve(gram, contrast.weights.T)
    mix = mix @ np.linalg.inv(np.linalg.cholesky(contrast.weights @ mix)).T
    null = contrast.model(everyone, null=True)
    clearing = (null.root @ null.weigh(null.basis))[0]
    signed = contrast.signed(len(contrast.weights) * (values.shape[2] - len(contrast.maps)))

    def batch(number: int, size: int) -> Batch:
        x = schemes.of(contrast).regressors(contrast, mix, size, rng)
        if number == 0:
            x[0] = design @ mix
        signs = np.where(x[:, 0, 0] < 0, np.float32(-1), np.float32(1))
        x, rows = _distinct(x * signs[:, None, None])
        x -= nuisance @ (clearing @ x)
        gains = np.ones(len(x), np.float32)
        if not contrast.repeats:  # whose sandwich variance takes the regressors as they are
            x = null.whiten(x.mT).mT
        if spread and not (welch or contrast.repeats):
            leverage = np.sum(null.basis[0] ** 2, axis=0)
            gains /= np.sqrt(spread.inflation(x @ inverse_root(x.mT @ x), leverage))
        precision = np.float64 if len(design) <= _FEW_SCANS else np.float32
        x = np.ascontiguousarray(np.moveaxis(x, -1, 0), precision)
        maps, start = np.empty((x.shape[1], values.shape[1]), np.float32), 0
        for z in parallel.stream(lambda y: _z(y, x, contrast, welch, signed), values.blocks()):
            maps[:, start : start + z.shape[1]], start = z, start + z.shape[1]
        return Batch(maps, gains, rows, signs if signed else np.abs(signs))

    return (batch(number, size) for number, size in enumerate(sizes))


def _distinct(x: Array) -> tuple[Array, Array]:
    """Return the distinct ones (U, K, Q) among R regressors, and which of them each is (R,)."""
    numbers: dict[bytes, int] = {}
    rows = np.array([numbers.setdefault(one.tobytes(), len(numbers)) for one in x.round(12) + 0.0])
    return x[np.unique(rows, return_index=True)[1]], rows


def _z(values: Array, x: Array, contrast: Contrast, welch: bool, signed: bool) -> Array:
    """Return a statistic (R, m) near a z-score for the regressors (Q, R, K), whatever the dof."""
    y, _, present = observations = Observations.of(values, len(contrast.maps))
    model = contrast.model(observations, null=True)
    residuals, pairs = model.fit(y)[1], contrast.dependent_pairs
    if repeats := contrast.repeats:
        units = np.sum(sums(present, repeats.cluster) > 0, axis=1).astype(x.dtype)
        residuals = model.weigh(residuals)
    white = _orthonormal(residuals).astype(x.dtype)
    square_of = _robust(white, pairs) if repeats or welch else _pooled(model, x.dtype)
    z, stride = np.empty((x.shape[1], len(y)), np.float32), max(_CACHED // len(y), 64)
    stride = min(stride, max(_PRODUCTS // len(pairs[0]), 16))
    for some in (slice(start, start + stride) for start in range(0, len(z), stride)):
        scores = x[:, some] @ white.mT[:, None]  # (D, Q, r, m)
        square = square_of(x[:, some], scores)
        if repeats:
            square = _normal(1 - square / np.maximum(units, 1), units - 1)
        z[some] = np.copysign(np.sqrt(square), scores[0, 0]) if signed else np.sqrt(square)
    return z


def _orthonormal(residuals: Array) -> Array:
    """Make each point's D rows of residuals (m, D, K) orthonormal, and return them as (D, m, K)."""
    rows: list[Array] = []
    least = 1e-11 * np.einsum("mdk,mdk->m", residuals, residuals)
    for row in residuals.swapaxes(0, 1):
        for earlier in rows:
            row = row - np.vecdot(row, earlier)[:, None] * earlier
        square = np.vecdot(row, row)
        rows.append(row / np.sqrt(np.where(square > least, square, np.inf))[:, None])
    return np.array(rows)


_Square = Callable[[Array, Array], Array]
"""Takes regressors (Q, R, K) and their products (D, Q, R, m) with the residuals; gives (R, m)."""


def _pooled(model: LeastSquares, precision: np.dtype) -> _Square:
    """Get z² from the share of the residuals that the regressors explain."""
    basis = np.ascontiguousarray(model.basis.swapaxes(0, 1), precision)  # (P, U, K)
    present, dof = model.present.astype(precision), model.residual_dof.astype(precision)

    def square(x: Array, scores: Array) -> Array:
        overlap = x[:, None] @ basis.mT  # (Q, P, R, U)

        def gram(q: int, r: int) -> Array:
            own = (x[q] * x[r]) @ present.T - np.sum(overlap[q] * overlap[r], axis=0)
            return own if len(present) == 1 else own.take(model.pattern, axis=1)

        least = max(1e-9, 100 * np.finfo(precision).eps)
        explained = _quadratic_form(list(scores.swapaxes(0, 1)), gram, least)
        return _normal(1 - sum(explained[1:], explained[0]), dof - len(x))

    return square


def _robust(white: Array, pairs: tuple[Array, ...]) -> _Square:
    """Get the scores' square over their sandwich variance, which unequal variances do not inflate.

    `pairs` lists the scans that share a cluster, of which `white` (D, m, K) has the residuals.
    """
    first, second = pairs
    products = white[:, None, :, first] * white[None, :, :, second]

    def square(x: Array, scores: Array) -> Array:
        order, crossed = list(np.ndindex(scores.shape[:2])), x[:, None, :, first] * x[..., second]

        def variance(a: int, b: int) -> Array:
            (d, q), (e, r) = order[a], order[b]
            return crossed[q, r] @ products[d, e].T

        return _quadratic_form([scores[key] for key in order], variance, 1e-12)

    return square


def _quadratic_form(
    scores: list[Array], variance: Callable[[int, int], Array], least: float
) -> Array:
    """Return sᵀ V⁻¹ s, entry by entry of the arrays, by a Cholesky decomposition of V."""
    lower: dict[tuple[int, int], Array] = {}
    solved: list[Array] = []
    for a, score in enumerate(scores):
        for b in range(a + 1):
            rest = variance(a, b)
            for c in range(b):
                rest = rest - lower[a, c] * lower[b, c]
            if b < a:
                lower[a, b] = rest / lower[b, b]
                score = score - lower[a, b] * solved[b]
        lower[a, a] = np.sqrt(np.where(rest > least, rest, np.inf))
        solved.append(score / lower[a, a])
    return sum((one**2 for one in solved[1:]), solved[0] ** 2)


def _normal(unexplained: Array, dof: Array) -> Array:
    """(dof − ½) log(1 + t² / dof), which is close to z² (Wallace 1959)."""
    return -np.maximum(dof - 0.5, 0) * np.log(np.clip(unexplained, 1e-12, 1))
