"""Select a region's points, by its `labels` (a list, or "all"), its `fa_threshold`, or both."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, lattice_in
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.fields import morphology

Region = Mapping[str, Any]
_WHITE_MATTER_FA = 0.2  # where an adult template's white matter begins, as in TBSS
_ADULT_FA = 0.74  # the 99th percentile inside a brain, as the median of 16 public scans
_MIN_ADULT_RATIO = 0.7  # to `_ADULT_FA`; adults' scans and templates reach it, also with disease


def maturity(fa: Image) -> float:
    """Return the factor by which to scale FA thresholds that were set for adults.

    It is the ratio of the brain's 99th percentile of FA to an adult's if that is low, as in an
    infant, and otherwise 1.
    """
    inside = fa.data[morphology.eroded(fa.data > 0, border_value=True)]
    ratio = np.quantile(inside, 0.99) / _ADULT_FA if len(inside) else 1.0
    return float(ratio) if ratio < _MIN_ADULT_RATIO else 1.0


def white_matter_fa(fa: Image) -> float:
    """Return the FA at which the white matter of a scan or template begins."""
    return _WHITE_MATTER_FA * maturity(fa)


def labelled(region: Region, labels: Array) -> Array:
    """Say which label values belong to a region; all do if it names none."""
    if "labels" not in region:
        return np.ones(labels.shape, bool)
    return labels > 0 if region["labels"] == "all" else np.isin(labels, region["labels"])


def mask_in_reference(region: Region, labels: Image, fa: Image) -> Image:
    """Return a region's mask on the grid of the atlas labels."""
    mask = labelled(region, labels.data)
    if "fa_threshold" in region:
        points = labels.grid.points() if mask.all() else labels.grid.to_world(np.argwhere(mask))
        mask[mask.copy()] = fa.linear_or_zero(points.reshape(-1, 3)) >= region["fa_threshold"]
    return Image(mask, labels.affine)


def candidates(
    region: Region, maps: Maps, labels: Image, warps: tuple[Warp, Warp] | None, spacing: float
) -> Array:
    """Return the lattice points (N, 3) of a participant's region, with or without data there.

    `labels` are the participant's, or the atlas's if `warps` (to and from the atlas) are given. The
    atlas's labels are looked up at each point, so that coarse voxels do not make the region's edge
    jagged.
    """
    if "labels" not in region:
        # The rim of a brain mask has high FA from noise alone.
        eroded = ndimage.binary_erosion(maps.valid, border_value=1)
        return lattice_in(Image(eroded, maps.affine), spacing)
    mask = Image(labelled(region, labels.data), labels.affine)
    if warps is None or not mask.data.any():
        return lattice_in(mask, spacing)
    to_reference, from_reference = warps
    index = maps.grid.to_voxel(from_reference(mask.nonzero_points()))
    low, high = np.floor(index.min(axis=0)) - 1, np.ceil(index.max(axis=0)) + 1
    box = Grid(tuple((high - low + 1).astype(int)), maps.affine.copy())
    box.affine[:3, 3] = maps.grid.to_world(low)
    points = lattice_in(Image(np.ones(box.shape, bool), box.affine), spacing)
    return points[mask.canonical().nearest(to_reference(points))]
