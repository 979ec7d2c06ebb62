"""How closely a participant's reading follows their own points (the paper's section 3.2).

These say how well a model describes the data, not whether its matches are right.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading
from wmdrift.core.pointset import PointSet


class Residuals(NamedTuple):
    """`msd` is equation 18 in mm. The others are (M,), against the nearest original point."""

    msd: float
    angle: Array  # radians
    fa: Array  # absolute
    nearest: Array

    def summary(self) -> dict[str, float]:
        known = np.isfinite(self.fa)
        count = known.sum() or np.nan
        return {
            "msd": self.msd,
            "angle_error": float(np.nansum(self.angle) / (np.isfinite(self.angle).sum() or np.nan)),
            "fa_rmse": float(np.sqrt(np.nansum(self.fa**2) / count)),
            "supported": float(known.mean()),
        }


def _tree(points: Array) -> cKDTree:
    return cKDTree(points, 24, compact_nodes=False, balanced_tree=False)  # quick to build


def residuals(reading: Reading, points: PointSet) -> Residuals:
    there, nearest = _tree(points.position).query(reading.position)
    back = _tree(reading.position).query(points.position)[0]
    return Residuals(
        float(there.mean() + back.mean()) / 2,
        axes.angle(reading.axis, points.axis[nearest]),
        np.abs(reading.scalars["fa"] - points.scalars["fa"][nearest]),
        nearest,
    )
