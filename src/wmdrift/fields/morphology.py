"""Operations on masks (X, Y, Z) that SciPy lacks, or for which its general ones are slow."""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array


def bounding_box(mask: Array, margin: int = 0) -> tuple[slice, ...]:
    """Return the slices that hold a mask and `margin` more voxels, or all of an empty mask."""
    used = (np.asarray(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(
        slice(max(int(line.argmax()) - margin, 0), len(line) - int(line[::-1].argmax()) + margin)
        for line in used
    )


def filled(mask: Array) -> Array:
    """Fill the holes that do not reach a face of the grid."""
    box, whole = bounding_box(mask), np.zeros(mask.shape, bool)
    parts = ndimage.label(np.pad(~mask[box], 1, constant_values=True))[0]
    whole[box] = parts[1:-1, 1:-1, 1:-1] != 1
    return whole


def depth(mask: Array, most: float) -> Array:
    """Return the distance in voxels to the nearest one outside a mask, if it is up to `most`.

    Deeper voxels get some greater value.
    """
    reach = int(most)
    square = mask * np.int16((reach + 1) ** 2)
    for _ in range(3):
        old = np.ascontiguousarray(np.moveaxis(square, -1, 0))
        square = old.copy()
        for n in range(1, reach + 1):
            further = old + n * n
            np.minimum(square[n:], further[:-n], out=square[n:])
            np.minimum(square[:-n], further[n:], out=square[:-n])
    return np.sqrt(square)


def inner(mask: Array, beyond: bool) -> Array:
    """Keep the voxels whose 26 neighbours are all in a mask, as those `beyond` the grid may be."""
    return _in_cubes(np.logical_and, np.pad(mask, 1, constant_values=beyond))


def local_maximum(values: Array) -> Array:
    """Return the largest of each voxel's value and those of its 26 neighbours."""
    return _in_cubes(np.maximum, np.pad(values, 1, "edge"))


def _in_cubes(combine: np.ufunc, padded: Array) -> Array:
    """Combine the values in each cube of 3 x 3 x 3 voxels, which takes one voxel off each side."""
    part = combine(combine(padded[:-2], padded[1:-1]), padded[2:])
    part = combine(combine(part[:, :-2], part[:, 1:-1]), part[:, 2:])
    return combine(combine(part[..., :-2], part[..., 1:-1]), part[..., 2:])


def filled_in_slices(mask: Array, planes: int = 1) -> Array:
    """Fill the holes that are enclosed in so many of the three slices through them.

    A cut field of view leaves holes open at one end, so that `filled` would miss them.
    """
    flat, enclosed = ndimage.generate_binary_structure(2, 1), np.zeros(mask.shape, np.uint8)
    box = bounding_box(mask)
    for axis in range(3):
        room = [(0, 0) if a == axis else (1, 1) for a in range(3)]
        within_slices = np.pad(np.expand_dims(flat, axis), [(1 - n, 1 - n) for n, _ in room])
        parts = ndimage.label(np.pad(~mask[box], room, constant_values=True), within_slices)[0]
        outside = parts[tuple(slice(None) if a == axis else slice(1) for a in range(3))]
        enclosed[box] += (parts != outside)[tuple(slice(n, -n or None) for n, _ in room)]
    return enclosed >= planes


def closed(mask: Array, voxel_size: Array, radius: float, growth: float) -> Array:
    """Close a mask's bays with a ball of `radius`, and grow it by `growth`. Lengths are in mm."""
    room = int(radius / voxel_size.min()) + 1
    near = ndimage.distance_transform_edt(~np.pad(mask, room, "edge"), voxel_size)
    kept = ndimage.distance_transform_edt(near <= radius + growth, voxel_size) > radius
    return kept[(slice(room, -room),) * 3]


def main_bodies(mask: Array, voxel_size: Array, radius: float) -> Array:
    """Cut a mask at bridges thinner than `radius` mm, and keep only the large parts."""
    cores, count = ndimage.label(ndimage.distance_transform_edt(mask, voxel_size) > radius)
    if not count:
        return mask
    sizes = np.bincount(cores.ravel())[1:]
    kept = np.append(False, sizes >= 0.1 * sizes.max())[cores]
    return mask & (ndimage.distance_transform_edt(~kept, voxel_size) <= 3 * radius)
