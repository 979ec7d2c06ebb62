"""This module computes left-right asymmetry, at the points of the left hemisphere.

The asymmetry index is (left − right) / mean. A template is not symmetric, and its points favour
their own side: they sit on its tracts, which their mirror images may miss. So each side contributes
half of the places that are read. A left point is paired with the right point nearest its mirror
image, and each side is read both at its own point and at the mirror image of the partner. Mirroring
every scan then changes only the sign of the index.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp

_SAME_PLACE = 1e-3  # mm, within which two points are fibres at one place
_MAX_ANGLE = 30  # degrees, between a fibre's mirror image and its partner


class Pairs(NamedTuple):
    """Pairs hold the indices (N,) of points on the left, and of their partners on the right."""

    left: Array
    right: Array

    @classmethod
    def of(cls, template: Array, position: Array, mirrored: Array, reach: float) -> "Pairs":
        """Pair a template's points (M, 3) by their `position` (K, M, 3) in some scans, in mm.

        `mirrored` holds the mirror images of those positions. For each left point, every scan
        proposes the right point nearest the mirror image, and the partner is the point nearest the
        median proposal. A point is left out if the median distance is over `reach` mm.
        """
        on_left = np.median(mirrored[..., 0] - position[..., 0], axis=0) > 0
        left = np.flatnonzero(on_left)
        right = np.flatnonzero(~on_left)
        if not len(left) or not len(right):
            return cls(left[:0], right[:0])
        scans = zip(position[:, right], mirrored[:, left], strict=True)
        matches = (cKDTree(on_right).query(mirror_images) for on_right, mirror_images in scans)
        distances, nearest = zip(*matches, strict=True)
        median_proposal = np.median(template[right][np.array(nearest)], 0)
        partner = cKDTree(template[right]).query(median_proposal)[1]
        is_paired = np.median(distances, axis=0) <= reach
        return cls(left[is_paired], right[partner[is_paired]])

    def by_axis(self, template: Array, axis: Array, mirrored: Array) -> "Pairs":
        """Return the pairs with each partner replaced by the best aligned fibre at the same place.

        `axis` and `mirrored` (K, M, 3) are the points' axes in some scans, and the mirror images of
        those axes. A fibre is left out if no candidate lies within 30° of its mirror image.
        """
        distances, candidates = cKDTree(template).query(template[self.right], range(1, 4))
        candidates = np.where(distances < _SAME_PLACE, candidates, self.right[:, None])
        cosines = np.abs(np.vecdot(axis[:, candidates], mirrored[:, self.left, None]))
        mean_cosine = np.nansum(cosines, axis=0) / np.maximum(np.isfinite(cosines).sum(axis=0), 1)
        is_paired = mean_cosine.max(axis=1) > np.cos(np.radians(_MAX_ANGLE))
        partner = candidates[np.arange(len(candidates)), mean_cosine.argmax(axis=1)]
        return Pairs(self.left[is_paired], partner[is_paired])


def asymmetry_index(left: Array, right: Array) -> Array:
    """Return the asymmetry index (left − right) / mean, or NaN where the mean is not positive."""
    mean = (left + right) / 2
    return (left - right) / np.where(mean > 0, mean, np.nan)


def with_area(per_area_index: Array, area_index: Array) -> Array:
    """Return the asymmetry index (N,) of a product, from the indices of its two factors.

    An index a means that left / right = (2 + a) / (2 − a), and those ratios multiply.
    """
    return asymmetry_index(
        (2 + per_area_index) * (2 + area_index), (2 - per_area_index) * (2 - area_index)
    )


def of_scan(maps: Maps, mirror: Warp, left: Array, right: Array) -> dict[str, Array]:
    """Return the asymmetry index (N,) of each of a scan's maps, at pairs of places (N, 3) in mm.

    Each side's value is the mean over its own place and the mirror image of the partner's.
    """
    left_places = np.stack([left, mirror(right)])
    right_places = np.stack([right, mirror(left)])

    def mean_at(name: str, places: Array) -> Array:
        return maps.scalar_at(name, places)[0].mean(axis=0)

    return {
        name: asymmetry_index(mean_at(name, left_places), mean_at(name, right_places))
        for name in maps.scalars
    }


def of_thickness(mirror: Warp, position: Array, axis: Array, pairs: Pairs) -> Array:
    """Return the asymmetry index (N,) of the area across the fibres, in one scan.

    `position` and `axis` are (M, 3). At each point, the mirror warp's Jacobian gives the ratio of
    the opposite side's area to the point's own.
    """
    ratio = np.abs(axes.cross_section(axis, mirror.jacobian(position, JACOBIAN_STEP)))
    return asymmetry_index(np.sqrt(ratio[pairs.right]), np.sqrt(ratio[pairs.left]))
