"""Provide operations on masks (X, Y, Z) that SciPy lacks, or for which its routines are slow."""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array


def bounding_box(mask: Array, margin: int = 0) -> tuple[slice, ...]:
    """Return the slices that hold a mask and `margin` more voxels, or all of an empty mask."""
    box = []
    for other_axes in ((1, 2), (0, 2), (0, 1)):
        occupied = np.asarray(mask.any(axis=other_axes))
        start = int(occupied.argmax())
        stop = len(occupied) - int(occupied[::-1].argmax())
        box.append(slice(max(start - margin, 0), stop + margin))
    return tuple(box)


def filled(mask: Array) -> Array:
    """Return a mask with its holes filled: the background that reaches no face of the grid."""
    box = bounding_box(mask)
    components = ndimage.label(np.pad(~mask[box], 1, constant_values=True))[0]
    result = np.zeros(mask.shape, bool)
    result[box] = components[1:-1, 1:-1, 1:-1] != 1  # component 1 holds the padding
    return result


def depth(mask: Array, max_depth: float) -> Array:
    """Return each voxel's Euclidean distance, in voxels, to the nearest voxel outside a mask.

    It is exact up to `max_depth`. Deeper voxels get some greater value.
    """
    reach = int(max_depth)
    squared = mask * np.int16((reach + 1) ** 2)
    for _ in range(3):
        previous = np.ascontiguousarray(np.moveaxis(squared, -1, 0))
        squared = previous.copy()
        for n in range(1, reach + 1):
            candidate = previous + n * n
            np.minimum(squared[n:], candidate[:-n], out=squared[n:])
            np.minimum(squared[:-n], candidate[n:], out=squared[:-n])
    return np.sqrt(squared)


def eroded(mask: Array, border_value: bool) -> Array:
    """Erode a mask: keep the voxels whose 26 neighbours are all in it.

    Voxels beyond the grid count as `border_value`.
    """
    return _in_cubes(np.logical_and, np.pad(mask, 1, constant_values=border_value))


def local_maximum(values: Array) -> Array:
    """Return the largest of each voxel's value and those of its 26 neighbours."""
    return _in_cubes(np.maximum, np.pad(values, 1, "edge"))


def _in_cubes(combine: np.ufunc, padded: Array) -> Array:
    """Combine the values in each cube of 3 x 3 x 3 voxels, which takes one voxel off each side."""
    combined = combine(combine(padded[:-2], padded[1:-1]), padded[2:])
    combined = combine(combine(combined[:, :-2], combined[:, 1:-1]), combined[:, 2:])
    return combine(combine(combined[..., :-2], combined[..., 1:-1]), combined[..., 2:])


def filled_in_slices(mask: Array, planes: int = 1) -> Array:
    """Fill the voxels that a mask encloses in at least `planes` of the three slices through them.

    A cut field of view leaves holes open at one end, so that `filled` would miss them.
    """
    cross = ndimage.generate_binary_structure(2, 1)
    n_enclosing = np.zeros(mask.shape, np.uint8)
    box = bounding_box(mask)
    for axis in range(3):
        # Label the background of each slice across this axis, with a frame of background added.
        frame = [(0, 0) if a == axis else (1, 1) for a in range(3)]
        within_slices = np.pad(np.expand_dims(cross, axis), [(1 - n, 1 - n) for n, _ in frame])
        labels = ndimage.label(np.pad(~mask[box], frame, constant_values=True), within_slices)[0]
        corners = tuple(slice(None) if a == axis else slice(1) for a in range(3))
        unframed = tuple(slice(None) if a == axis else slice(1, -1) for a in range(3))
        n_enclosing[box] += (labels != labels[corners])[unframed]
    return n_enclosing >= planes


def closed(mask: Array, voxel_size: Array, radius: float, growth: float) -> Array:
    """Dilate a mask by `radius` + `growth`, and erode it by `radius`. All lengths are in mm.

    That is a morphological closing with a ball of `radius`, which also grows the mask by `growth`.
    """
    pad = int(radius / voxel_size.min()) + 1
    distance = ndimage.distance_transform_edt(~np.pad(mask, pad, "edge"), voxel_size)
    result = ndimage.distance_transform_edt(distance <= radius + growth, voxel_size) > radius
    return result[(slice(pad, -pad),) * 3]


def main_bodies(mask: Array, voxel_size: Array, radius: float) -> Array:
    """Return the large parts of a mask, after cutting its thin bridges.

    Erosion by `radius` mm splits the mask into cores. Those with at least a tenth of the largest
    one's volume are kept, with the mask's voxels within 3 `radius` of them. A mask with no core is
    returned unchanged.
    """
    cores, count = ndimage.label(ndimage.distance_transform_edt(mask, voxel_size) > radius)
    if not count:
        return mask
    sizes = np.bincount(cores.ravel())[1:]
    large_cores = np.append(False, sizes >= 0.1 * sizes.max())[cores]
    return mask & (ndimage.distance_transform_edt(~large_cores, voxel_size) <= 3 * radius)
