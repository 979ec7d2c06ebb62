"""Left-right asymmetry: the left value less the right, over their mean, at the left half's points.

A template is not symmetric, and its points favour their own side: they sit on its tracts, which
their mirror images may miss. So each side gives half of the places. A left point is paired with
the right point nearest its mirror image, and each side is read at its own point and at the mirror
image of the other's. Mirroring every scan then changes only the sign.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp


class Pairs(NamedTuple):
    """The numbers (N,) of some points on the left, and of their partners on the right."""

    left: Array
    right: Array

    @classmethod
    def of(cls, template: Array, position: Array, mirrored: Array, reach: float) -> "Pairs":
        """Pair a template's points (M, 3) by their places (K, M, 3) in some scans.

        `mirrored` has those places' mirror images. Each scan proposes the nearest point on the
        right, and the median decides. A point has no partner if that is over `reach` mm away.
        """
        on_left = np.median(mirrored[..., 0] - position[..., 0], axis=0) > 0
        left, right = np.flatnonzero(on_left), np.flatnonzero(~on_left)
        if not len(left) or not len(right):
            return cls(left[:0], right[:0])
        scans = zip(position[:, right], mirrored[:, left], strict=True)
        gaps, nearest = zip(*(cKDTree(own).query(wanted) for own, wanted in scans), strict=True)
        partner = cKDTree(template[right]).query(np.median(template[right][np.array(nearest)], 0))[
            1
        ]
        near = np.median(gaps, axis=0) <= reach
        return cls(left[near], right[partner[near]])

    def by_axis(self, template: Array, axis: Array, mirrored: Array) -> "Pairs":
        """Among the points at each partner's place, take the one that is the same fibre.

        `axis` and `mirrored` (K, M, 3) are the points' axes in some scans, and their mirror images.
        A fibre has no partner if none lies within 30° of its mirror image.
        """
        gaps, rivals = cKDTree(template).query(template[self.right], range(1, 4))
        rivals = np.where(gaps < 1e-3, rivals, self.right[:, None])
        cosines = np.abs(np.vecdot(axis[:, rivals], mirrored[:, self.left, None]))
        alike = np.nansum(cosines, axis=0) / np.maximum(np.isfinite(cosines).sum(axis=0), 1)
        near = alike.max(axis=1) > np.cos(np.radians(30))
        return Pairs(self.left[near], rivals[np.arange(len(rivals)), alike.argmax(axis=1)][near])


def index(left: Array, right: Array) -> Array:
    """Return left less right over their mean, or NaN where that mean is not positive."""
    mean = (left + right) / 2
    return (left - right) / np.where(mean > 0, mean, np.nan)


def with_area(per_area: Array, of_area: Array) -> Array:
    """Return the index (N,) of a product, from the indices of its two factors."""
    return index((2 + per_area) * (2 + of_area), (2 - per_area) * (2 - of_area))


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
