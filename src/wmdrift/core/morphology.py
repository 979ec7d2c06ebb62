"""Operations on masks (X, Y, Z) for which SciPy's general ones are slow."""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array


def filled(mask: Array) -> Array:
    """Fill the holes that do not reach a face of the grid."""
    parts = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    return parts[1:-1, 1:-1, 1:-1] != 1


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
    kept = np.pad(mask, 1, constant_values=beyond)
    kept = kept[:-2] & kept[1:-1] & kept[2:]
    kept = kept[:, :-2] & kept[:, 1:-1] & kept[:, 2:]
    return kept[..., :-2] & kept[..., 1:-1] & kept[..., 2:]
