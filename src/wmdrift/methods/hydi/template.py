"""The steps of the EM atlas (Algorithm 1). All images are coefficients (X, Y, Z, N, 15)."""

from dataclasses import replace

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.fields import average
from wmdrift.methods.hydi import Settings
from wmdrift.methods.hydi.register import Match, register

_WIDER = 1.2  # the shape prior's kernel over the participants', as the paper's 12 over 10


def match(
    atlas: Image, scan: Image, settings: Settings, affine: Array | None, variance: float | None
) -> Match:
    """Step 1: deform the atlas onto a scan. `affine` and the warp lead from the atlas to it."""
    start = None if affine is None else np.linalg.inv(affine)
    found = register(scan, atlas, settings, start, variance)
    warp = found.warp.inverse(atlas.grid)
    return replace(found, warp=warp.unfolded(warp.trend, 20))


def estimate(
    hyperatlas: Image, mean: average.Mean, settings: Settings, affine: Array, variance: float
) -> Image:
    """Step 4: deform the hyperatlas onto the weighted mean, by equation 32."""
    wider = replace(settings, kernel_width=_WIDER * settings.kernel_width)
    warp = register(mean.profiles, hyperatlas, wider, affine, variance, mean.weight).warp
    return average.moved(hyperatlas, warp, rigid=True)
