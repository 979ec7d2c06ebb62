"""Left-right asymmetry: the left value less the right, over their mean, at the left half's points.

A template is not symmetric, and its points favour their own side: they sit on its tracts, which
their mirror images may miss. So each side gives half of the places. A left point is paired with
the right point nearest its mirror image, and each side is read at its own point and at the mirror
image of the other's. Mirroring every scan then changes only the sign.
"""

from typing import NamedTuple

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.statistics import agreement


class Pairs(NamedTuple):
    """The numbers (N,) of some points on the left, and of their partners on the right."""

    left: Array
    right: Array

    @classmethod
    def of(cls, position: Array, mirrored: Array, reach: float) -> "Pairs":
        """Pair points by their places (K, M, 3) in some scans, and by those places' mirror images.

        A point has no partner if its mirror image is more than `reach` mm from every other.
        """
        on_left = np.mean(mirrored[..., 0] - position[..., 0], axis=0) > 0
        candidates = np.where(on_left[:, None], np.nan, position)
        partner = agreement.partners(mirrored, candidates, reach)
        left = np.flatnonzero(on_left & (partner >= 0))
        return cls(left, partner[left])


def index(left: Array, right: Array) -> Array:
    """Return left less right over their mean, or NaN where that mean is not positive."""
    mean = (left + right) / 2
    return (left - right) / np.where(mean > 0, mean, np.nan)


def of_scan(maps: Maps, mirror: Warp, left: Array, right: Array) -> dict[str, Array]:
    """Return the asymmetry (N,) of each of a scan's maps, for pairs of places (N, 3) in it."""
    sides = np.stack([left, mirror(right)]), np.stack([right, mirror(left)])
    return {
        name: index(*(maps.scalar_at(name, places)[0].mean(axis=0) for places in sides))
        for name in maps.scalars
    }


def of_thickness(mirror: Warp, position: Array, axis: Array, pairs: Pairs) -> Array:
    """Return the asymmetry (N,) of the area across the fibres, from places and axes (M, 3).

    The mirror warp's Jacobian gives, at each point, the other side's area over this side's.
    """
    ratio = np.abs(axes.cross_section(axis, mirror.jacobian(position, JACOBIAN_STEP)))
    return index(np.sqrt(ratio[pairs.right]), np.sqrt(ratio[pairs.left]))
