"""Finding the brain in FA that was fitted with no good mask, and the faults of a given mask."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.errors import warn
from wmdrift.core.image import Image
from wmdrift.fields import morphology
from wmdrift.io.scans import OpenScan

_ROUGH = 0.085  # FA; the mean distance from the local median, which tissue stays under
_BRIGHT = 0.45  # FA; no layer of cortex reaches it
_UNMASKED = 0.25  # of the voxels must be background, before a scan is taken to have no mask
_SMALLEST_BRAIN = 90.0  # mm across; a smaller image may be the crop of one thin tract
_MOST_LABELS = 20  # more values than that may be percentages
_SCALES = (
    (_MOST_LABELS, 1.0),
    (101, 100.0),
    (256, 255.0),
)  # a bound on the largest value, and "all"
_NECK = 1 / 30  # of the head's length; the scalp is thinner than twice that


def brain(fa: Image) -> Array | None:
    """Return a mask (X, Y, Z), or None if the scan is masked well. `fa` is zero without data."""
    present = fa.data > 0
    tissue = _calm_part(fa)
    if not 0.05 < tissue[present].mean() < 1 - _UNMASKED:
        tissue = present
    tissue = _without_rim(fa.data, tissue & present)
    return None if np.array_equal(tissue, present) else tissue


def given_brain(scan: OpenScan) -> Array | None:
    """Return the brain (X, Y, Z) that a scan's `mask` marks, if it has one.

    A mask with a soft edge is cut at one half. A masked image marks all of its voxels.
    """
    if "mask" not in scan.headers:
        return None
    values = np.nan_to_num(scan.load("mask"), posinf=0, neginf=0)
    top = values.max()
    is_flat = np.sum(values > 0.8 * top) > 0.6 * np.sum(values > 0.25 * top)
    return binary(scan.headers["mask"].path, values) if is_flat else values > 0


def binary(path: Path, values: Array) -> Array:
    """Return the voxels that a mask's values (X, Y, Z) mark.

    Whole numbers are labels, of which all above zero count. Fractions, as resampling or a program's
    probabilities leave them, are cut at one half, also on a scale up to 100 or 255.
    """
    values = np.nan_to_num(values, posinf=0, neginf=0)
    inside = values > 0
    levels = np.unique(values[inside])
    whole = np.abs(levels - np.maximum(levels.round(), 1)).max(initial=0) < 1e-3
    if len(levels) < 2 or ((whole or levels[-1] > _MOST_LABELS) and not _fades(values, levels)):
        return inside
    full = next((top for below, top in _SCALES if levels[-1] < below), levels[-1])
    if 1 < levels[-1] < full / 2:  # a small lesion's peak, on a scale that cannot be told
        full = levels[-1]
    marked = values >= full / 2
    if marked.sum() < inside.sum():
        warn(
            f"{path}: holds fractions, so it was cut at one half ({full / 2:g}). That keeps "
            f"{marked.sum():,} of its {inside.sum():,} voxels above zero. For another cut, give a "
            "mask of zeros and ones."
        )
    return marked


def _fades(values: Array, levels: Array) -> bool:
    """Tell numbers that fade out, as percentages do, from labels and from a masked image."""
    if levels[-1] < _MOST_LABELS:
        return False
    inside = values > 0
    rim = inside & ~morphology.inner(inside, True)
    sloping = np.mean(ndimage.maximum_filter(values, 3)[inside] > values[inside]) > 0.3
    return bool(sloping and rim.any() and np.median(values[rim]) < 0.55 * levels[-1])


def warn_of_holes(path: Path, mask: Image) -> None:
    """Point out blocks without data that the brain encloses in two of the three planes."""
    empty = morphology.filled_in_slices(mask.data, planes=2) & ~mask.data
    blocks = ndimage.binary_opening(empty, np.ones((3, 3, 3))) if empty.sum() >= 27 else empty[:0]
    if blocks.any():
        centre = mask.grid.to_world(np.argwhere(blocks).mean(axis=0))
        warn(
            f"{path}: {blocks.sum()} voxels inside the brain, around "
            f"({', '.join(f'{x:.0f}' for x in centre)}) mm, are zero or NaN. They count as missing "
            "data, not as FA. If that is a hole in the mask, correct the mask."
        )


def is_skeleton(mask: Image) -> bool:
    """Say whether a mask is one sparse web of thin sheets across a brain, as TBSS's skeleton is."""
    if not mask.data.any() or mask.extent() < _SMALLEST_BRAIN:
        return False
    box = mask.data[morphology.bounding_box(mask.data)]
    if box.mean() > 0.15 or morphology.inner(box, True).sum() > 0.02 * box.sum():
        return False
    parts = ndimage.label(box, np.ones((3, 3, 3)))[0]
    return bool(np.bincount(parts[box]).max() > 0.5 * box.sum())


def _calm_part(fa: Image) -> Array:
    """Return the largest thick body in which FA is no noise, with its tracts filled in."""
    values, size = np.minimum(fa.data, 1), fa.grid.voxel_size
    present = values > 0
    if _outer_fa(values, size) < 0.35:  # cortex, not air
        return present
    rough = np.abs(values - ndimage.median_filter(values, 3)) + 0.3 * ((values > 0.9) | ~present)
    calm = morphology.filled_in_slices(ndimage.uniform_filter(rough, 3) < _ROUGH)
    reach = _NECK * fa.extent()
    bodies, count = ndimage.label(ndimage.distance_transform_edt(calm, size) > reach)
    if not count:
        return present
    body = bodies == 1 + np.argmax(np.bincount(bodies.ravel())[1:])
    return morphology.filled_in_slices(morphology.closed(body, size, 4 * reach, reach + size.min()))


def _outer_fa(fa: Array, voxel_size: Array) -> float:
    """Return the median FA in the outer 30% of the depth of the voxels that have data."""
    box = morphology.bounding_box(fa > 0, margin=2)
    step = 2 if min(fa[box].shape) >= 40 else 1  # an eighth of a whole brain's voxels is enough
    fa = fa[box][::step, ::step, ::step]
    present = fa > 0
    depth = ndimage.distance_transform_edt(morphology.filled(present), voxel_size)
    outer = present & (depth < 0.3 * depth.max())
    return float(np.median(fa[outer if outer.any() else present])) if present.any() else 0.0


def _without_rim(fa: Array, mask: Array) -> Array:
    """Peel off the outer layers that are far brighter than the inside, if there are several.

    One bright layer is usual, and does no harm.
    """
    peeled = [mask]
    for _ in range(6):
        inner = peeled[-1] & ndimage.binary_erosion(morphology.filled(peeled[-1]), border_value=1)
        rim = peeled[-1] & ~inner
        if not rim.any() or not inner.any():
            break
        if np.median(fa[rim]) < max(_BRIGHT, 1.5 * np.quantile(fa[inner], 0.3)):
            break
        peeled.append(inner)
    return peeled[-1] if len(peeled) > 2 else mask
