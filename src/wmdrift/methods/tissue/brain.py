"""The model starts from a rough brain and its tissues, which are found by shape and intensity."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.image import Image
from wmdrift.fields.morphology import filled
from wmdrift.methods.tissue import classes

_MAX_STRIPPED = 2.3e6  # mm³; a scan with more that is not zero has not been stripped
_MIN_VOLUME = 2e4  # mm³ that a scan must have above zero
_SKIN = 2.5  # mm
_BULKY = 3000.0  # mm³; a smaller body at the skin does not compete with the brain
# The tissues' intensities over that of white matter, from dark to bright, where k-means starts.
_OVER_WHITE = {"t1": (0.3, 0.68, 1), "t2": (1, 1.3, 2.4), "pd": (1, 1.17, 1.35)}
_GM, _WM, _CSF = range(classes.BRAIN)


def coarse(image: Image, spacing: float = 2.0) -> Image:
    """Return an image of every few voxels, about `spacing` mm apart."""
    stride = np.maximum(np.round(spacing / image.grid.voxel_size), 1).astype(int)
    return Image(image.data[:: stride[0], :: stride[1], :: stride[2]], image.affine * [*stride, 1])


def grown(mask: Array, voxel_size: Array, distance: float) -> Array:
    """Dilate a mask by `distance` mm, or erode it if that is negative."""
    if distance < 0:
        return ~grown(~mask, voxel_size, -distance)
    if not mask.any():
        return np.zeros(mask.shape, bool)
    return _distance(mask, voxel_size) <= distance


def _distance(mask: Array, voxel_size: Array) -> Array:
    """Return each voxel's distance in mm to the nearest voxel of a mask."""
    return ndimage.distance_transform_edt(~mask, voxel_size)


def _largest(mask: Array) -> Array:
    """Return the largest connected part of a mask."""
    labels, count = ndimage.label(mask)
    if count == 0:
        return mask
    return labels == 1 + np.argmax(np.bincount(labels.ravel())[1:])


def _closed(mask: Array, voxel_size: Array, distance: float) -> Array:
    """Dilate a mask by `distance` mm, fill its holes, and erode it again."""
    rim = int(distance / voxel_size.min()) + 1
    dilated = filled(grown(np.pad(mask, rim), voxel_size, distance))
    return grown(dilated, voxel_size, -distance)[rim:-rim, rim:-rim, rim:-rim]


def find(scan: Image, contrast: str | None) -> tuple[Image, bool]:
    """Return the brain's mask at about 2 mm, and whether the scan was skull-stripped.

    The brain is the body of even intensity deep in the head. It is cut from the scalp and neck
    where the bridges between them are thinnest.
    """
    image = coarse(Image(np.nan_to_num(scan.data).clip(0), scan.affine))
    size = image.grid.voxel_size
    nonzero = image.data > 0
    nonzero_count = np.count_nonzero(nonzero)
    smooth = ndimage.gaussian_filter(image.data, 1.2 / size)
    if nonzero_count * size.prod() < _MIN_VOLUME or np.ptp(image.data[nonzero]) == 0:
        raise InputError(
            "shows no brain: it is empty, a mask, or under 20 ml. Give the scan itself."
        )
    bright = ndimage.median_filter(smooth > 0.14 * np.quantile(smooth[nonzero], 0.98), 3)
    head = _largest(_closed(bright, size, 8))
    depth = ndimage.distance_transform_edt(np.pad(head, 1), size)[1:-1, 1:-1, 1:-1]
    deep = depth >= 0.5 * depth.max()
    typical = np.quantile(smooth[deep], 0.6)
    # The coil's shading is estimated by a wide local mean of the voxels that look like brain.
    brain_like = (smooth > 0.7 * typical) & (smooth < 1.5 * typical) & (depth > 18)
    weights = brain_like.astype(np.float32)
    local_sum = ndimage.gaussian_filter(weights * smooth, 25 / size)
    local_weight = ndimage.gaussian_filter(weights, 25 / size)
    ratio = smooth / ((local_sum + 1e-3 * typical) / (local_weight + 1e-3))
    body = (ratio > 0.58) & (ratio < (1.6 if contrast == "t1" else np.inf))
    thickness = ndimage.distance_transform_edt(body, size)
    seed = _largest(deep & (thickness > min(5, 0.7 * thickness[deep].max())))
    if not seed.any():
        raise InputError("shows no brain. Check that it is a T1, T2 or PD scan of a head.")
    if nonzero_count * size.prod() < _MAX_STRIPPED:
        # A scan was stripped if little of it lies outside the brain that is found without a skin.
        no_skin = np.full(depth.shape, np.inf)
        skinless = grown(_flooded(thickness, seed, no_skin, size), size, 5.5) & body
        outside = nonzero & ~grown(_closed(skinless, size, 8), size, 3)
        if outside.sum() < 0.15 * nonzero_count and (outside & body).sum() < 0.04 * nonzero_count:
            return Image(filled(nonzero), image.affine), True
    skin_distance = _distance(~head, size)  # the edge of the field of view is no skin
    brain = grown(_flooded(thickness, seed, skin_distance, size), size, 5.5) & body
    return Image(_closed(_largest(brain), size, 8), image.affine), False


def _flooded(thickness: Array, seed: Array, skin_distance: Array, voxel_size: Array) -> Array:
    """Return the mask of the brain's core, grown from a seed as ever thinner passages open.

    The bulky bodies that touch the skin before they join the seed grow too, as scalp. Where both
    reach one part, the brain takes only the voxels that are nearer to it, and within 8 mm.
    """
    brain = seed
    scalp = np.zeros_like(seed)
    for radius in (12, 10, 8, 6.5, 5, 4, 3):
        parts, count = ndimage.label((thickness > radius) | seed)
        near_skin = (skin_distance < radius + _SKIN) & (parts > 0)
        has_brain, has_scalp, touches_skin = (
            np.bincount(parts[mask], minlength=count + 1) > 0 for mask in (brain, scalp, near_skin)
        )
        is_bulky = np.bincount(parts.ravel()) * voxel_size.prod() > _BULKY
        has_scalp |= touches_skin & ~has_brain & is_bulky
        new_brain = has_brain[parts]
        if (has_brain & has_scalp).any():
            nearer = _distance(brain, voxel_size) < np.minimum(_distance(scalp, voxel_size), 8)
            new_brain &= ~has_scalp[parts] | nearer
        brain = new_brain
        scalp = has_scalp[parts] & ~brain
    return brain


def guess_contrast(scan: Image) -> str:
    """Return `t1`, `t2` or `pd`, by the CSF: a dark tail of intensities in T1, and bright in T2."""
    brain = find(scan, None)[0]
    inner = Image(grown(brain.data, brain.grid.voxel_size, -10), brain.affine)
    values = scan.nearest((inner if inner.data.any() else brain).nonzero_points())
    low, median, high = np.nanquantile(values, [0.015, 0.5, 0.99])
    if high > 1.55 * median:
        return "t2"
    return "t1" if low < 0.62 * median else "pd"


def rough_classes(values: Array, points: Array, inside: Array, contrast: str) -> Array:
    """Return a class (N,) for each voxel, from its intensity and whether it is `inside` the brain.

    `values` (N,) are near 1, and `points` (N, 3) in mm. Inside and outside are each split by
    k-means into three classes. In the brain, that takes turns with a quadratic fit of the shading.
    """
    labels = np.full(len(values), classes.BRAIN, np.uint8)
    finite = np.isfinite(values)
    brain, outer = inside & finite, ~inside & finite
    if outer.any():
        outer_starts = np.quantile(values[outer], (0.15, 0.6, 0.95))
        labels[outer] = classes.BRAIN + _three_clusters(values[outer], outer_starts)[0]
    labels[inside] = _GM
    offsets = (points[brain] - points[brain].mean(axis=0)) / 60
    linear_terms = np.column_stack([np.ones(brain.sum()), offsets])
    pairs = combinations_with_replacement(linear_terms.T.astype(np.float32), 2)
    design = np.column_stack([a * b for a, b in pairs])
    # Most CSF shares its voxel with grey matter, so its own intensity is near its cluster's end.
    if contrast == "t1":
        dark_to_bright = np.array([_CSF, _GM, _WM])
        white_quantile, csf_quantile = 0.85, 0.15
    else:
        dark_to_bright = np.array([_WM, _GM, _CSF])
        white_quantile, csf_quantile = 0.15, 0.85
    quantiles = np.where(dark_to_bright == _CSF, csf_quantile, 0.5)
    corrected = values[brain]
    for _ in range(6):
        white = np.quantile(corrected, white_quantile)
        starts = white * np.array(_OVER_WHITE[contrast])
        rank, centres = _three_clusters(corrected, starts, quantiles)
        solid = dark_to_bright[rank] != _CSF
        log_ratio = np.log(np.maximum(values[brain] / centres[rank], 0.1))[solid]
        shading = np.linalg.lstsq(design[solid].T @ design[solid], log_ratio @ design[solid])[0]
        corrected = values[brain] / np.exp(design @ shading)
    labels[brain] = dark_to_bright[rank]
    return labels


def _three_clusters(
    values: Array, centres: Array, quantiles: Array | float = 0.5
) -> tuple[Array, Array]:
    """Cluster values (N,) from three starting centres, and return their ranks and the centres.

    This is k-means, but each centre is the given quantile of its cluster, in place of the mean.
    """
    ordered = np.sort(values)
    for _ in range(20):
        edges = np.r_[0, np.searchsorted(ordered, (centres[1:] + centres[:-1]) / 2), len(values)]
        index = np.minimum(edges[:-1] + quantiles * np.diff(edges), len(values) - 1).astype(int)
        centres = np.where(np.diff(edges) > 0, ordered[index], centres)
    return np.searchsorted((centres[1:] + centres[:-1]) / 2, values), centres
