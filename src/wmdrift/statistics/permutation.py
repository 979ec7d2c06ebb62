"""Family-wise error control by the largest statistic over permutations.

The tested regressor is made orthogonal to the covariates and then permuted, which is Smith's
procedure in Winkler et al. 2014 (NeuroImage 92:381). The data stay in place, so each point keeps
its own missing participants.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.linalg import null_space

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.statistics.design import Contrast
from wmdrift.statistics.linear import Projection, arrange

_BATCH = 1000  # permutations held in memory, over all points

Blocks = Callable[[], Iterable[Array]]
"""Gives the values (K, m, D) for one run of points after another."""


def family_wise(maps: Iterable[Array], enhance: Callable[[Array], Array]) -> Array:
    """Return corrected p-values (M,) from batches of maps (R, M), whose first is the true one.

    `enhance` turns a signed map (M,) into the scores whose largest is compared.
    """
    observed = np.empty(0)
    largest: list[float] = []
    for batch in maps:
        if not largest:
            observed = enhance(batch[0])
        largest += parallel.each(lambda row: enhance(row).max(), batch)
    return 1 - np.searchsorted(np.sort(largest), observed * (1 - 1e-5)) / len(largest)


def shuffled_maps(
    blocks: Blocks, contrast: Contrast, count: int, seed: int, welch: bool = False
) -> Iterator[Array]:
    """Give batches of maps (R, M) near z-scores for `count` orders, the first the true one."""
    design, weights = contrast.design, contrast.weights
    nuisance = design @ null_space(weights[None])
    regressor = np.linalg.pinv(design).T @ weights  # orthogonal to the nuisance
    regressor /= np.linalg.norm(regressor)
    rng = np.random.default_rng(seed)
    by_id = np.argsort(contrast.ids)  # so that the sheet's order does not matter
    for start in range(0, count, _BATCH):
        shuffled = np.empty((min(_BATCH, count - start), len(design)))
        shuffled[:, by_id] = rng.permuted(np.tile(regressor[by_id], (len(shuffled), 1)), axis=1)
        if start == 0:
            shuffled[0] = regressor
        yield np.hstack([_statistic(values, nuisance, shuffled.T, welch).T for values in blocks()])


def _statistic(values: Array, nuisance: Array, regressors: Array, welch: bool) -> Array:
    """Return a statistic (m, R) near a z-score for each regressor (K, R), whatever the dof."""
    y, present = arrange(values)
    model = Projection(nuisance, present)
    residuals = model.residuals(y)
    sizes, frame = np.linalg.eigh(residuals @ residuals.swapaxes(1, 2))
    white = (frame / np.sqrt(np.maximum(sizes, 1e-300))[:, None]).swapaxes(1, 2) @ residuals
    if y.shape[1] == 1:
        white *= np.sign(frame)  # an eigenvector's sign is arbitrary
    out = np.empty((len(y), regressors.shape[1]), np.float32)
    dof = np.maximum(present.sum(axis=1) - model.rank - 1, 0)[:, None]
    for start in range(0, regressors.shape[1], 100):
        x = regressors[:, start : start + 100]
        x = x - nuisance @ np.linalg.lstsq(nuisance, x)[0]
        score = (white.reshape(-1, len(x)) @ x).reshape(*white.shape[:2], -1)
        square = _robust(white, x, score) if welch else _pooled(model, x, score, dof)
        out[:, start : start + 100] = np.sqrt(square) * (
            np.sign(score[:, 0]) if y.shape[1] == 1 else 1
        )
    return out


def _pooled(model: Projection, x: Array, score: Array, dof: Array) -> Array:
    """(dof − ½) log(1 + t² / dof), which is close to z² (Wallace 1959)."""
    products = (model.design[:, :, None] * x[:, None]).reshape(len(x), -1)
    overlap = (model.present @ products).reshape(len(score), -1, x.shape[1])
    length = model.present @ x**2 - np.sum(overlap * (model.inverse @ overlap), axis=1)
    explained = np.where(length > 1e-9, np.sum(score**2, axis=1) / np.maximum(length, 1e-9), 0)
    return -np.maximum(dof - 0.5, 0) * np.log1p(-np.minimum(explained, 1 - 1e-12))


def _robust(white: Array, x: Array, score: Array) -> Array:
    """The score's square over its sandwich variance, which unequal variances do not inflate."""
    first = white[:, 0] ** 2 @ x**2 + 1e-30
    square = score[:, 0] ** 2 / first
    if white.shape[1] == 2:
        shared = (white[:, 0] * white[:, 1]) @ x**2
        second = np.maximum(white[:, 1] ** 2 @ x**2 - shared**2 / first, 1e-12)
        square += (score[:, 1] - shared / first * score[:, 0]) ** 2 / second
    return square
