"""A rough brain and its tissues, found by shape and intensity, for the model to start from."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.image import Image
from wmdrift.fields.morphology import filled

_LARGEST = 2.3e6  # mm³; a scan with more that is not zero has not been stripped
_SKIN = 2.5  # mm
_BULKY = 3000.0  # mm³
_OVER_WHITE = {
    "t1": (0.3, 0.68, 1),
    "t2": (1, 1.3, 2.4),
    "pd": (1, 1.17, 1.35),
}  # k-means starts here


def coarse(image: Image, spacing: float = 2.0) -> Image:
    """Take voxels about `spacing` mm apart."""
    stride = np.maximum(np.round(spacing / image.grid.voxel_size), 1).astype(int)
    return Image(image.data[:: stride[0], :: stride[1], :: stride[2]], image.affine * [*stride, 1])


def grown(mask: Array, size: Array, distance: float) -> Array:
    """Dilate a mask by `distance` mm, or erode it if that is negative; `size` is the voxel's."""
    if distance < 0:
        return ~grown(~mask, size, -distance)
    return mask.any() & (_distance(mask, size) <= distance)


def _distance(mask: Array, size: Array) -> Array:
    return ndimage.distance_transform_edt(~mask, size)


def _largest(mask: Array) -> Array:
    labels, count = ndimage.label(mask)
    return labels == 1 + np.argmax(np.bincount(labels.ravel())[1:]) if count else mask


def _closed(mask: Array, size: Array, distance: float) -> Array:
    rim = int(distance / size.min()) + 1
    wide = filled(grown(np.pad(mask, rim), size, distance))
    return grown(wide, size, -distance)[rim:-rim, rim:-rim, rim:-rim]


def find(scan: Image, contrast: str | None) -> tuple[Image, bool]:
    """Return the brain's mask at about 2 mm, and whether the scan was skull-stripped.

    The brain is the body of even intensity deep in the head. It is cut from the scalp and neck
    where the bridges between them are thinnest.
    """
    image = coarse(Image(np.nan_to_num(scan.data).clip(0), scan.affine))
    size, given = image.grid.voxel_size, image.data > 0
    smooth = ndimage.gaussian_filter(image.data, 1.2 / size)
    if np.count_nonzero(given) * size.prod() < 2e4 or np.ptp(image.data[given]) == 0:
        raise InputError(
            "shows no brain: it is empty, a mask, or under 20 ml. Give the scan itself."
        )
    bright = ndimage.median_filter(smooth > 0.14 * np.quantile(smooth[given], 0.98), 3)
    head = _largest(_closed(bright, size, 8))
    depth = ndimage.distance_transform_edt(np.pad(head, 1), size)[1:-1, 1:-1, 1:-1]
    deep = depth >= 0.5 * depth.max()
    level = np.quantile(smooth[deep], 0.6)
    # The coil's shading is followed slowly, from the voxels that look like brain.
    even = ((smooth > 0.7 * level) & (smooth < 1.5 * level) & (depth > 18)).astype(np.float32)
    sums = [ndimage.gaussian_filter(values, 25 / size) for values in (even * smooth, even)]
    ratio = smooth / ((sums[0] + 1e-3 * level) / (sums[1] + 1e-3))
    body = (ratio > 0.58) & (ratio < (1.6 if contrast == "t1" else np.inf))
    thickness = ndimage.distance_transform_edt(body, size)
    seed = _largest(deep & (thickness > min(5, 0.7 * thickness[deep].max())))
    if not seed.any():
        raise InputError("shows no brain. Check that it is a T1, T2 or PD scan of a head.")
    if given.sum() * size.prod() < _LARGEST:
        whole = grown(_flooded(thickness, seed, depth + np.inf, size), size, 5.5) & body
        outside = given & ~grown(_closed(whole, size, 8), size, 3)
        if outside.sum() < 0.15 * given.sum() and (outside & body).sum() < 0.04 * given.sum():
            return Image(filled(given), image.affine), True
    under_skin = _distance(~head, size)  # the edge of the field of view is no skin
    brain = grown(_flooded(thickness, seed, under_skin, size), size, 5.5) & body
    return Image(_closed(_largest(brain), size, 8), image.affine), False


def _flooded(thickness: Array, seed: Array, under_skin: Array, size: Array) -> Array:
    """Return what the seed reaches first, as ever thinner passages open.

    Its rivals are the bulky bodies that touch the skin before they join it.
    """
    own, other = seed, np.zeros_like(seed)
    for radius in (12, 10, 8, 6.5, 5, 4, 3):
        parts, count = ndimage.label((thickness > radius) | seed)
        touching = (under_skin < radius + _SKIN) & (parts > 0)
        ours, theirs, outer = (
            np.bincount(parts[x], minlength=count + 1) > 0 for x in (own, other, touching)
        )
        theirs |= outer & ~ours & (np.bincount(parts.ravel()) * size.prod() > _BULKY)
        found = ours[parts]
        if (ours & theirs).any():
            found &= ~theirs[parts] | (_distance(own, size) < np.minimum(_distance(other, size), 8))
        own, other = found, theirs[parts] & ~found
    return own


def guess_contrast(scan: Image) -> str:
    """Tell the contrast by the CSF, which is a dark tail in T1 and a bright one in T2."""
    brain = find(scan, None)[0]
    inner = Image(grown(brain.data, brain.grid.voxel_size, -10), brain.affine)
    values = scan.nearest((inner if inner.data.any() else brain).nonzero_points())
    low, middle, high = np.nanquantile(values, [0.015, 0.5, 0.99])
    return "t2" if high > 1.55 * middle else "t1" if low < 0.62 * middle else "pd"


def rough_classes(values: Array, points: Array, inside: Array, contrast: str) -> Array:
    """Return a class for each voxel, from intensities (N,) near 1, positions and the rough brain.

    In the brain, k-means takes turns with a quadratic fit of the shading.
    """
    found, seen = np.full(len(values), 3, np.uint8), np.isfinite(values)
    own, outer = inside & seen, ~inside & seen
    if outer.any():
        found[outer] = 3 + _thirds(values[outer], np.quantile(values[outer], (0.15, 0.6, 0.95)))[0]
    found[inside] = 0
    offsets = np.column_stack([np.ones(own.sum()), (points[own] - points[own].mean(axis=0)) / 60])
    pairs = combinations_with_replacement(offsets.T.astype(np.float32), 2)
    design = np.column_stack([a * b for a, b in pairs])
    order = np.array([2, 0, 1] if contrast == "t1" else [1, 0, 2])  # from dark to bright
    # Most CSF shares its voxel with grey matter, so its own intensity is near its cluster's end.
    corrected, typical = values[own], np.where(order < 2, 0.5, 0.15 if contrast == "t1" else 0.85)
    for _ in range(6):
        white = np.quantile(corrected, 0.85 if contrast == "t1" else 0.15)
        rank, centres = _thirds(corrected, white * np.array(_OVER_WHITE[contrast]), typical)
        solid = order[rank] < 2
        gap = np.log(np.maximum(values[own] / centres[rank], 0.1))[solid]
        shading = np.linalg.lstsq(design[solid].T @ design[solid], gap @ design[solid])[0]
        corrected = values[own] / np.exp(design @ shading)
    found[own] = order[rank]
    return found


def _thirds(values: Array, centres: Array, typical: Array | float = 0.5) -> tuple[Array, Array]:
    """Return the rank (N,) of each value's cluster among three, and their `typical` quantiles."""
    ordered = np.sort(values)
    for _ in range(20):
        edges = np.r_[0, np.searchsorted(ordered, (centres[1:] + centres[:-1]) / 2), len(values)]
        middle = np.minimum(edges[:-1] + typical * np.diff(edges), len(values) - 1).astype(int)
        centres = np.where(np.diff(edges) > 0, ordered[middle], centres)
    return np.searchsorted((centres[1:] + centres[:-1]) / 2, values), centres
