"""Read a participant's further maps, such as ICVF, in which zero may be a value or mean no data."""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import interpolate_finite
from wmdrift.io import images
from wmdrift.io.header import Header
from wmdrift.prepare import masks

_SPARSE_SHARE = 0.2  # a map that is non-zero in less of the brain marks places, such as lesions
_WARNING_SHARE = 0.01  # of the brain; smaller gaps pass without a warning


def read_map(name: str, header: Header, valid: Image, zeros: str = "auto") -> Array:
    """Return a map's values (N,) at the scan's `valid` voxels, with NaN where the map has no data.

    The map lies in the scan's world, on any grid. `zeros` is "values", "missing", or "auto" to tell
    from the map.
    """
    image = images.read_image(header)
    data = np.where(np.isfinite(image.data), image.data, np.float32(np.nan))
    inside = images.stored_like(valid, image.grid).data
    if not np.isfinite(data[inside]).any() or (
        np.nan_to_num(data).any() and not np.nan_to_num(data[inside]).any()
    ):
        raise InputError(f"{header.path}: has no values inside the scan. Put both in one space.")
    if masks.is_skeleton(Image(np.nan_to_num(data) != 0, image.affine)):
        raise InputError(
            f"{header.path}: holds values on a skeleton alone. Give the whole map, in the scan's "
            "own space."
        )
    if zeros == "auto":
        gaps = _coverage_gaps(data, inside)
    elif zeros == "missing":
        gaps = data == 0
    else:
        gaps = np.zeros(data.shape, bool)
    if zeros == "auto" and (share := gaps[inside].mean()) >= _WARNING_SHARE:
        warn(
            f"{header.path}: is zero in whole blocks, {share:.0%} of the brain, which are taken to "
            f"be missing. If those zeros are values, set 'maps: {{{name}: {{zeros: values}}}}'."
        )
    return at_voxels(Image(np.where(gaps, np.nan, data), image.affine), valid.grid, valid.data)


def at_voxels(image: Image, grid: Grid, valid: Array) -> Array:
    """Return an image's values (N,) at the `valid` voxels of a grid, which may be another one."""
    if image.grid.matches(grid):
        return image.data[valid]
    return interpolate_finite(image, grid.to_world(np.argwhere(valid)))[0]


def _coverage_gaps(data: Array, inside: Array) -> Array:
    """Return a mask (X, Y, Z) of a map's zeros that mark a lack of coverage.

    Such zeros come in sheets or blocks, and the map falls to them abruptly from its usual values.
    Zeros that are values are scattered, or are approached gradually, or are a mask's or a sparse
    map's. `inside` is the brain mask on the map's grid.
    """
    is_zero = data == 0
    is_nonzero = inside & (np.nan_to_num(data) != 0)
    values = np.abs(data[is_nonzero])
    is_label_image = (values == values.round()).all() and len(np.unique(values)) < 20
    if not is_zero.any() or is_label_image:
        return np.zeros(data.shape, bool)
    if is_nonzero.sum() < _SPARSE_SHARE * inside.sum() and not _is_slab(is_nonzero, inside):
        return np.zeros(data.shape, bool)
    sheets = ((5, 5, 1), (5, 1, 5), (1, 5, 5))
    in_sheet = np.any([ndimage.grey_opening(is_zero, sheet) for sheet in sheets], axis=0)
    blocks, count = ndimage.label(ndimage.binary_dilation(in_sheet, iterations=2, mask=is_zero))
    rims = ndimage.maximum_filter(blocks, footprint=ndimage.generate_binary_structure(3, 1))
    rim_medians = np.asarray(
        ndimage.median(np.abs(data[is_nonzero]), rims[is_nonzero], np.arange(1, count + 1))
    )
    is_abrupt = rim_medians > max(np.median(values) / 3, np.quantile(values, 0.9) / 10)
    return np.append(False, is_abrupt)[blocks]


def _is_slab(is_nonzero: Array, inside: Array) -> bool:
    """Return whether the non-zero voxels fill most of the brain in their slices along some axis."""
    for plane in ((0, 1), (0, 2), (1, 2)):
        slices = is_nonzero.any(axis=plane)
        if is_nonzero.sum() > 0.8 * inside.sum(axis=plane)[slices].sum():
            return True
    return False
