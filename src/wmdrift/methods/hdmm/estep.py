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

Neighbours = tuple[Array, Array]  # `starts` and `listed`, as `kernels` describes them


@dataclass(frozen=True, eq=False)
class Cloud:
    """A set of N points, laid out for the compiled kernels.

    `columns` (8, 16 B) is the argument that `kernels` calls `points`. Its positions are relative to
    `origin` (3,), the centroid. Row i of `points` is the set's point `source[i]`. `ranked` (N,)
    lists the rows in an order that depends on neither the set's order nor its pose, so that random
    choices do not either.
    """

    columns: Array
    origin: Array
    source: Array
    ranked: Array

    @classmethod
    def of(cls, points: PointSet) -> "Cloud":
        """Lay out a point set in compact blocks of sixteen. A set without FA gets zeros."""
        fa = points.scalars.get("fa", np.zeros(len(points)))
        offset = points.position - points.position.mean(axis=0)
        pose_invariants = np.round(
            [np.abs(np.sum(offset * points.axis, 1)), np.linalg.norm(offset, axis=1)], 5
        )
        order = np.lexsort((*points.position.T, *pose_invariants, fa))
        origin = points.position[order].mean(axis=0)
        table = np.column_stack([points.position - origin, points.axis, fa])[order]
        rows = _block_order(table[:, :3])
        padded = np.pad(rows, (0, -len(rows) % WIDTH), "edge")
        is_point = np.arange(len(padded)) < len(rows)
        columns = np.vstack([table[padded].T, is_point])
        return cls(np.ascontiguousarray(columns, np.float32), origin, order[rows], np.argsort(rows))

    def __len__(self) -> int:
        return len(self.source)

    @property
    def points(self) -> Array:
        """The rows (N, 7) of position less `origin`, axis and FA."""
        return self.columns[:7, : len(self)].T

    def thinned(self, count: int) -> "Cloud":
        """Return a cloud of at most `count` of these points."""
        stride = len(self) // (count + 1) + 1
        points = self.points[self.ranked[::stride]].astype(float)
        return Cloud.of(PointSet(points[:, :3] + self.origin, points[:, 3:6], {"fa": points[:, 6]}))


def _block_order(position: Array) -> Array:
    """Return an order (N,) of points (N, 3) in which each run of sixteen is compact.

    The points are split in two along their longest side, again and again, as in a k-d tree.
    """
    count = len(position)
    rows = np.arange(count)
    padded = np.column_stack([position.T, np.full(3, np.nan)])  # NaN sorts last
    block_count = (count - 1) // WIDTH + 1
    size = WIDTH << (block_count - 1).bit_length()  # sixteen times a power of two, at least N
    while size > WIDTH:
        parts = np.append(rows, np.full(-count % size, count)).reshape(-1, size)
        coordinates = padded.take(parts, axis=1)
        size //= 2
        extent = np.fmax.reduce(coordinates, axis=2) - np.fmin.reduce(coordinates, axis=2)
        longest = extent.argmax(axis=0)
        halves = coordinates[longest, np.arange(len(parts))].argpartition(size)
        rows = np.take_along_axis(parts, halves, axis=1)
        rows = rows[rows < count]
    return rows


@dataclass(frozen=True, eq=False)
class Sums:
    """The sufficient statistics: sums over each participant's points, in the template's frame.

    P is the responsibility, U the t weight and P* = P U. d is a point's position less its
    component's deformed centre, e its FA less the component's, and n its axis. s is the scale of
    the participant's similarity.
    """

    count: Array  # (K, M): Σ P
    weight: Array  # (K, M): Σ P*
    offset: Array  # (K, 3, M): Σ P* d
    squared_offset: Array  # (K, M): Σ P* |d|²
    log_tail: Array  # (K, M): Σ P log2(1 + |s d|² / ν σ²)
    fa_offset: Array  # (K, M): Σ P e
    squared_fa_offset: Array  # (K, M): Σ P e²
    scatter: Array  # (K, 6, M): Σ P n nᵀ, packed
    log_likelihood: Array  # (K,): equation 1b


class Expectation:
    """The E-step at one value of the parameters; `displacement` (K, 3, M) is v at the centres."""

    def __init__(
        self,
        clouds: Sequence[Cloud],
        mixture: Mixture,
        poses: Poses,
        displacement: Array | None = None,
    ) -> None:
        self._clouds = clouds
        self._poses = poses
        self._displacement = displacement
        self._centres = np.ascontiguousarray(mixture.centre.T, np.float32)
        self._fa_rate = np.float32(0.5 / (np.log(2) * mixture.fa_variance))
        log_peak = (
            np.log(mixture.weight)
            + densities.student_log_peak(mixture.nu, mixture.variance)
            + densities.watson_log_peak(mixture.kappa)
            - 0.5 * np.log(2 * np.pi * mixture.fa_variance)
        )
        kappa_bits = mixture.kappa / np.log(2)
        columns = [  # as `kernels` names them
            mixture.axis * np.sqrt(kappa_bits)[:, None],  # AX, AY, AZ
            mixture.fa,  # FA
            log_peak / np.log(2),  # PEAK
            kappa_bits,  # KAPPA
            1 / (mixture.nu * mixture.variance),  # RATE
            (mixture.nu + 3) / 2,  # POWER
        ]
        self._table = np.ascontiguousarray(np.column_stack(columns), np.float32)

    def _kernel_arguments(self, k: int) -> tuple[Any, ...]:
        """Return the arguments that all the kernels take, for participant k."""
        cloud = self._clouds[k]
        poses = self._poses
        pose = np.empty((4, 3), np.float32)
        pose[:3] = poses.rotation[k]
        pose[3] = poses.translation[k] - cloud.origin
        centres = self._centres
        if self._displacement is not None:
            centres = np.add(centres, self._displacement[k], dtype=np.float32, order="C")
        scale = np.float32(poses.scale[k])
        return cloud.columns, pose, scale, centres, self._table, self._fa_rate

    def _component_order(self) -> Array:
        """Return an order (M,) of the components in which near ones come together."""
        return cKDTree(self._centres.T, WIDTH).indices

    def neighbours(self, cutoff: float = CUTOFF) -> list[Neighbours]:
        """List, for each participant, the components that matter to each block of their points.

        Those are the components whose responsibility for any point of the block reaches `cutoff`.
        """
        order = self._component_order()
        participants = range(len(self._clouds))
        return parallel.parallel_map(
            lambda k: search(*self._kernel_arguments(k), order, cutoff), participants
        )

    def sums(self, neighbours: Sequence[Neighbours]) -> Sums:
        """Return the sufficient statistics, summed over the components that `neighbours` lists."""
        out = np.empty((len(self._clouds), kernels.ROWS, len(self._table)), np.float32)
        log_likelihood = parallel.parallel_map(
            lambda k: kernels.accumulate(*self._kernel_arguments(k), *neighbours[k], out[k]),
            range(len(out)),
        )
        return Sums(
            count=out[:, kernels.COUNT],
            weight=out[:, kernels.WEIGHT],
            offset=out[:, kernels.OFFSET : kernels.SQUARED_OFFSET],
            squared_offset=out[:, kernels.SQUARED_OFFSET],
            log_tail=out[:, kernels.LOG_TAIL],
            fa_offset=out[:, kernels.FA_OFFSET],
            squared_fa_offset=out[:, kernels.SQUARED_FA_OFFSET],
            scatter=out[:, kernels.SCATTER :],
            log_likelihood=np.array(log_likelihood),
        )

    def weighted_sums(self, k: int, values: Array) -> tuple[Array, Array]:
        """Return Σ_i P_kij values[i] (M, C), and the likeliest component (N,) of each point.

        `values` (N, C) and the second result follow the order of the original point set.
        """
        arguments = self._kernel_arguments(k)
        source = self._clouds[k].source
        neighbours = search(*arguments, self._component_order(), READOUT_CUTOFF)
        ordered = np.ascontiguousarray(values[source], float)
        sums, likeliest = kernels.weighted_sums(*arguments, *neighbours, ordered)
        return sums, likeliest[np.argsort(source)]
