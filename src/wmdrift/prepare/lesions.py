"""A participant's lesion mask: which voxels it leaves out, and what they hold."""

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
    """Return a lesion mask on its own grid."""
    return Image(masks.binary(header.path, images.read_image(header).data), header.affine)


def touched(path: Path, mask: Image, brain: Image) -> Array:
    """Return the voxels (X, Y, Z) of a scan that hold any part of a lesion.

    `brain` marks the scan's voxels with data. The `mask`, read from `path`, may lie on any grid.
    """
    grid = brain.grid
    inside = mask.nearest(grid.points())
    index = np.round(grid.to_voxel(mask.nonzero_points())).astype(int)
    inside[tuple(index[grid.contains(grid.to_world(index))].T)] = True
    if mask.data.any() and not inside.any():
        raise InputError(f"{path}: lies outside the scan. Give a mask in the scan's space.")
    if np.mean(inside[brain.data > 0]) > 0.5:
        raise InputError(
            f"{path}: covers most of the brain. 'lesion' marks what to leave out; a mask of "
            "what to keep belongs in 'mask'."
        )
    return inside


def describe(mask: Image, left_out: Image, scalars: Mapping[str, Array]) -> dict[str, Any]:
    """Return the lesions' volume in ml, and the mean in them of each scalar (X, Y, Z) that has one.

    The volume is counted on the mask's own grid. The means are over the voxels whose centres lie in
    a lesion, since the others that were `left_out` hold mostly sound tissue. If the lesions are too
    small to hold any centre, those others have to serve.
    """
    inside = mask.nearest(left_out.grid.points())
    inside = inside if inside.any() else left_out.data
    known = {name: values[inside & np.isfinite(values)] for name, values in scalars.items()}
    return {
        "volume_ml": mask.data.sum() * abs(np.linalg.det(mask.affine)) / 1000,
        "means": {name: values.mean(dtype=float) for name, values in known.items() if len(values)},
    }
