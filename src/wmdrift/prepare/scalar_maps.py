"""A participant's further maps, such as ICVF, in which zero may be a value or a lack of one."""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import known_at
from wmdrift.io import images
from wmdrift.io.header import Header
from wmdrift.prepare import masks

_SPARSE = 0.2  # a map that is non-zero in less of the brain marks places, as one of lesions does
_NOTABLE = 0.01  # of the brain


def read_map(name: str, header: Header, valid: Image, zeros: str = "auto") -> Array:
    """Read a map in the scan's world at the scan's `valid` voxels (N,); NaN where it has no data.

    `zeros` is "values", "missing", or "auto" to tell from the map.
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
    gaps = _gaps(data, inside) if zeros == "auto" else (data == 0) & (zeros == "missing")
    if zeros == "auto" and (share := gaps[inside].mean()) >= _NOTABLE:
        warn(
            f"{header.path}: is zero in whole blocks, {share:.0%} of the brain, which are taken to "
            f"be missing. If those zeros are values, set 'maps: {{{name}: {{zeros: values}}}}'."
        )
    return at_voxels(Image(np.where(gaps, np.nan, data), image.affine), valid.grid, valid.data)


def at_voxels(image: Image, grid: Grid, valid: Array) -> Array:
    """Return an image's values (N,) at the `valid` voxels of a grid, which may be another one."""
    if image.grid.matches(grid):
        return image.data[valid]
    return known_at(image, grid.to_world(np.argwhere(valid)))[0]


def _gaps(data: Array, inside: Array) -> Array:
    """Find the zeros (X, Y, Z) that mark a lack of coverage.

    Those come in sheets or blocks, and the map falls to them from its usual values. Zeros that
    are values are scattered, or are approached gradually, or are a mask's or a sparse map's.
    """
    zero, filled = data == 0, inside & (np.nan_to_num(data) != 0)
    values = np.abs(data[filled])
    if not zero.any() or ((values == values.round()).all() and len(np.unique(values)) < 20):
        return np.zeros(data.shape, bool)
    if filled.sum() < _SPARSE * inside.sum() and not _is_slab(filled, inside):
        return np.zeros(data.shape, bool)
    sheets = ((5, 5, 1), (5, 1, 5), (1, 5, 5))
    flat = np.any([ndimage.grey_opening(zero, sheet) for sheet in sheets], axis=0)
    blocks, count = ndimage.label(ndimage.binary_dilation(flat, iterations=2, mask=zero))
    rims = ndimage.maximum_filter(blocks, footprint=ndimage.generate_binary_structure(3, 1))
    edge = np.asarray(ndimage.median(np.abs(data[filled]), rims[filled], np.arange(1, count + 1)))
    abrupt = edge > max(np.median(values) / 3, np.quantile(values, 0.9) / 10)
    return np.append(False, abrupt)[blocks]


def _is_slab(filled: Array, inside: Array) -> bool:
    """Say whether the filled voxels are whole slices along some axis."""
    for across in ((0, 1), (0, 2), (1, 2)):
        slices = filled.any(axis=across)
        if filled.sum() > 0.8 * inside.sum(axis=across)[slices].sum():
            return True
    return False
