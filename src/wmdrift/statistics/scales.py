"""What a permutation test may borrow from a point's neighbours: their values, and their variance.

Disease has no one size, so the test can look at the values under several blurs. A small study
knows each point's variance badly, so that can be pooled with the neighbours' (Nichols and Holmes
2002, Hum Brain Mapp 15:1). Every permutation is treated alike, so the error rate holds. Neither
changes the values or effects that are reported.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.statistics.analysis import POOLED_SHARE
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import Blocks, LeastSquares, Observations

Links: TypeAlias = sparse.csr_array | None


@dataclass(frozen=True, eq=False)
class Blur:
    """A Gaussian blur over T points, whose weights (T, T) are `spread @ collect`.

    So that its cost does not grow with its width, `collect` (C, T) first sums the points in cubes
    half as wide as the blur, and `spread` (T, C) weighs those by the distance to their centres.
    """

    collect: sparse.csr_array
    spread: sparse.csr_array

    @classmethod
    def over(cls, regions: Sequence[tuple[Array, Links]], fwhm: float) -> "Blur":
        """Blur by `fwhm` mm, and as far as that, within each of some sets of points (t, 3).

        A set may come with the matrix (t, t) of its neighbours. The blur then only follows those.
        """
        collects, spreads = [], []
        for points, links in (region for region in regions if len(region[0])):
            cube = np.unique(np.floor(points / (fwhm / 2)), return_inverse=True, axis=0)[1].ravel()
            cube = cube if links is None else _connected_within(cube, links)
            collect = sparse.csr_array((np.ones(len(cube)), (cube, np.arange(len(cube)))))
            centres = collect @ points / collect.sum(axis=1)[:, None]
            gaps = cKDTree(points).sparse_distance_matrix(
                cKDTree(centres), fwhm, output_type="ndarray"
            )
            if links is not None:
                touching = collect @ links @ collect.T + sparse.eye_array(len(centres))
                gaps = gaps[(touching @ touching).tocsr()[cube[gaps["i"]], gaps["j"]] > 0]
            weights = 0.5 ** ((2 * gaps["v"] / fwhm) ** 2)
            spread = sparse.csr_array((weights, (gaps["i"], gaps["j"])), collect.shape[::-1])
            collects.append(collect)
            spreads.append(sparse.diags_array(1 / (spread @ collect.sum(axis=1))) @ spread)
        return cls(*(sparse.block_diag(parts, "csr", np.float32) for parts in (collects, spreads)))

    def __call__(self, values: Array) -> Array:
        """Blur one map (T,) that has no gaps."""
        return self.spread @ (self.collect @ values)

    def of_scans(self, blocks: Blocks, frame: Array, centre: bool = True) -> Blocks:
        """Blur each scan's values (K, m, D), taken into a common `frame` (T, A, D). Gaps stay gaps.

        With `centre`, what is blurred is their departures from the points' means. The values
        themselves would not do for a comparison: beside a gap, they would be averaged over other
        points than everyone else's are.
        """
        totals = counts = np.zeros(())
        for run, values in _runs(blocks):
            known, collect = np.asarray(np.isfinite(values).all(axis=2)), self.collect[:, run]
            values = np.where(known[..., None], values, np.nan)
            departures = np.nan_to_num(values - centre * np.nanmean(values, axis=0))
            common = departures.swapaxes(0, 1) @ frame[run].mT  # (m, K, A)
            totals = totals + collect @ common.reshape(len(common), -1)
            counts = counts + collect @ known.T

        def blurred() -> Iterator[Array]:
            for run, values in _runs(blocks):
                total, count = (self.spread[run] @ sums for sums in (totals, counts))
                total = total.reshape(*count.shape, -1) @ frame[run]
                count = np.where(np.isfinite(values).all(axis=2), count.T, np.nan)
                yield total.swapaxes(0, 1) / count[..., None]

        return blurred


def _connected_within(cube: Array, links: sparse.csr_array) -> Array:
    """Divide the points of each `cube` (t,) into those that its own links connect."""
    first, second = links.nonzero()
    inside = cube[first] == cube[second]
    within = sparse.csr_array((inside[inside], (first[inside], second[inside])), links.shape)
    return sparse.csgraph.connected_components(within, directed=False)[1]


def _runs(blocks: Blocks) -> Iterator[tuple[slice, Array]]:
    """Give the points of each block among all, and its values."""
    start = 0
    for values in blocks():
        yield slice(start, start := start + values.shape[1]), values


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the covariates leave of the values at T points: its sum of `squares`, and the `dof`
    that remain once the tested effect is fitted too. No permutation changes either."""

    squares: Array
    dof: Array

    @classmethod
    def of(cls, blocks: Blocks, contrast: Contrast) -> "Residuals":
        squares, dof = [], []
        for observations in (Observations.of(values, len(contrast.maps)) for values in blocks()):
            model = LeastSquares(contrast.nuisance, observations, None, contrast.scan_weights)
            squares.append(np.sum(model.fit(observations.y)[1] ** 2, axis=(1, 2)))
            dof.append(np.maximum(model.residual_dof - len(contrast.weights), 1))
        return cls(*(np.concatenate(parts).astype(np.float32) for parts in (squares, dof)))

    def pseudo_t(self, z: Array, blur: Blur, unshifted: Array | None = None) -> Array:
        """Turn a map near z-scores (T,) into the effect over its standard error by pooled variance.

        z tells which share of the squares the effect explains, as z² = (dof − ½) log(1 + t²/dof).
        The rest gives the point's own variance. If a simulated effect was added to the map, which
        leaves that variance as it was, `unshifted` is the map without.
        """
        growth = self._growth(z)
        rest = self.squares / (1 + (growth if unshifted is None else self._growth(unshifted)))
        variance = rest / self.dof
        pooled = (1 - POOLED_SHARE) * variance + POOLED_SHARE * blur(variance)
        return np.copysign(np.sqrt(growth * rest / np.maximum(pooled, 1e-37)), z)

    def _growth(self, z: Array) -> Array:
        """Return t² / dof."""
        return np.expm1(np.minimum(z**2 / (self.dof - 0.5), 30))
