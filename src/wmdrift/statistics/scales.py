"""This module lets a permutation test use a point's neighbours: their values, and their variance.

The extent of a disease is unknown, so the test can look at the values under several blurs. A small
study estimates each point's variance badly, so the variance can be pooled with the neighbours'
(Nichols and Holmes 2002, Hum Brain Mapp 15:1). Every permutation is treated alike, so the error
rate holds. Neither changes the values or effects that are reported.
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
from wmdrift.statistics.least_squares import LeastSquares, Observations, is_complete

Links: TypeAlias = sparse.csr_array | None


@dataclass(frozen=True, eq=False)
class Blur:
    """This is a Gaussian blur over T points, whose weights (T, T) are `spread @ collect`.

    So that its cost does not grow with its width, `collect` (C, T) first sums the points in C cubes
    half as wide as the blur. `spread` (T, C) then weighs the sums by the distance from each point
    to the cubes' centres.
    """

    collect: sparse.csr_array
    spread: sparse.csr_array

    @classmethod
    def over(cls, regions: Sequence[tuple[Array, Links]], fwhm: float) -> "Blur":
        """Return the blur of `fwhm` mm within each of some regions' points (t, 3).

        The Gaussian is cut off at `fwhm`. A region may come with the matrix (t, t) of its
        neighbours. The blur then only follows those links.
        """
        collects = []
        spreads = []
        for points, links in regions:
            if not len(points):
                continue
            index = np.floor(points / (fwhm / 2)).astype(int).T
            index -= index.min(axis=1, keepdims=True)
            flat_index = np.ravel_multi_index(tuple(index), index.max(axis=1) + 1)
            cube = np.unique(flat_index, return_inverse=True)[1]
            if links is not None:
                cube = _connected_within(cube, links)
            collect = sparse.csr_array((np.ones(len(cube)), (cube, np.arange(len(cube)))))
            centres = collect @ points / collect.sum(axis=1)[:, None]
            distances = cKDTree(points, balanced_tree=False).sparse_distance_matrix(
                cKDTree(centres), fwhm, output_type="ndarray"
            )
            if links is not None:  # keep only the cubes within two links of the point's own
                touching = collect @ links @ collect.T + sparse.eye_array(len(centres))
                distances = distances[
                    (touching @ touching).tocsr()[cube[distances["i"]], distances["j"]] > 0
                ]
            weights = np.exp2(-((2 * distances["v"] / fwhm) ** 2))
            spread = sparse.csr_array(
                (weights, (distances["i"], distances["j"])), collect.shape[::-1]
            )
            spread.data /= np.repeat(spread @ collect.sum(axis=1), np.diff(spread.indptr))
            collects.append(collect)
            spreads.append(spread)
        return cls(
            _block_diagonal(collects).astype(np.float32),
            _block_diagonal(spreads).astype(np.float32),
        )

    def __call__(self, values: Array) -> Array:
        """Blur one map (T,) or several (N, T), which have no gaps."""
        return self._blur_columns(values.T).T

    def _blur_columns(self, values: Array) -> Array:
        """Blur each column of values (T, N)."""
        return self.spread @ (self.collect @ values)

    def of_scans(
        self, values: ScratchTable, frame: Array | None, centre: bool = True
    ) -> ScratchTable:
        """Blur each scan's values (K, T, D), in a common `frame` (T, A, D) if they need one.

        Gaps stay gaps. With `centre`, the scans' departures from each point's mean are blurred.
        Blurring the values themselves would bias a comparison: beside a gap, a scan's values would
        be averaged over other points than everyone else's are.
        """
        means = np.concatenate(list(map(_means, values.blocks()))) if centre else np.float32(0)
        blurred = ScratchTable(values.shape, values.block_size)

        def blur(scans: slice) -> None:
            departures = np.ascontiguousarray((values.scans(scans) - means).swapaxes(0, 1))
            present = is_complete(departures)  # (T, k)
            departures[~present] = 0
            common = departures if frame is None else departures @ frame.mT
            total = self._blur_columns(common.reshape(len(common), -1)).reshape(common.shape)
            if frame is not None:
                total = total @ frame
            total_weight = np.where(present, self._blur_columns(present.astype(np.float32)), np.nan)
            blurred.write(scans, (total / total_weight[..., None]).swapaxes(0, 1))

        parallel.parallel_map(blur, scan_chunks(*values.shape[:2]))
        return blurred


def _means(values: Array) -> Array:
    """Return the means (m, D) of values (K, m, D) over the scans that have all D."""
    present = is_complete(values)[..., None]
    return (np.where(present, values, 0).sum(0, float) / present.sum(0)).astype(np.float32)


def _block_diagonal(parts: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """Return the block-diagonal matrix of `parts`, with 32-bit indices for quick products."""
    matrix = parts[0] if len(parts) == 1 else sparse.block_diag(parts, "csr")
    matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
    return matrix


class Neighbourhoods:
    """Neighbourhoods cache the links and blurs among the points of some regions.

    These take longer to build than to use, so maps that test the same points share them.
    """

    def __init__(self, regions: Sequence[Points]) -> None:
        self._regions = regions
        self._tested = np.empty(0, bool)
        self._blurs: dict[float, Blur] = {}
        self._links: sparse.csr_array | None = None

    def links(self, tested: Array) -> sparse.csr_array:
        """Return the matrix (T, T) of neighbours among the `tested` points (M,)."""
        masks = self._select(tested)
        if self._links is None:
            self._links = _block_diagonal(
                [points.adjacency[mask][:, mask] for points, mask in masks]
            )
        return self._links

    def blur(self, fwhm: float, tested: Array) -> Blur | None:
        """Return the blur of `fwhm` mm over the `tested` points (M,), or None for no blur."""
        masks = self._select(tested)
        if fwhm and fwhm not in self._blurs:
            regions = []
            for points, mask in masks:
                links = None if points.links is None else points.adjacency[mask][:, mask]
                regions.append((np.asarray(points.position)[mask], links))
            self._blurs[fwhm] = Blur.over(regions, fwhm)
        return self._blurs.get(fwhm)

    def _select(self, tested: Array) -> list[tuple[Points, Array]]:
        """Return each region's points with its part of the mask `tested` (M,).

        The cache is cleared if it was built for another mask.
        """
        if not np.array_equal(tested, self._tested):
            self._tested = tested
            self._blurs = {}
            self._links = None
        masks = np.split(tested, np.cumsum(list(map(len, self._regions)))[:-1])
        return list(zip(self._regions, masks, strict=True))


def _connected_within(cube: Array, links: sparse.csr_array) -> Array:
    """Return new labels (t,) that split each `cube` (t,) into the parts that its links connect."""
    first, second = links.nonzero()
    is_inner = cube[first] == cube[second]
    inner_links = sparse.csr_array(
        (is_inner[is_inner], (first[is_inner], second[is_inner])), links.shape
    )
    return sparse.csgraph.connected_components(inner_links, directed=False)[1]


@dataclass(frozen=True, eq=False)
class Residuals:
    """Residuals summarise the null model's fit at T points. No permutation changes them.

    `squares` (T,) is the sum of squares that the confounds leave, and `dof` (T,) are the degrees of
    freedom that remain once the tested effect is fitted too.
    """

    squares: Array
    dof: Array

    @classmethod
    def of(cls, values: ScratchTable, contrast: Contrast) -> "Residuals":
        """Fit the contrast's confounds to values (K, T, D + C), block by block."""

        def of_block(block: Array) -> tuple[Array, Array]:
            observations = Observations.of(block, len(contrast.maps))
            model = LeastSquares(contrast.confounds, observations, None, contrast.scan_weights)
            residuals = model.fit(observations.y)[1]
            dof = np.maximum(model.residual_dof - len(contrast.weights), 1)
            return np.einsum("mdk,mdk->m", residuals, residuals), dof

        parts = zip(*parallel.stream(of_block, values.blocks()), strict=True)
        return cls(*(np.concatenate(part).astype(np.float32) for part in parts))

    def pseudo_t(self, z: Array, blur: Blur, unshifted: Array | None = None) -> Array:
        """Return the pseudo-t (..., T) of z-scores: the effect over its error by pooled variance.

        z tells which share of the squares the effect explains, as z² = (dof − ½) log(1 + t²/dof).
        The rest gives the point's own variance, which is pooled with its neighbours' by `blur`. A
        simulated effect leaves that variance as it was, so if one was added to `z`, `unshifted` is
        the map without it.
        """
        ratio = self._explained_ratio(z)
        unshifted_ratio = ratio if unshifted is None else self._explained_ratio(unshifted)
        unexplained = self.squares / (1 + unshifted_ratio)
        variance = unexplained / self.dof
        pooled = (1 - POOLED_SHARE) * variance + POOLED_SHARE * blur(variance)
        return np.copysign(np.sqrt(ratio * unexplained / np.maximum(pooled, 1e-37)), z)

    def _explained_ratio(self, z: Array) -> Array:
        """Return t² / dof, which is the explained sum of squares over the unexplained one."""
        return np.exp(np.minimum(z**2 / (self.dof - 0.5), 30)) - 1
