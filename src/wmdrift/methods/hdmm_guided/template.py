"""Placing the template's points, by fitting the hybrid mixture to the aligned builders."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading
from wmdrift.core.errors import InputError
from wmdrift.core.points import usual_gap
from wmdrift.core.pointset import MIN_POINTS, PointSet
from wmdrift.methods.hdmm.clustering import cluster

_ITERATIONS = 6  # of EM


@dataclass(frozen=True, eq=False)
class Components:
    """The template: M components at `centre` (M, 3), with `axis` (M, 3), in the group's space.

    `points` (N, 3) is a lattice that fills the region, and `mean_axis` (N, 3) is the group's axis
    there. `smoothing` is the FWHM of a component's weights. Lengths are in mm.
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
        """Fit up to `count` components to the participants' `aligned` readings at points (N, 3).

        Points at which fewer than half of the participants have data are dropped.
        """
        fa = np.array([reading.scalars["fa"] for reading in aligned])
        axis = np.array([reading.aligned_axis for reading in aligned])
        has_data = np.isfinite(fa)
        common = has_data.mean(axis=0) >= 0.5
        # Where no one has an axis, any will do, so long as it is the same for all.
        mean_axis = np.nan_to_num(axes.mean_axis(axis), nan=3**-0.5)
        axis = np.where(np.isnan(axis), mean_axis, axis)
        sets = [
            PointSet(points[usable], axis[k, usable], {"fa": fa[k, usable]})
            for k, usable in enumerate(has_data & common)
            if usable.sum() >= MIN_POINTS
        ]
        if not sets:
            raise InputError(
                "the region is empty in most scans. Check its labels and the overlays."
            )
        centre, component_axis = cluster(sets, count, _ITERATIONS, seed)
        return cls(centre, component_axis, points[common], mean_axis[common], smoothing)

    def volumes(self) -> Array:
        """Return the volume (M,) in mm³ of the part of the region nearest to each component."""
        nearest = cKDTree(self.centre).query(self.points)[1]
        return np.bincount(nearest, minlength=len(self.centre)) * usual_gap(self.points) ** 3
