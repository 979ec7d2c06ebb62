"""Regions outlined over an FA image. Drawn without matplotlib, which is slow to import."""

from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image as Picture
from PIL import ImageColor, ImageDraw
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.drawing.palette import colour
from wmdrift.fields import regions

_View = tuple[int, int, str, str]  # across, up, and the two sides
_VIEWS = ((1, 2, "P", "A"), (0, 2, "L", "R"), (0, 1, "L", "R"))


def overlay(
    fa: Image, labels: Image, rois: Sequence[regions.Region | Array], height: int = 250
) -> Picture.Image:
    """Return sagittal, coronal and axial slices in world axes, where the regions show best.

    A region may be given as its mask on the grid of `fa`.
    """
    masks = [
        r
        if isinstance(r, np.ndarray)
        else regions.labelled(r, labels.data) & (fa.data >= r.get("fa_threshold", 0))
        for r in rois
    ]
    members = [Image(mask, fa.affine).nonzero_points() for mask in masks]
    brain = fa.surface_points()
    low, high = brain.min(axis=0) - 4, brain.max(axis=0) + 4
    panels = []
    for view in _VIEWS:
        depth = 3 - view[0] - view[1]
        level = _best_level([m[:, depth] for m in members], low[depth], high[depth])
        points = _plane(low, high, height, view, level)
        panel = _grey(fa.within(points))
        for number, mask in enumerate(masks):
            inside = Image(mask, fa.affine).nearest(points)
            edge = inside & ~ndimage.binary_erosion(inside, iterations=1 + height // 400)
            panel[edge] = ImageColor.getrgb(colour(number))
        panels.append(panel)
    return _labelled(panels)


def through(reference: Image, read: Callable[[Array], Array], height: int = 200) -> Picture.Image:
    """Return three slices that depend on the reference alone, of the FA that `read` gives there."""
    brain, strong = reference.surface_points(), Image(reference.data > 0.4, reference.affine)
    low, high = brain.min(axis=0) - 4, brain.max(axis=0) + 4
    centre = np.median((strong if strong.data.any() else reference).nonzero_points(), axis=0)
    centre += (high - low) * [0.04, 0, 0.06]  # off the midline, and up among the large tracts
    planes = (_plane(low, high, height, view, centre[3 - view[0] - view[1]]) for view in _VIEWS)
    return _labelled([_grey(read(points)) for points in planes])


def _plane(low: Array, high: Array, height: int, view: _View, level: float) -> Array:
    """Return the points (height, width, 3) of one view of a box."""
    (across, up, _, _), pixel = view, max(high[1:] - low[1:]) / height
    points = np.full((height, int((high - low)[across] / pixel), 3), level)
    points[..., across] = low[across] + pixel * np.arange(points.shape[1])
    points[..., up] = (low + high)[up] / 2 + pixel * (height / 2 - np.arange(height))[:, None]
    return points


def _grey(fa: Array) -> Array:
    return np.repeat(255 * np.clip(fa / 0.9, 0, 1)[..., None], 3, axis=2)


def _labelled(panels: list[Array]) -> Picture.Image:
    picture = Picture.fromarray(np.hstack(panels).astype(np.uint8))
    pen, left, size = ImageDraw.Draw(picture), 0, picture.height // 22
    for panel, (_, _, first, last) in zip(panels, _VIEWS, strict=True):
        pen.text((left + size, 4), first, "#bbbbbb", font_size=size)
        left += panel.shape[1]
        pen.text((left - 2 * size, 4), last, "#bbbbbb", font_size=size)
    return picture


def _best_level(coordinates: Sequence[Array], low: float, high: float) -> float:
    """Return the level whose slice holds a fair share of every region."""
    edges = np.arange(low, high + 1)
    counts = (np.histogram(values, edges)[0] / max(len(values), 1) for values in coordinates)
    score = sum(np.sqrt(ndimage.gaussian_filter1d(count, 1.5)) for count in counts)
    return float(edges[np.argmax(score)] + 0.5)
