"""Bringing one participant's scans onto one grid and one scale, and coding what else is known."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, transform
from wmdrift.fields import information
from wmdrift.fields.morphology import filled
from wmdrift.methods.tissue import brain, classes


def aligned(first: Image, found: Image, other: Image, contrast: str) -> Image:
    """Align another contrast rigidly to the first, whose brain is `found`, and resample it there.

    Scans that share a grid are taken to be aligned. NaN marks what the other does not cover.
    """
    if other.grid.matches(first.grid):
        return other
    rigid = information.align([first], found, other, brain.find(other, contrast)[0])
    points = transform(rigid, first.grid.points())
    has = Image(np.isfinite(other.data).astype(np.float32), other.affine).linear(points)
    values = Image(np.nan_to_num(other.data), other.affine).linear(points) / np.maximum(has, 0.5)
    usable = other.grid.contains(points) & (has > 0.5)
    return Image(np.where(usable, values, np.nan).astype(np.float32), first.affine)


def level(scan: Image, found: Image) -> float:
    """Return a scan's median in the brain, or NaN if it covers none."""
    values = scan.nearest(found.nonzero_points())
    return float(np.median(values[values > 0])) if np.any(values > 0) else np.nan


def coded(scan: Image, found: Image, stripped: bool) -> Array:
    """Return each voxel's code (X, Y, Z), before any training labels."""
    codes = np.full(scan.grid.shape, classes.STRIPPED, np.uint8)
    if not stripped:
        inner, near = (brain.grown(found.data, found.grid.voxel_size, mm) for mm in (-2.5, 4.5))
        rough = np.select([inner, near], [classes.INNER, classes.UNLABELLED], classes.OUTER)
        codes[:] = Image(rough, found.affine).nearest(scan.grid.points())
    codes[~filled(np.isfinite(scan.data))] = classes.BLANK
    return codes
