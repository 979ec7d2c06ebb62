"""Gaussian smoothing of diffusion maps."""

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import FWHM
from wmdrift.core.maps import Maps, fill


def smooth(maps: Maps, fwhm: float) -> Maps:
    """Blur by `fwhm` mm over the voxels that hold data; the others add nothing and stay empty."""
    if not fwhm:
        return maps
    sigma, valid = fwhm / FWHM / maps.grid.voxel_size, maps.valid

    def blur(values: Array) -> Array:
        return ndimage.gaussian_filter(values, sigma, mode="constant", axes=(0, 1, 2))

    scalars = {}
    for name, values in maps.scalars.items():
        known = np.isfinite(values)
        total, weight = blur(np.where(known, values, 0)), blur(known.astype(np.float32))
        scalars[name] = fill(known, total[known] / weight[known])
    return Maps(maps.affine, fill(valid, axes.principal(blur(maps.dyads().data)[valid])), scalars)
