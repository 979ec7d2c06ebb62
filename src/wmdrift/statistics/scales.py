"""What a permutation test may borrow from a point's neighbours: their values, and their variance.

Disease has no one size, so the test can look at the values under several blurs. A small study
knows each point's variance badly, so that can be pooled with the neighbours' (Nichols and Holmes
2002, Hum Brain Mapp 15:1). Every permutation is treated alike, so the error rate holds. Neither
changes the values or effects that are reported.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core import parallel
from wmdrift.core.arrays import Array, scan_chunks
from wmdrift.core.points import Points
from wmdrift.io.scratch import ScratchTable
from wmdrift.statistics.analysis import POOLED_SHARE
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import LeastSquares, Observations, complete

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
            index = np.floor(points / (fwhm / 2)).astype(int).T
            index -= index.min(axis=1, keepdims=True)
            cube = np.unique(
                np.ravel_multi_index(tuple(index), index.max(axis=1) + 1), return_inverse=True
            )[1]
            cube = cube if links is None else _connected_within(cube, links)
            collect = sparse.csr_array((np.ones(len(cube)), (cube, np.arange(len(cube)))))
            centres = collect @ points / collect.sum(axis=1)[:, None]
            gaps = cKDTree(points, balanced_tree=False).sparse_distance_matrix(
                cKDTree(centres), fwhm, output_type="ndarray"
            )
            if links is not None:
                touching = collect @ links @ collect.T + sparse.eye_array(len(centres))
                gaps = gaps[(touching @ touching).tocsr()[cube[gaps["i"]], gaps["j"]] > 0]
            weights = np.exp2(-((2 * gaps["v"] / fwhm) ** 2))
            spread = sparse.csr_array((weights, (gaps["i"], gaps["j"])), collect.shape[::-1])
            spread.data /= np.repeat(spread @ collect.sum(axis=1), np.diff(spread.indptr))
            collects.append(collect)
            spreads.append(spread)
        return cls(*(_block_diagonal(parts).astype(np.float32) for parts in (collects, spreads)))

    def __call__(self, values: Array) -> Array:
        """Blur one map (T,) or several (N, T), which have no gaps."""
        return self._columns(values.T).T

    def _columns(self, values: Array) -> Array:
        return self.spread @ (self.collect @ values)

    def of_scans(
        self, values: ScratchTable, frame: Array | None, centre: bool = True
    ) -> ScratchTable:
        """Blur each scan's values (K, T, D), in a common `frame` (T, A, D) if they need one.

        Gaps stay gaps. With `centre`, what is blurred is their departures from the points' means.
        The values themselves would not do for a comparison: beside a gap, they would be averaged
        over other points than everyone else's are.
        """
        means = np.concatenate(list(map(_means, values.blocks()))) if centre else np.float32(0)
        blurred = ScratchTable(values.shape, values.block_size)

        def blur(scans: slice) -> None:
            departures = np.ascontiguousarray((values.scans(scans) - means).swapaxes(0, 1))
            known = complete(departures)  # (T, k)
            departures[~known] = 0
            common = departures if frame is None else departures @ frame.mT
            total = self._columns(common.reshape(len(common), -1)).reshape(common.shape)
            total = total if frame is None else total @ frame
            count = np.where(known, self._columns(known.astype(np.float32)), np.nan)
            blurred.write(scans, (total / count[..., None]).swapaxes(0, 1))

        parallel.each(blur, scan_chunks(*values.shape[:2]))
        return blurred


def _means(values: Array) -> Array:
    """Return the means (m, D) of values (K, m, D) over the scans that have all D."""
    known = complete(values)[..., None]
    return (np.where(known, values, 0).sum(0, float) / known.sum(0)).astype(np.float32)


def _block_diagonal(parts: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """Join matrices, with the narrow indices that make products quick."""
    whole = parts[0] if len(parts) == 1 else sparse.block_diag(parts, "csr")
    whole.indices, whole.indptr = sparse.safely_cast_index_arrays(whole, np.int32)
    return whole


class Neighbourhoods:
    """The links and blurs among the points of some regions.

    They take longer to build than to use, so maps that test the same points share them.
    """

    def __init__(self, regions: Sequence[Points]) -> None:
        self._regions, self._tested = regions, np.empty(0, bool)
        self._blurs: dict[float, Blur] = {}
        self._links: sparse.csr_array | None = None

    def links(self, tested: Array) -> sparse.csr_array:
        """Return the matrix (T, T) of neighbours among the `tested` points (M,)."""
        masks = self._select(tested)
        if self._links is None:
            self._links = _block_diagonal([own.adjacency[at][:, at] for own, at in masks])
        return self._links

    def blur(self, fwhm: float, tested: Array) -> Blur | None:
        """Return the blur of `fwhm` mm over the `tested` points (M,), or None for no blur."""
        masks = self._select(tested)
        if fwhm and fwhm not in self._blurs:
            sets = [
                (
                    np.asarray(own.position)[at],
                    None if own.links is None else own.adjacency[at][:, at],
                )
                for own, at in masks
            ]
            self._blurs[fwhm] = Blur.over(sets, fwhm)
        return self._blurs.get(fwhm)

    def _select(self, tested: Array) -> list[tuple[Points, Array]]:
        """Forget what was built for other points, and pair each region with its part of a mask."""
        if not np.array_equal(tested, self._tested):
            self._tested, self._blurs, self._links = tested, {}, None
        masks = np.split(tested, np.cumsum(list(map(len, self._regions)))[:-1])
        return list(zip(self._regions, masks, strict=True))


def _connected_within(cube: Array, links: sparse.csr_array) -> Array:
    """Divide the points of each `cube` (t,) into those that its own links connect."""
    first, second = links.nonzero()
    inside = cube[first] == cube[second]
    within = sparse.csr_array((inside[inside], (first[inside], second[inside])), links.shape)
    return sparse.csgraph.connected_components(within, directed=False)[1]


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the covariates leave of the values at T points: its sum of `squares`, and the `dof`
    that remain once the tested effect is fitted too. No permutation changes either."""

    squares: Array
    dof: Array

    @classmethod
    def of(cls, values: ScratchTable, contrast: Contrast) -> "Residuals":
        def of_block(block: Array) -> tuple[Array, Array]:
            observations = Observations.of(block, len(contrast.maps))
            model = LeastSquares(contrast.nuisance, observations, None, contrast.scan_weights)
            residuals = model.fit(observations.y)[1]
            dof = np.maximum(model.residual_dof - len(contrast.weights), 1)
            return np.einsum("mdk,mdk->m", residuals, residuals), dof

        parts = zip(*parallel.stream(of_block, values.blocks()), strict=True)
        return cls(*(np.concatenate(part).astype(np.float32) for part in parts))

    def pseudo_t(self, z: Array, blur: Blur, unshifted: Array | None = None) -> Array:
        """Turn z-scores (..., T) into the effect over its standard error by pooled variance.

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
        return np.exp(np.minimum(z**2 / (self.dof - 0.5), 30)) - 1
