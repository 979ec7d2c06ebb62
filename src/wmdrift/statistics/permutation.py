"""Family-wise error control by the largest statistic over permutations.

The tested regressor is made orthogonal to the covariates and then permuted, which is Smith's
procedure in Winkler et al. 2014 (NeuroImage 92:381). The data stay in place, so each point keeps
its own missing participants.

Scans that come in clusters keep together. If what is tested belongs to whole clusters, as a group
does, they swap those values. Otherwise the sign of each cluster's regressor is flipped at random,
which for two visits swaps them. The statistic then has a sandwich variance.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.estimate import Blocks, Projection, arrange, inverse_root
from wmdrift.statistics.marginal import Marginal, sums

_BATCH = 1000  # permutations held in memory, over all points
_STRIDE = 50  # of them in one task


class Batch(NamedTuple):
    """Order r gives row `rows[r]` of the distinct `maps` (U, M), times `signs[r]` if it is signed.

    Small groups have few orders, and swapping two equal groups only changes the sign.
    """

    maps: Array
    rows: Array
    signs: Array

    def largest(self, enhance: Callable[[Array], Array]) -> Array:
        """Return each order's largest score (R,)."""
        return np.take(parallel.each(lambda one: enhance(one).max(), self.maps), self.rows)


def scores_and_null(
    batches: Iterable[Batch], enhance: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return the scores (M,) of the first order, which is the true one, and each order's largest.

    `enhance` turns a signed map (M,) into the scores whose largest is compared. Its negative
    must have the same scores. Those that are returned have the sign of the true map.
    """
    observed = np.empty(0)
    largest: list[float] = []
    for batch in batches:
        if not largest:
            true = batch.maps[batch.rows[0]] * batch.signs[0]
            observed = np.copysign(enhance(true), true)
        largest += list(batch.largest(enhance))
    return observed, np.array(largest)


def weighed(largest: Sequence[Array], alpha: float) -> tuple[Array, Array]:
    """Put several scales on one footing, given each one's largest scores (R,) in the same orders.

    Return each scale's unit (S,), which is its own critical value, and each order's largest score
    in those units over all scales (R,).
    """
    units = np.maximum(np.quantile(largest, 1 - alpha, axis=1), 1e-30)
    return units, np.max(np.array(largest) / units[:, None], axis=0)


def family_wise(scores: Sequence[Array], largest: Sequence[Array], alpha: float) -> Array:
    """Return corrected p-values (M,) from each scale's scores (M,) and largest scores (R,)."""
    units, null = weighed(largest, alpha)
    best = np.max(np.abs(scores) / units[:, None], axis=0)
    return 1 - np.searchsorted(np.sort(null), best * (1 - 1e-5)) / len(null)


def shuffled_maps(
    blocks: Blocks, contrast: Contrast, count: int, seed: int, welch: bool = False
) -> Iterator[Batch]:
    """Give batches of maps near z-scores for `count` orders, the first the true one."""
    design, repeats = contrast.design, contrast.repeats
    nuisance, rng = design @ null_space(contrast.weights), np.random.default_rng(seed)
    person = repeats.person if repeats else np.arange(len(design))
    whole = Marginal(nuisance, np.ones((1, len(design))), person)
    white, clearing = whole.whiten(design.T[None])[0], (whole.root @ whole.whiten(whole.basis))[0]
    # These coefficients (P, Q) give regressors that are orthonormal, and clear of the nuisance.
    mix = np.linalg.solve(white @ white.T, contrast.weights.T)
    mix = mix @ np.linalg.inv(np.linalg.cholesky(contrast.weights @ mix)).T
    for start in range(0, count, _BATCH):
        x = _shuffled(contrast, mix, min(_BATCH, count - start), rng)
        if start == 0:
            x[0] = design @ mix
        signs = np.where(x[:, 0, 0] < 0, np.float32(-1), np.float32(1))
        x *= signs[:, None, None]
        _, distinct, rows = np.unique(x.round(12), True, True, axis=0)
        x = np.ascontiguousarray((x - nuisance @ (clearing @ x))[distinct].T)
        maps = [_statistic(values, nuisance, x, contrast, welch) for values in blocks()]
        yield Batch(np.hstack(maps), rows.ravel(), signs)


def _shuffled(contrast: Contrast, mix: Array, count: int, rng: np.random.Generator) -> Array:
    """Return the regressors (R, K, Q) of random orders, whatever the order of the sheet."""
    repeats, true = contrast.repeats, contrast.design @ mix
    if not repeats:
        by_id, rows = np.argsort(contrast.ids), np.empty((count, len(true)), int)
        rows[:, by_id] = rng.permuted(np.tile(by_id, (count, 1)), axis=1)
        return true[rows]
    first = np.unique(repeats.cluster, return_index=True)[1]
    if repeats.exchanged:
        rows = rng.permuted(np.tile(first, (count, 1)), axis=1)[:, repeats.cluster]
        # A covariate's mean goes along, or the true order alone would be correlated with it.
        sizes = np.bincount(repeats.cluster)
        means = (sums(repeats.within.T, repeats.cluster) / sizes).T[repeats.cluster]
        rest = repeats.within - means
        return np.array([repeats.between[row] * (means[row] + rest) @ mix for row in rows])
    return rng.choice([-1, 1], (count, len(first), 1))[:, repeats.cluster] * true


def _statistic(values: Array, nuisance: Array, x: Array, contrast: Contrast, welch: bool) -> Array:
    """Return a statistic (R, m) near a z-score for the regressors (Q, K, R), whatever the dof."""
    y, present = arrange(values)
    if repeats := contrast.repeats:
        marginal = Marginal(nuisance, present, repeats.person)
        residuals = marginal.whiten(marginal.fit(y)[1])
        pairs = np.nonzero(repeats.cluster[:, None] == repeats.cluster)
        units = np.sum(sums(present, repeats.cluster) > 0, axis=1, keepdims=True)
    else:
        model = Projection(nuisance, present)
        residuals, pairs = model.residuals(y), np.diag_indices(len(nuisance))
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
        signed = contrast.signed(len(white))
        z = np.copysign(np.sqrt(square), scores[0, 0] if signed else 1)
        return z.T.astype(np.float32, order="C")

    return np.vstack(parallel.each(some, range(0, x.shape[2], _STRIDE)))


def _pooled(model: Projection, x: Array, scores: Array) -> Array:
    """Return z² from the share of the residuals that the regressors (Q, K, R) explain."""
    size, present = model.design.shape[1], model.present
    products = model.design[:, :, None] * x[:, :, None]
    overlap = (present @ products.reshape(*x.shape[:2], -1)).reshape(len(x), len(present), size, -1)
    solved = model.inverse @ overlap

    def gram(q: int, r: int) -> Array:
        return present @ (x[q] * x[r]) - np.sum(overlap[q] * solved[r], axis=1)

    explained = _square(list(scores.swapaxes(0, 1)), gram, 1e-9).sum(axis=0)
    return _normal(1 - explained, (present.sum(axis=1) - model.rank - len(x))[:, None])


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
