"""The hybrid mixture in the group's space, and reading participants with shared weights.

In equation 19, a participant's own FA and axes decide how much each of their points counts, so
an unusual value is handed to other components and a real difference shrinks. Here the
responsibilities come from the group's mean, and are the same for everyone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmdrift import axes
from wmdrift.arrays import Array
from wmdrift.correspondences import JACOBIAN_STEP, Reading, read_through
from wmdrift.hdmm import em, groupwise, start
from wmdrift.hdmm.estep import Cloud, Expectation
from wmdrift.hdmm.parameters import Mixture, Poses
from wmdrift.hdmm.readout import averages
from wmdrift.maps import MIN_COVERAGE, Maps
from wmdrift.pointset import PointSet
from wmdrift.warp import Warp

_ITERATIONS = 10
_AT_REST = Poses.similarity(np.eye(3)[None], np.ones(1), np.zeros((1, 3)))


@dataclass(frozen=True, eq=False)
class Components:
    """`mean` is the group's mean FA and axis at N points of the region, in the group's space."""

    mixture: Mixture
    mean: PointSet

    @classmethod
    def fit(cls, points: Array, aligned: Sequence[Reading], count: int, seed: int) -> "Components":
        """Cluster the participants' readings at points (N, 3) into `count` components."""
        fa = np.array([reading.scalars["fa"] for reading in aligned])
        axis, known = np.array([reading.aligned_axis for reading in aligned]), np.isfinite(fa)
        common = known.mean(axis=0) >= 0.5
        mean = PointSet(points[common], axes.mean_axis(axis[:, common]), {"fa": np.nanmean(fa[:, common], axis=0)})
        clouds = [
            Cloud.of(PointSet(points[own], axis[k, own], {"fa": fa[k, own]}))
            for k, own in enumerate(known & common)
            if own.sum() >= 4
        ]
        poses, floor = _AT_REST.take([0] * len(clouds)), start.variance_floor(clouds)
        rough = start.kmeans(clouds, poses, groupwise.usable_components(clouds, count), floor, seed)
        return cls(em.run(clouds, em.State(rough, poses), em.Stage(_ITERATIONS, 0, floor)).mixture, mean)

    @cached_property
    def _expectation(self) -> Expectation:
        return Expectation([Cloud.of(self.mean)], self.mixture, _AT_REST)

    @cached_property
    def _totals(self) -> Array:
        values = np.column_stack([np.ones(len(self.mean)), self.mean.position])
        return self._expectation.weighted_sums(0, values)[0]

    @cached_property
    def template(self) -> Array:
        """The centre (M, 3) of each component's weights, in mm."""
        weight, moment = self._totals[:, :1], self._totals[:, 1:]
        return np.divide(moment, weight, out=self.mixture.centre.copy(), where=weight > 0)

    def read(self, maps: Maps, warp: Warp) -> Reading:
        """Read a participant; `warp` takes the group's space to them."""
        own = read_through(maps, warp, self.mean.position)
        least = MIN_COVERAGE * self._totals[:, 0]
        aligned, scalars, support = averages(self._expectation, own.aligned_axis, own.scalars, least)
        axis = axes.turn(aligned, warp.jacobian(self.template, JACOBIAN_STEP))
        return Reading(warp(self.template), axis, aligned, support, scalars)
