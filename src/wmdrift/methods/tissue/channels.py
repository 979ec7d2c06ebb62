"""One participant's scans are brought onto one grid and scale, and each voxel is given a code."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, transform
from wmdrift.fields import information
from wmdrift.fields.morphology import filled
from wmdrift.methods.tissue import brain, classes


def aligned(first: Image, mask: Image, scan: Image, contrast: str) -> Image:
    """Return a `scan` of another contrast, aligned rigidly to the `first` and on its grid.

    `mask` is the first's brain. Scans that share a grid are taken to be aligned. NaN marks what
    `scan` does not cover.
    """
    if scan.grid.matches(first.grid):
        return scan
    rigid = information.align([first], mask, scan, brain.find(scan, contrast)[0])
    points = transform(rigid, first.grid.points())
    coverage = Image(np.isfinite(scan.data).astype(np.float32), scan.affine).linear(points)
    values = Image(np.nan_to_num(scan.data), scan.affine).linear(points) / np.maximum(coverage, 0.5)
    usable = scan.grid.contains(points) & (coverage > 0.5)
    return Image(np.where(usable, values, np.nan).astype(np.float32), first.affine)


def brain_median(scan: Image, mask: Image) -> float:
    """Return a scan's median in the brain, or NaN if it covers none."""
    values = scan.nearest(mask.nonzero_points())
    return float(np.median(values[values > 0])) if np.any(values > 0) else np.nan


def voxel_codes(scan: Image, mask: Image, is_stripped: bool) -> Array:
    """Return each voxel's code (X, Y, Z) from `classes`, before any training labels."""
    codes = np.full(scan.grid.shape, classes.STRIPPED, np.uint8)
    if not is_stripped:
        inner = brain.grown(mask.data, mask.grid.voxel_size, -2.5)
        near = brain.grown(mask.data, mask.grid.voxel_size, 4.5)
        rough = np.select([inner, near], [classes.INNER, classes.UNLABELLED], classes.OUTER)
        codes[:] = Image(rough, mask.affine).nearest(scan.grid.points())
    codes[~filled(np.isfinite(scan.data))] = classes.BLANK
    return codes
