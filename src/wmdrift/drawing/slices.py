"""Draw slices of FA with regions outlined. This avoids matplotlib, which is slow to import."""

from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image as Picture
from PIL import ImageColor, ImageDraw
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.drawing.palette import colour
from wmdrift.fields import regions

# The world axes that run across and up a panel, and the letters on its left and right.
_View = tuple[int, int, str, str]
_VIEWS = ((1, 2, "P", "A"), (0, 2, "L", "R"), (0, 1, "L", "R"))  # sagittal, coronal, axial
_MARGIN = 4  # mm around the brain
_WHITE_FA = 0.9  # the FA that is drawn as white


def overlay(
    fa: Image, labels: Image, rois: Sequence[regions.Region | Array], height: int = 250
) -> Picture.Image:
    """Return sagittal, coronal and axial slices in world axes, where the regions show best.

    A region may be given as its mask on the grid of `fa`.
    """
    masks = [_region_mask(roi, fa, labels) for roi in rois]
    region_points = [Image(mask, fa.affine).nonzero_points() for mask in masks]
    low, high = _bounds(fa)
    panels = []
    for view in _VIEWS:
        depth = _depth_axis(view)
        level = _best_level([xyz[:, depth] for xyz in region_points], low[depth], high[depth])
        points = _plane(low, high, height, view, level)
        panel = _grey(fa.linear_or_zero(points))
        for number, mask in enumerate(masks):
            inside = Image(mask, fa.affine).nearest(points)
            edge = inside & ~ndimage.binary_erosion(inside, iterations=1 + height // 400)
            panel[edge] = ImageColor.getrgb(colour(number))
        panels.append(panel)
    return _join_panels(panels)


def reference_slices(
    reference: Image, read: Callable[[Array], Array], height: int = 200
) -> Picture.Image:
    """Return sagittal, coronal and axial slices of the FA that `read` gives at world points.

    The slices' positions depend on the reference alone, so they are the same for every scan.
    """
    low, high = _bounds(reference)
    high_fa = Image(reference.data > 0.4, reference.affine)
    centre = np.median((high_fa if high_fa.data.any() else reference).nonzero_points(), axis=0)
    centre += (high - low) * [0.04, 0, 0.06]  # off the midline, and up among the large tracts
    planes = (_plane(low, high, height, view, centre[_depth_axis(view)]) for view in _VIEWS)
    return _join_panels([_grey(read(points)) for points in planes])


def _region_mask(roi: regions.Region | Array, fa: Image, labels: Image) -> Array:
    """Return the mask (X, Y, Z) of a region, which may be a mask already."""
    if isinstance(roi, np.ndarray):
        return roi
    return regions.labelled(roi, labels.data) & (fa.data >= roi.get("fa_threshold", 0))


def _bounds(fa: Image) -> tuple[Array, Array]:
    """Return the low and high corners (3,) in mm of a box around the brain."""
    brain = fa.surface_points()
    return brain.min(axis=0) - _MARGIN, brain.max(axis=0) + _MARGIN


def _depth_axis(view: _View) -> int:
    """Return the world axis at right angles to a view."""
    return 3 - view[0] - view[1]


def _plane(low: Array, high: Array, height: int, view: _View, level: float) -> Array:
    """Return the world points (height, width, 3) of a slice through a box, at `level` mm."""
    across, up, _, _ = view
    pixel = max(high[1:] - low[1:]) / height  # mm
    points = np.full((height, int((high - low)[across] / pixel), 3), level)
    points[..., across] = low[across] + pixel * np.arange(points.shape[1])
    points[..., up] = (low + high)[up] / 2 + pixel * (height / 2 - np.arange(height))[:, None]
    return points


def _grey(fa: Array) -> Array:
    """Return a slice of FA as grey RGB values (height, width, 3), from 0 to 255."""
    return np.repeat(255 * np.clip(fa / _WHITE_FA, 0, 1)[..., None], 3, axis=2)


def _join_panels(panels: list[Array]) -> Picture.Image:
    """Return the three views side by side as one picture, with letters that mark their sides."""
    picture = Picture.fromarray(np.hstack(panels).astype(np.uint8))
    pen = ImageDraw.Draw(picture)
    font_size = picture.height // 22
    left = 0
    for panel, (_, _, left_label, right_label) in zip(panels, _VIEWS, strict=True):
        pen.text((left + font_size, 4), left_label, "#bbbbbb", font_size=font_size)
        left += panel.shape[1]
        pen.text((left - 2 * font_size, 4), right_label, "#bbbbbb", font_size=font_size)
    return picture


def _best_level(coordinates: Sequence[Array], low: float, high: float) -> float:
    """Return the coordinate in mm of the slice that best shows all regions.

    `coordinates` holds each region's voxel positions along one axis. A slice's score is the sum of
    the square roots of the regions' smoothed fractions in it, which favours showing some of each.
    """
    edges = np.arange(low, high + 1)
    fractions = (np.histogram(values, edges)[0] / max(len(values), 1) for values in coordinates)
    score = sum(np.sqrt(ndimage.gaussian_filter1d(fraction, 1.5)) for fraction in fractions)
    return float(edges[np.argmax(score)] + 0.5)
