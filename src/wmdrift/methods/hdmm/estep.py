"""The E-step over a cohort: responsibilities (equation 1c) are summed as they are computed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.core.pointset import PointSet
from wmdrift.fields.lanes import WIDTH
from wmdrift.methods.hdmm import densities, kernels
from wmdrift.methods.hdmm.parameters import Mixture, Poses
from wmdrift.methods.hdmm.search import search

CUTOFF = 1e-4  # smaller responsibilities may be dropped during the fit
READOUT_CUTOFF = 1e-6

Neighbours = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Cloud:
    """A point set laid out for the kernels.

    `columns` holds `points` as the kernels take them. Row i of `points` is the set's point
    `source[i]`. `ranked` (N,) lists the rows in an order that depends on neither the order given
    nor the pose, so that random choices do not either.
    """

    columns: Array
    origin: Array
    source: Array
    ranked: Array

    @classmethod
    def of(cls, points: PointSet) -> "Cloud":
        fa = points.scalars.get("fa", np.zeros(len(points)))
        offset = points.position - points.position.mean(axis=0)
        keys = np.round(
            [np.abs(np.sum(offset * points.axis, 1)), np.linalg.norm(offset, axis=1)], 5
        )
        order = np.lexsort((*points.position.T, *keys, fa))
        origin = points.position[order].mean(axis=0)
        table = np.column_stack([points.position - origin, points.axis, fa])[order]
        rows = _in_blocks(table[:, :3])
        padded = np.pad(rows, (0, -len(rows) % WIDTH), "edge")
        columns = np.vstack([table[padded].T, np.arange(len(padded)) < len(rows)])
        return cls(np.ascontiguousarray(columns, np.float32), origin, order[rows], np.argsort(rows))

    def __len__(self) -> int:
        return len(self.source)

    @property
    def points(self) -> Array:
        """Position less `origin`, axis and FA, (N, 7)."""
        return self.columns[:7, : len(self)].T

    def thinned(self, count: int) -> "Cloud":
        """Return a cloud of at most `count` of these points."""
        points = self.points[self.ranked[:: len(self) // (count + 1) + 1]].astype(float)
        return Cloud.of(PointSet(points[:, :3] + self.origin, points[:, 3:6], {"fa": points[:, 6]}))


def _in_blocks(position: Array) -> Array:
    """Order points (N, 3) so that each run of sixteen is compact, by halving along long sides."""
    count, rows = len(position), np.arange(len(position))
    padded = np.column_stack([position.T, np.full(3, np.nan)])  # NaN sorts last
    size = WIDTH << ((count - 1) // WIDTH).bit_length()
    while size > WIDTH:
        parts = np.append(rows, np.full(-count % size, count)).reshape(-1, size)
        own, size = padded.take(parts, axis=1), size // 2
        longest = (np.fmax.reduce(own, axis=2) - np.fmin.reduce(own, axis=2)).argmax(axis=0)
        halves = own[longest, np.arange(len(parts))].argpartition(size)
        rows = np.take_along_axis(parts, halves, axis=1)
        rows = rows[rows < count]
    return rows


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over each participant's points, in the template's frame, with components last.

    P is the responsibility, U the t weight and P* = P U; d is a point less its component's
    deformed centre, and e its FA less the component's.
    """

    count: Array  # (K, M)     Σ P
    weight: Array  # (K, M)     Σ P*
    pull: Array  # (K, 3, M)  Σ P* d
    spread: Array  # (K, M)     Σ P* |d|²
    log_tail: Array  # (K, M)     Σ P log2(1 + |s d|² / ν σ²)
    fa: Array  # (K, M)     Σ P e
    fa_squares: Array  # (K, M)     Σ P e²
    scatter: Array  # (K, 6, M)  Σ P n nᵀ, packed
    log_likelihood: Array  # (K,)       equation 1b


class Expectation:
    """The E-step at one value of the parameters; `displacement` (K, 3, M) is v at the centres."""

    def __init__(
        self,
        clouds: Sequence[Cloud],
        mixture: Mixture,
        poses: Poses,
        displacement: Array | None = None,
    ) -> None:
        self._clouds, self._poses, self._displacement = clouds, poses, displacement
        self._centres = np.ascontiguousarray(mixture.centre.T, np.float32)
        self._fa_rate = np.float32(0.5 / (np.log(2) * mixture.fa_variance))
        peak = (
            np.log(mixture.weight)
            + densities.student_log_peak(mixture.nu, mixture.variance)
            + densities.watson_log_peak(mixture.kappa)
            - 0.5 * np.log(2 * np.pi * mixture.fa_variance)
        )
        kappa = mixture.kappa / np.log(2)
        shape = [kappa, 1 / (mixture.nu * mixture.variance), (mixture.nu + 3) / 2]
        columns = [mixture.axis * np.sqrt(kappa)[:, None], mixture.fa, peak / np.log(2), *shape]
        self._table = np.ascontiguousarray(np.column_stack(columns), np.float32)

    def _arguments(self, k: int) -> tuple[Any, ...]:
        cloud, poses = self._clouds[k], self._poses
        pose = np.empty((4, 3), np.float32)
        pose[:3], pose[3] = poses.rotation[k], poses.translation[k] - cloud.origin
        centres = self._centres
        if self._displacement is not None:
            centres = np.add(centres, self._displacement[k], dtype=np.float32, order="C")
        scale = np.float32(poses.scale[k])
        return cloud.columns, pose, scale, centres, self._table, self._fa_rate

    def _order(self) -> Array:
        return cKDTree(self._centres.T, WIDTH).indices

    def neighbours(self, cutoff: float = CUTOFF) -> list[Neighbours]:
        """Find the components that matter to each block of points."""
        everyone, order = range(len(self._clouds)), self._order()
        return parallel.each(lambda k: search(*self._arguments(k), order, cutoff), everyone)

    def sums(self, neighbours: Sequence[Neighbours]) -> Sums:
        """Gather the sufficient statistics over the listed components."""
        out = np.empty((len(self._clouds), kernels.ROWS, len(self._table)), np.float32)
        likelihood = parallel.each(
            lambda k: kernels.accumulate(*self._arguments(k), *neighbours[k], out[k]),
            range(len(out)),
        )
        return Sums(
            count=out[:, kernels.COUNT],
            weight=out[:, kernels.WEIGHT],
            pull=out[:, kernels.PULL : kernels.SPREAD],
            spread=out[:, kernels.SPREAD],
            log_tail=out[:, kernels.LOG_TAIL],
            fa=out[:, kernels.FA_SUM],
            fa_squares=out[:, kernels.FA_SQUARES],
            scatter=out[:, kernels.SCATTER :],
            log_likelihood=np.array(likelihood),
        )

    def weighted_sums(self, k: int, values: Array) -> tuple[Array, Array]:
        """Return Σ_i P_kij values[i] (M, C), and the likeliest component (N,) of each point.

        `values` (N, C) and the second result follow the order of the original point set.
        """
        arguments, source = self._arguments(k), self._clouds[k].source
        neighbours = search(*arguments, self._order(), READOUT_CUTOFF)
        ordered = np.ascontiguousarray(values[source], float)
        sums, likeliest = kernels.weighted_sums(*arguments, *neighbours, ordered)
        return sums, likeliest[np.argsort(source)]
