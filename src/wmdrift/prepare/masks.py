"""Finding the brain in FA that was fitted with no good mask."""

import numpy as np
from scipy import ndimage

from wmdrift.core import morphology
from wmdrift.core.arrays import Array
from wmdrift.core.image import Image

_ROUGH = 0.085  # FA; the mean distance from the local median, which tissue stays under
_BRIGHT = 0.45  # FA; no layer of cortex reaches it
_UNMASKED = 0.25  # of the voxels must be background, before a scan is taken to have no mask
_NECK = 1 / 30  # of the head's length; the scalp is thinner than twice that


def brain(fa: Image) -> Array | None:
    """Return a mask (X, Y, Z), or None if the scan is masked well. `fa` is zero without data."""
    present = fa.data > 0
    tissue = _calm_part(fa)
    if not 0.05 < tissue[present].mean() < 1 - _UNMASKED:
        tissue = present
    tissue = _without_rim(fa.data, tissue & present)
    return None if np.array_equal(tissue, present) else tissue


def _calm_part(fa: Image) -> Array:
    """Return the largest thick body in which FA is no noise, with its tracts filled in."""
    values, size = np.minimum(fa.data, 1), fa.grid.voxel_size
    present = values > 0
    depth = ndimage.distance_transform_edt(morphology.filled(present), size)
    outer = present & (depth < 0.3 * depth.max())
    if np.median(values[outer if outer.any() else present]) < 0.35:  # cortex, not air
        return present
    rough = np.abs(values - ndimage.median_filter(values, 3)) + 0.3 * ((values > 0.9) | ~present)
    calm = _filled(ndimage.uniform_filter(rough, 3) < _ROUGH)
    reach = _NECK * fa.extent()
    bodies, count = ndimage.label(ndimage.distance_transform_edt(calm, size) > reach)
    if not count:
        return present
    body = bodies == 1 + np.argmax(np.bincount(bodies.ravel())[1:])
    return _filled(_closed(body, size, 4 * reach, reach + size.min()))


def _closed(mask: Array, size: Array, radius: float, growth: float) -> Array:
    """Grow a mask and close its bays, such as a noisy brainstem. Lengths are in mm."""
    room = int(radius / size.min()) + 1
    far = ndimage.distance_transform_edt(~np.pad(mask, room, "edge"), size)
    return (ndimage.distance_transform_edt(far <= radius + growth, size) > radius)[
        (slice(room, -room),) * 3
    ]


def _filled(mask: Array) -> Array:
    """Fill holes slice by slice, since a cut field of view leaves them open at one end."""
    flat = ndimage.generate_binary_structure(2, 1)
    return np.any([ndimage.binary_fill_holes(mask, np.expand_dims(flat, a)) for a in range(3)], 0)


def _without_rim(fa: Array, mask: Array) -> Array:
    """Peel off the outer layers that are far brighter than the inside, if there are several.

    One bright layer is usual, and does no harm.
    """
    peeled = [mask]
    for _ in range(6):
        whole = morphology.filled(peeled[-1])
        inner = peeled[-1] & ndimage.binary_erosion(whole, border_value=1)
        rim = peeled[-1] & ~inner
        if not rim.any() or not inner.any():
            break
        if np.median(fa[rim]) < max(_BRIGHT, 1.5 * np.quantile(fa[inner], 0.3)):
            break
        peeled.append(inner)
    return peeled[-1] if len(peeled) > 2 else mask
