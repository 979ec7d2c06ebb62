"""The hybrid mixture in the group's space, and reading participants with shared weights.

In equation 19, a participant's own FA and axes decide how much each of their points counts, so
an unusual value is handed to other components and a real difference shrinks. Here the weights
come from the group's mean axes alone, and are the same for everyone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP, Reading, read_through
from wmdrift.core.errors import InputError
from wmdrift.core.image import FWHM
from wmdrift.core.maps import MIN_COVERAGE, Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.points import usual_gap
from wmdrift.core.pointset import MIN_POINTS, PointSet
from wmdrift.core.warp import Warp
from wmdrift.methods.hdmm.clustering import cluster

_ITERATIONS = 6
KAPPA = 3.0  # of the Watson weight: a crossing tract counts for a twentieth


@dataclass(frozen=True, eq=False)
class Components:
    """M components at `centre` (M, 3) with `axis` (M, 3), over the region's `points` (N, 3).

    `mean_axis` (N, 3) is the group's. `smoothing` is the FWHM of a component's weights in mm.
    """

    centre: Array
    axis: Array
    points: Array
    mean_axis: Array
    smoothing: float

    @classmethod
    def fit(
        cls, points: Array, aligned: Sequence[Reading], count: int, smoothing: float, seed: int
    ) -> "Components":
        """Fit the hybrid mixture to participants' readings at points (N, 3)."""
        fa = np.array([reading.scalars["fa"] for reading in aligned])
        axis, known = np.array([reading.aligned_axis for reading in aligned]), np.isfinite(fa)
        common = known.mean(axis=0) >= 0.5
        # Where no one has an axis, any will do, so long as it is the same for all.
        mean_axis = np.nan_to_num(axes.mean_axis(axis), nan=3**-0.5)
        axis = np.where(np.isnan(axis), mean_axis, axis)
        sets = [
            PointSet(points[own], axis[k, own], {"fa": fa[k, own]})
            for k, own in enumerate(known & common)
            if own.sum() >= MIN_POINTS
        ]
        if not sets:
            raise InputError(
                "the region is empty in most scans. Check its labels and the overlays."
            )
        found = cluster(sets, count, _ITERATIONS, seed)
        return cls(*found, points[common], mean_axis[common], smoothing)

    def volumes(self) -> Array:
        """Return the volume (M,) in mm³ of the part of the region that is nearest to each one."""
        nearest = cKDTree(self.centre).query(self.points)[1]
        return np.bincount(nearest, minlength=len(self.centre)) * usual_gap(self.points) ** 3

    @property
    def _lattice_smoothing(self) -> float:
        """The FWHM in mm of the weights on the region's points."""
        return self.smoothing

    @cached_property
    def _weights(self) -> sparse.csr_array:
        """Gaussian x Watson weights (M, N). The nearest point always counts."""
        sigma = max(self._lattice_smoothing / FWHM, 1e-3)
        j, i, nearest = self._pairs(2.7 * sigma)
        excess = np.sum((self.points[i] - self.centre[j]) ** 2, axis=1) - nearest**2
        return self._matrix(j, i, np.exp(-excess / (2 * sigma**2)), KAPPA)

    def _pairs(self, reach: float) -> tuple[Array, Array, Array]:
        """Pair components with the points in reach; also give each pair's component's least gap."""
        tree = cKDTree(self.points)
        nearest = tree.query(self.centre)[0]
        lists = tree.query_ball_point(self.centre, np.hypot(nearest, reach) + 1e-6)
        j = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        return j, np.concatenate(lists), nearest[j]

    def _matrix(self, j: Array, i: Array, weight: Array, kappa: float) -> sparse.csr_array:
        """Multiply pairs' weights by a Watson weight on the group's axes."""
        j, i, weight = (values[weight > 0] for values in (j, i, weight))
        cosine = np.sum(self.mean_axis[i] * self.axis[j], axis=1)
        weight = weight * np.exp(kappa * (cosine**2 - 1))
        return sparse.csr_array((weight, (j, i)), shape=(len(self.centre), len(self.points)))

    def read(self, maps: Maps, warp: Warp) -> Reading:
        """Read a participant; `warp` takes the group's space to them.

        Support is the share of a component's weight that falls on data.
        """
        own, weights = read_through(maps, warp, self.points, cubic=True), self._weights
        total, fa, scalars, shares = weights.sum(axis=1), own.scalars["fa"], {}, {}
        for name in maps.scalars:
            shares[name] = weights @ np.isfinite(own.scalars[name]) / total
            mean = self._average(own.scalars[name], fa, name)
            scalars[name] = np.where(shares[name] >= MIN_COVERAGE, mean, np.nan)
        scatter = weights @ np.nan_to_num(self._trust(fa)[:, None] * axes.dyad(own.aligned_axis))
        aligned = axes.principal(scatter * np.isfinite(scalars["fa"])[:, None])
        section = axes.cross_section(self.axis, warp.jacobian(self.centre))
        scalars[THICKNESS] = np.where(np.isnan(aligned[:, 0]), np.nan, section)
        axis = axes.turn(aligned, warp.jacobian(self.centre, JACOBIAN_STEP))
        return Reading(warp(self.centre), axis, aligned, shares["fa"], scalars)

    def _average(self, values: Array, fa: Array, name: str) -> Array:
        """Turn a participant's scalar (N,), beside their FA, into the components' (M,)."""
        return ratio(self._weights, values, np.ones(len(values)))

    def _trust(self, fa: Array) -> Array:
        """Return how much the axis at each point (N,) counts, for a participant with this FA."""
        return fa


def ratio(weights: sparse.csr_array, above: Array, below: Array) -> Array:
    """Divide two weighted sums (M,) over the points (N,) at which `above` is known."""
    known = np.isfinite(above)
    sums = weights @ np.where(known[:, None], np.column_stack([above, below]), 0)
    return sums[:, 0] / np.maximum(sums[:, 1], 1e-30)
