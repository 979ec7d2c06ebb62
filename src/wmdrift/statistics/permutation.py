"""The maps of a test's statistic under permutations.

The tested regressor is made orthogonal to the covariates and then permuted, which is Smith's
procedure in Winkler et al. 2014 (NeuroImage 92:381). The data stay in place, so each point keeps
its own missing participants. With unequal variances or clusters of scans, the statistic has a
sandwich variance.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.statistics import schemes
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import Blocks, LeastSquares, Observations, inverse_root, sums
from wmdrift.statistics.weighting import Spread

_BATCH = 1000  # permutations held in memory, over all points
_STRIDE = 50  # of them in one task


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

    def map(self, permutation: int) -> tuple[Array, float]:
        """Return one permutation's map and gain."""
        row = self.rows[permutation]
        return self.maps[row] * self.signs[permutation], self.gains[row]

    def each(self, summary: Callable[[Array, float], Array], signed: bool) -> Array:
        """Return the `summary` (R, N) of each permutation's map and gain.

        Unless it is `signed`, the summary must be the same for a map and its negative.
        """
        keys = 2 * self.rows + (signed & (self.signs < 0))
        _, distinct, same = np.unique(keys, return_index=True, return_inverse=True)
        return np.array(parallel.each(lambda r: summary(*self.map(r)), distinct))[same]


def permuted_maps(
    blocks: Blocks,
    contrast: Contrast,
    count: int,
    seed: int | Sequence[int],
    welch: bool = False,
    spread: Spread | None = None,
) -> Iterator[Batch]:
    """Give batches of maps near z-scores for `count` permutations. The first changes nothing.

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
    signed = contrast.signed(len(contrast.weights) * _values_at_a_point(blocks, contrast))
    for start in range(0, count, _BATCH):
        x = schemes.of(contrast).regressors(contrast, mix, min(_BATCH, count - start), rng)
        if start == 0:
            x[0] = design @ mix
        signs = np.where(x[:, 0, 0] < 0, np.float32(-1), np.float32(1))
        x *= signs[:, None, None]
        _, distinct, rows = np.unique(x.round(12), True, True, axis=0)
        x, gains = (x - nuisance @ (clearing @ x))[distinct], np.ones(len(distinct), np.float32)
        if spread and not (welch or contrast.repeats):  # whose own variance is a sandwich
            white = null.whiten(x.mT).mT
            unit, leverage = white @ inverse_root(white.mT @ white), np.sum(null.basis[0] ** 2, 0)
            gains /= np.sqrt(spread.inflation(unit, leverage))
        x = np.ascontiguousarray(x.T)
        maps = [_statistic(values, x, contrast, welch, signed) for values in blocks()]
        yield Batch(np.hstack(maps), gains, rows.ravel(), signs if signed else np.abs(signs))


def _values_at_a_point(blocks: Blocks, contrast: Contrast) -> int:
    return next(iter(blocks())).shape[2] - len(contrast.maps)


def _statistic(values: Array, x: Array, contrast: Contrast, welch: bool, signed: bool) -> Array:
    """Return a statistic (R, m) near a z-score for the regressors (Q, K, R), whatever the dof."""
    y, _, present = observations = Observations.of(values, len(contrast.maps))
    model = contrast.model(observations, null=True)
    residuals, pairs = model.fit(y)[1], np.diag_indices(len(values))
    if repeats := contrast.repeats:
        pairs = np.nonzero(repeats.cluster[:, None] == repeats.cluster)
        units = np.sum(sums(present, repeats.cluster) > 0, axis=1, keepdims=True)
        residuals = model.weigh(residuals)
    else:
        x = model.whiten(x.mT).mT
    frame = inverse_root(residuals @ residuals.mT)
    white = ((np.abs(frame) if y.shape[1] == 1 else frame).mT @ residuals).swapaxes(0, 1)
    white = np.ascontiguousarray(white)  # (D, m, K)
    products = (
        white[:, None, :, pairs[0]] * white[None, :, :, pairs[1]] if repeats or welch else None
    )

    def some(start: int) -> Array:
        part = x[..., start : start + _STRIDE]
        scores = white[:, None] @ part  # (D, Q, m, R)
        if products is None:
            square = _pooled(model, part, scores)
        else:
            square = _robust(products, part[:, None, pairs[0]] * part[:, pairs[1]], scores)
        if repeats:
            square = _normal(1 - square / np.maximum(units, 1), units - 1)
        z = np.copysign(np.sqrt(square), scores[0, 0] if signed else 1)
        return z.T.astype(np.float32, order="C")

    return np.vstack(parallel.each(some, range(0, x.shape[2], _STRIDE)))


def _pooled(model: LeastSquares, x: Array, scores: Array) -> Array:
    """Return z² from the share of the residuals that the regressors (Q, K, R) explain."""
    designs, columns, scans = model.basis.shape
    overlap = model.basis.reshape(designs * columns, scans) @ x
    overlap = overlap.reshape(len(x), designs, columns, x.shape[2])

    def gram(q: int, r: int) -> Array:
        whole = model.present @ (x[q] * x[r])
        return model.at_points(whole - np.sum(overlap[q] * overlap[r], axis=1))

    explained = _square(list(scores.swapaxes(0, 1)), gram, 1e-9).sum(axis=0)
    return _normal(1 - explained, (model.residual_dof - len(x))[:, None])


def _robust(products: Array, crossed: Array, scores: Array) -> Array:
    """The scores' square over their sandwich variance, which unequal variances do not inflate.

    Over the N pairs of scans that share a cluster, `products` (D, D, m, N) are the residuals'
    and `crossed` (Q, Q, N, R) the regressors'.
    """
    order = list(np.ndindex(scores.shape[:2]))

    def variance(a: int, b: int) -> Array:
        (d, q), (e, r) = order[a], order[b]
        return products[d, e] @ crossed[q, r]

    return _square([scores[key] for key in order], variance, 1e-12)


def _square(scores: list[Array], variance: Callable[[int, int], Array], least: float) -> Array:
    """Return sᵀ V⁻¹ s, entry by entry of the arrays, by a Cholesky decomposition of V."""
    lower: dict[tuple[int, int], Array] = {}
    solved: list[Array] = []
    for a, score in enumerate(scores):
        for b in range(a + 1):
            rest = variance(a, b) - sum(lower[a, c] * lower[b, c] for c in range(b))
            lower[a, b] = (
                rest / lower[b, b] if b < a else np.sqrt(np.where(rest > least, rest, np.inf))
            )
        solved.append((score - sum(lower[a, b] * solved[b] for b in range(a))) / lower[a, a])
    return np.sum(np.square(solved), axis=0)


def _normal(unexplained: Array, dof: Array) -> Array:
    """(dof − ½) log(1 + t² / dof), which is close to z² (Wallace 1959)."""
    return -np.maximum(dof - 0.5, 0) * np.log(np.clip(unexplained, 1e-12, 1))
