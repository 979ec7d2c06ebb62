"""Reading one participant at the components, with weights that are the same for everyone.

In equation 19 of Ravikumar et al. 2019, a participant's own FA and axes decide how much each of
their points counts. So an unusual value is assigned to other components, and a real difference
shrinks. Here the weights come from distance and from the group's mean axes alone.

This is the read-out `average`. The read-outs in `plain` and `cores` extend it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP, Reading, read_through
from wmdrift.core.image import FWHM
from wmdrift.core.maps import MIN_COVERAGE, Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.warp import Warp
from wmdrift.methods.hdmm_guided.template import Components

KAPPA = 3.0  # of the Watson weight: a crossing tract counts for a twentieth
_REACH = 2.7  # standard deviations of the Gaussian


@dataclass(frozen=True, eq=False)
class Average(Components):
    """Components that read a participant by weighted means over the region's points."""

    def read(self, maps: Maps, warp: Warp) -> Reading:
        """Return a participant's values at the components. `warp` maps the group's space to them.

        The maps are interpolated at the region's points with a cubic spline. Support is the share
        of a component's weight that falls on data.
        """
        at_points = read_through(maps, warp, self.points, cubic=True)
        weights = self._weights
        total_weight = weights.sum(axis=1)
        fa = at_points.scalars["fa"]
        scalars, support = {}, {}
        for name in maps.scalars:
            support[name] = weights @ np.isfinite(at_points.scalars[name]) / total_weight
            mean = self._average(at_points.scalars[name], fa, name)
            scalars[name] = np.where(support[name] >= MIN_COVERAGE, mean, np.nan)
        dyads = self._axis_weights(fa)[:, None] * axes.dyad(at_points.aligned_axis)
        scatter = weights @ np.nan_to_num(dyads)
        aligned_axis = axes.principal(scatter * np.isfinite(scalars["fa"])[:, None])
        thickness = axes.cross_section(self.axis, warp.jacobian(self.centre))
        scalars[THICKNESS] = np.where(np.isnan(aligned_axis[:, 0]), np.nan, thickness)
        axis = axes.turn(aligned_axis, warp.jacobian(self.centre, JACOBIAN_STEP))
        return Reading(warp(self.centre), axis, aligned_axis, support["fa"], scalars)

    def _average(self, values: Array, fa: Array, name: str) -> Array:
        """Return the components' means (M,) of the measure `name`, from its `values` (N,).

        The participant's `fa` (N,) and the `name` matter only to the read-out `core`.
        """
        return weighted_ratio(self._weights, values, np.ones(len(values)))

    def _axis_weights(self, fa: Array) -> Array:
        """Return how much the axis at each point (N,) counts, for a participant with this FA."""
        return fa

    @property
    def _lattice_smoothing(self) -> float:
        """The FWHM in mm of the weights on the region's points."""
        return self.smoothing

    @cached_property
    def _weights(self) -> sparse.csr_array:
        """The Gaussian x Watson weights (M, N). A component's nearest point always counts."""
        sigma = max(self._lattice_smoothing / FWHM, 1e-3)
        component, point, nearest = self._pairs_within(_REACH * sigma)
        excess = np.sum((self.points[point] - self.centre[component]) ** 2, axis=1) - nearest**2
        return self._watson_weighted(component, point, np.exp(-excess / (2 * sigma**2)), KAPPA)

    def _pairs_within(self, reach: float) -> tuple[Array, Array, Array]:
        """Return the component and the point of each pair within `reach` mm of one another.

        The third array has, for each pair, the distance from its component to the nearest point.
        That distance is added to the reach in quadrature, so every component has a pair.
        """
        tree = cKDTree(self.points)
        nearest = tree.query(self.centre)[0]
        in_reach = tree.query_ball_point(self.centre, np.hypot(nearest, reach) + 1e-6)
        component = np.repeat(np.arange(len(in_reach)), list(map(len, in_reach)))
        return component, np.concatenate(in_reach), nearest[component]

    def _watson_weighted(
        self, component: Array, point: Array, weight: Array, kappa: float
    ) -> sparse.csr_array:
        """Return the matrix (M, N) of each pair's `weight` times exp(κ (cos² θ − 1)).

        θ is the angle between the component's axis and the group's mean axis at the point.
        """
        positive = weight > 0
        component, point, weight = component[positive], point[positive], weight[positive]
        cosine = np.sum(self.mean_axis[point] * self.axis[component], axis=1)
        weight = weight * np.exp(kappa * (cosine**2 - 1))
        shape = len(self.centre), len(self.points)
        return sparse.csr_array((weight, (component, point)), shape=shape)


def weighted_ratio(weights: sparse.csr_array, numerator: Array, denominator: Array) -> Array:
    """Return Σ w numerator / Σ w denominator (M,), over the points (N,) with a finite numerator."""
    has_value = np.isfinite(numerator)
    sums = weights @ np.where(has_value[:, None], np.column_stack([numerator, denominator]), 0)
    return sums[:, 0] / np.maximum(sums[:, 1], 1e-30)
