"""Find the brain in a raw diffusion series.

No single threshold serves, since a coil can leave the centre of the brain darker than the scalp. So
each voxel is compared with the brain around it, and the mask grows into the shaded parts.
"""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.series import B0
from wmdrift.fields import morphology

_ROUNDS = 4
_MIN_BRIGHTNESS = 0.5  # of the brain's local level, both measured from the level of the air
_MIN_DECAY = 0.2  # of the fall from b=0 in the brain, in log signal; air has none
_MASKED_SHARE = 0.88  # if the brain is this share of the voxels with signal, no background is left
# Lengths, as shares of the head's.
_SHADING = 1 / 14  # the SD of the blur that gives the local level
_BRIDGE = 1 / 45  # the radius of what may join the brain to the eyes or the scalp
_BAY = 1 / 20  # the radius of the dark bays that are closed, such as around the brainstem


def brain_mask(series: Image, b_values: Array) -> Array:
    """Return the brain mask (X, Y, Z) of a series (X, Y, Z, V) with `b_values` (V,) in s/mm².

    A series whose background was set to zero keeps that mask.
    """
    is_b0 = b_values <= max(B0, b_values.min())
    unweighted = series.data[..., is_b0].mean(axis=-1).clip(0)
    weighted = series.data[..., ~is_b0].mean(axis=-1).clip(0)
    has_signal = unweighted > 0
    if not has_signal.any():
        return has_signal
    voxel_size = series.grid.voxel_size
    unweighted, weighted = (ndimage.median_filter(image, 3) for image in (unweighted, weighted))
    # Fluid is bright at b=0 and dark when weighted, so their geometric mean is even over the brain.
    brightness = np.sqrt(unweighted * weighted)
    decay = np.log(np.maximum(unweighted, 1e-30) / np.maximum(weighted, 1e-30))
    brain = brightness >= _MIN_BRIGHTNESS * np.quantile(brightness[has_signal], 0.95)
    decays = decay >= _MIN_DECAY * np.median(decay[brain])
    if not (brain & decays & has_signal).any():
        return has_signal
    air = brightness[has_signal & ~decays]
    air_level = np.quantile(air, 0.25) if len(air) > 0.1 * has_signal.sum() else 0.0
    head_length = Image(brain & decays, series.affine).extent()
    for _ in range(_ROUNDS):
        local_level = _local_mean(brightness, brain, _SHADING * head_length / voxel_size)
        is_bright = decays & (brightness - air_level > _MIN_BRIGHTNESS * (local_level - air_level))
        if not is_bright.any():
            return has_signal
        brain = morphology.main_bodies(
            morphology.filled(is_bright), voxel_size, _BRIDGE * head_length
        )
    brain = morphology.filled_in_slices(
        morphology.closed(brain, voxel_size, _BAY * head_length, voxel_size.min())
    )
    return has_signal if brain[has_signal].mean() > _MASKED_SHARE else brain & has_signal


def _local_mean(values: Array, mask: Array, sd: Array) -> Array:
    """Return the Gaussian-weighted local mean (X, Y, Z) of the values in a mask.

    `sd` (3,) is in voxels.
    """
    total = ndimage.gaussian_filter(np.float32(values * mask), sd)
    weight = ndimage.gaussian_filter(np.float32(mask), sd)
    prior_weight = 1e-3  # where the mask has less weight, its overall mean takes over
    return (total + prior_weight * values[mask].mean()) / (weight + prior_weight)
