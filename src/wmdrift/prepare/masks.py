"""Find the brain in FA that was fitted with no good mask, and read and check a user's masks."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.errors import warn
from wmdrift.core.image import Image
from wmdrift.fields import morphology
from wmdrift.io.scans import OpenScan

_MAX_ROUGHNESS = 0.085  # FA; the mean distance from the local median, which tissue stays under
_BRIGHT_RIM_FA = 0.45  # FA; no layer of cortex reaches it
_MIN_BACKGROUND = 0.25  # of the voxels must be background, before a scan is taken to have no mask
_SMALLEST_BRAIN = 90.0  # mm across; a smaller image may be the crop of one thin tract
_MAX_LABEL = 20  # larger values may be percentages
# Each pair is a bound on a mask's largest value, and the value that then stands for a whole voxel.
_SCALES = ((_MAX_LABEL, 1.0), (101, 100.0), (256, 255.0))
_BRIDGE_RADIUS = 1 / 30  # of the head's length; the scalp is thinner than twice that


def brain_from_fa(fa: Image) -> Array | None:
    """Return the brain mask (X, Y, Z) that FA shows, or None if the scan is masked well already.

    `fa` is zero where there is no data.
    """
    has_data = fa.data > 0
    tissue = _smooth_body(fa)
    if not 0.05 < tissue[has_data].mean() < 1 - _MIN_BACKGROUND:
        tissue = has_data
    tissue = _without_bright_rim(fa.data, tissue & has_data)
    return None if np.array_equal(tissue, has_data) else tissue


def read_brain_mask(scan: OpenScan) -> Array | None:
    """Return the brain (X, Y, Z) that a scan's `mask` file marks, or None if it has no such file.

    A mask with a soft edge is cut at one half. A masked image, whose values have no plateau near
    their peak, marks all of its voxels above zero.
    """
    if "mask" not in scan.headers:
        return None
    values = np.nan_to_num(scan.load("mask"), posinf=0, neginf=0)
    peak = values.max()
    has_plateau = np.sum(values > 0.8 * peak) > 0.6 * np.sum(values > 0.25 * peak)
    return binarise(scan.headers["mask"].path, values) if has_plateau else values > 0


def binarise(path: Path, values: Array) -> Array:
    """Return the boolean mask that a mask file's values (X, Y, Z) stand for.

    Whole numbers are labels, of which all above zero count. Fractions, as resampling or a program's
    probabilities leave them, are cut at one half, also on a scale up to 100 or 255.
    """
    values = np.nan_to_num(values, posinf=0, neginf=0)
    inside = values > 0
    levels = np.unique(values[inside])
    if len(levels) < 2:
        return inside
    are_whole_numbers = np.abs(levels - np.maximum(levels.round(), 1)).max(initial=0) < 1e-3
    if (are_whole_numbers or levels[-1] > _MAX_LABEL) and not _fades_out(values, levels):
        return inside
    full_scale = next((scale for bound, scale in _SCALES if levels[-1] < bound), levels[-1])
    if 1 < levels[-1] < full_scale / 2:  # a small lesion's peak, on an unknown scale
        full_scale = levels[-1]
    marked = values >= full_scale / 2
    if marked.sum() < inside.sum():
        warn(
            f"{path}: holds fractions, so it was cut at one half ({full_scale / 2:g}). That "
            f"keeps {marked.sum():,} of its {inside.sum():,} voxels above zero. For another cut, "
            "give a mask of zeros and ones."
        )
    return marked


def _fades_out(values: Array, levels: Array) -> bool:
    """Return whether values (X, Y, Z) fall off towards their edge, as percentages do.

    Labels and masked images do not. `levels` holds the distinct values above zero, in rising order.
    """
    if levels[-1] < _MAX_LABEL:
        return False
    inside = values > 0
    rim = inside & ~morphology.eroded(inside, True)
    is_sloping = np.mean(ndimage.maximum_filter(values, 3)[inside] > values[inside]) > 0.3
    return bool(is_sloping and rim.any() and np.median(values[rim]) < 0.55 * levels[-1])


def warn_of_holes(path: Path, mask: Image) -> None:
    """Warn of blocks without data that the brain encloses in two of the three planes."""
    holes = morphology.filled_in_slices(mask.data, planes=2) & ~mask.data
    cube = np.ones((3, 3, 3))
    if holes.sum() < cube.size:
        return
    blocks = ndimage.binary_opening(holes, cube)
    if blocks.any():
        centre = mask.grid.to_world(np.argwhere(blocks).mean(axis=0))
        warn(
            f"{path}: {blocks.sum()} voxels inside the brain, around "
            f"({', '.join(f'{x:.0f}' for x in centre)}) mm, are zero or NaN. They count as missing "
            "data, not as FA. If that is a hole in the mask, correct the mask."
        )


def is_skeleton(mask: Image) -> bool:
    """Return whether a mask is one sparse web of thin sheets across a brain, as in TBSS."""
    if not mask.data.any() or mask.extent() < _SMALLEST_BRAIN:
        return False
    cropped = mask.data[morphology.bounding_box(mask.data)]
    if cropped.mean() > 0.15 or morphology.eroded(cropped, True).sum() > 0.02 * cropped.sum():
        return False
    components = ndimage.label(cropped, np.ones((3, 3, 3)))[0]
    return bool(np.bincount(components[cropped]).max() > 0.5 * cropped.sum())


def _smooth_body(fa: Image) -> Array:
    """Return a mask (X, Y, Z) of the largest thick body of smooth FA, with its tracts filled in.

    FA is smooth in tissue and rough in air. If the outside of the scan looks like cortex, or there
    is no such body, return all voxels with data.
    """
    values = np.minimum(fa.data, 1)
    voxel_size = fa.grid.voxel_size
    has_data = values > 0
    if _outer_fa(values, voxel_size) < 0.35:  # cortex, not air
        return has_data
    is_extreme = (values > 0.9) | ~has_data
    roughness = np.abs(values - ndimage.median_filter(values, 3)) + 0.3 * is_extreme
    is_smooth = morphology.filled_in_slices(ndimage.uniform_filter(roughness, 3) < _MAX_ROUGHNESS)
    radius = _BRIDGE_RADIUS * fa.extent()
    bodies, count = ndimage.label(ndimage.distance_transform_edt(is_smooth, voxel_size) > radius)
    if not count:
        return has_data
    largest = bodies == 1 + np.argmax(np.bincount(bodies.ravel())[1:])
    closed = morphology.closed(largest, voxel_size, 4 * radius, radius + voxel_size.min())
    return morphology.filled_in_slices(closed)


def _outer_fa(fa: Array, voxel_size: Array) -> float:
    """Return the median FA in the outer 30% of the depth of the voxels that have data."""
    box = morphology.bounding_box(fa > 0, margin=2)
    step = 2 if min(fa[box].shape) >= 40 else 1  # an eighth of a whole brain's voxels is enough
    fa = fa[box][::step, ::step, ::step]
    has_data = fa > 0
    depth = ndimage.distance_transform_edt(morphology.filled(has_data), voxel_size)
    outer = has_data & (depth < 0.3 * depth.max())
    return float(np.median(fa[outer if outer.any() else has_data])) if has_data.any() else 0.0


def _without_bright_rim(fa: Array, mask: Array) -> Array:
    """Return a mask without its outer layers whose FA is far above the inside's, if it has several.

    One bright layer is usual, and does no harm. At most six are removed.
    """
    peeled = [mask]
    for _ in range(6):
        inner = peeled[-1] & ndimage.binary_erosion(morphology.filled(peeled[-1]), border_value=1)
        rim = peeled[-1] & ~inner
        if not rim.any() or not inner.any():
            break
        if np.median(fa[rim]) < max(_BRIGHT_RIM_FA, 1.5 * np.quantile(fa[inner], 0.3)):
            break
        peeled.append(inner)
    return peeled[-1] if len(peeled) > 2 else mask
