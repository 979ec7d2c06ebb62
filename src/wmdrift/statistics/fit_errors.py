"""This module measures how closely a participant's reading follows their original points.

These are the errors of section 3.2 of Ravikumar et al. 2019. They say how well a model describes
the data, not whether its correspondences are right.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading
from wmdrift.core.pointset import PointSet


class Residuals(NamedTuple):
    """Residuals compare each of a reading's M points with the `nearest` (M,) original point.

    `angle` and `fa` (M,) are the differences from that point. `msd` is the paper's equation 18, in
    mm: the mean distance to the nearest point of the other set, averaged over both directions.
    """

    msd: float
    angle: Array  # radians
    fa: Array  # absolute
    nearest: Array

    def summary(self) -> dict[str, float]:
        """Return the MSD, the mean angle, the RMS error of FA and the share of points with FA."""
        has_fa = np.isfinite(self.fa)
        return {
            "msd": self.msd,
            "angle_error": float(np.nansum(self.angle) / _count_finite(self.angle)),
            "fa_rmse": float(np.sqrt(np.nansum(self.fa**2) / _count_finite(self.fa))),
            "supported": float(has_fa.mean()),
        }


def _count_finite(values: Array) -> float:
    """Return the number of finite values, or NaN if there is none, so that their mean is NaN."""
    count = np.isfinite(values).sum()
    return count if count else np.nan


def _tree(points: Array) -> cKDTree:
    return cKDTree(points, leafsize=24, compact_nodes=False, balanced_tree=False)  # quick to build


def residuals(reading: Reading, points: PointSet) -> Residuals:
    """Return the residuals of a participant's reading against their original `points`."""
    to_original, nearest = _tree(points.position).query(reading.position)
    to_reading = _tree(reading.position).query(points.position)[0]
    return Residuals(
        float(to_original.mean() + to_reading.mean()) / 2,
        axes.angle(reading.axis, points.axis[nearest]),
        np.abs(reading.scalars["fa"] - points.scalars["fa"][nearest]),
        nearest,
    )
