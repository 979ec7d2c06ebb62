"""Reading one participant through their warp, after Gaussian smoothing of their maps."""

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading, read_through
from wmdrift.core.image import FWHM
from wmdrift.core.maps import Maps, fill
from wmdrift.core.warp import Warp


def read_out(maps: Maps, warp: Warp, points: Array, fwhm: float, jacobian_step: float) -> Reading:
    """Smooth maps by `fwhm` mm, and read them through a warp at points (M, 3) of the reference.

    Axes are turned by the warp's Jacobian, which is taken over `jacobian_step` mm.
    """
    cropped = maps.cropped_around(warp(points), margin=2 * fwhm)
    return read_through(smooth(cropped, fwhm), warp, points, step=jacobian_step)


def smooth(maps: Maps, fwhm: float) -> Maps:
    """Return the maps after smoothing with a Gaussian of `fwhm` mm.

    Voxels without data add nothing, and stay empty. The smoothed axis is the leading eigenvector of
    the smoothed FA n nᵀ, so the signs of axes do not matter.
    """
    if not fwhm:
        return maps
    sigma = fwhm / FWHM / maps.grid.voxel_size  # in voxels
    valid = maps.valid

    def blur(values: Array) -> Array:
        return ndimage.gaussian_filter(values, sigma, mode="constant", axes=(0, 1, 2))

    scalars = {}
    for name, values in maps.scalars.items():
        has_value = np.isfinite(values)
        total = blur(np.where(has_value, values, 0))
        weight = blur(has_value.astype(np.float32))
        scalars[name] = fill(has_value, total[has_value] / weight[has_value])
    axis = axes.principal(blur(maps.dyads().data)[valid])
    return Maps(maps.affine, fill(valid, axis), scalars)
