"""Read a participant's lesion mask, find the voxels that it leaves out, and describe them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.image import Image
from wmdrift.io import images
from wmdrift.io.header import Header
from wmdrift.prepare import masks


def read_mask(header: Header) -> Image:
    """Return a lesion mask as a boolean image, on the grid of its file."""
    return Image(masks.binarise(header.path, images.read_image(header).data), header.affine)


def affected_voxels(path: Path, lesion_mask: Image, brain: Image) -> Array:
    """Return a mask (X, Y, Z) of the scan's voxels that hold any part of a lesion.

    `brain` marks the scan's voxels with data. `lesion_mask`, read from `path`, may lie on any grid.
    """
    grid = brain.grid
    is_affected = lesion_mask.nearest(grid.points())
    index = np.round(grid.to_voxel(lesion_mask.nonzero_points())).astype(int)
    is_affected[tuple(index[grid.contains(grid.to_world(index))].T)] = True
    if lesion_mask.data.any() and not is_affected.any():
        raise InputError(f"{path}: lies outside the scan. Give a mask in the scan's space.")
    if np.mean(is_affected[brain.data > 0]) > 0.5:
        raise InputError(
            f"{path}: covers most of the brain. 'lesion' marks what to leave out; a mask of "
            "what to keep belongs in 'mask'."
        )
    return is_affected


def describe(lesion_mask: Image, left_out: Image, scalars: Mapping[str, Array]) -> dict[str, Any]:
    """Return the lesions' volume in ml, and their mean of each scalar (X, Y, Z) with values there.

    The volume is counted on the mask's grid. The means are over the voxels whose centres lie in a
    lesion, since the other voxels that were `left_out` hold mostly sound tissue. If the lesions are
    too small to hold any centre, the means are over all that were left out.
    """
    inside = lesion_mask.nearest(left_out.grid.points())
    if not inside.any():
        inside = left_out.data
    lesion_values = {name: values[inside & np.isfinite(values)] for name, values in scalars.items()}
    return {
        "volume_ml": lesion_mask.data.sum() * abs(np.linalg.det(lesion_mask.affine)) / 1000,
        "means": {
            name: values.mean(dtype=float) for name, values in lesion_values.items() if len(values)
        },
    }
