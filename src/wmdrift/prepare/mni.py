"""Place an FA image in MNI space, by the MNI152 (2009a) tissue maps that come with nilearn."""

from functools import cache

import numpy as np
from scipy import ndimage

from wmdrift.core.image import Grid, Image
from wmdrift.core.warp import Warp
from wmdrift.fields import morphology
from wmdrift.fields.filters import filtered, gaussian
from wmdrift.io.images import load_volume
from wmdrift.packaged import from_nilearn
from wmdrift.prepare import greedy
from wmdrift.prepare.engines import Engine
from wmdrift.prepare.registration import Brain

GRID = Grid(  # the usual grid of MNI152 images at 1 mm
    (182, 218, 182), np.array([[-1, 0, 0, 90], [0, 1, 0, -126], [0, 0, 1, -72], [0, 0, 0, 1.0]])
)
_HUMAN_EXTENT = (120, 300)  # mm, from front to back
_MIN_CORRELATION = 0.5  # with MNI152's white matter
_SPACING = 2.0  # mm
_WHITE_MATTER_FA = 0.5  # of the FA of the strongest tracts


def spans_mni_box(grid: Grid) -> bool:
    """Return whether a grid spans the same box as `GRID`, as the atlases in MNI space do."""
    boxes = [
        np.sort(either.to_world(np.outer([0, 1], either.shape)), axis=0) for either in (grid, GRID)
    ]
    return bool(np.allclose(boxes[0], boxes[1], atol=2.01))


def is_human_size(fa: Image) -> bool:
    """Return whether the longest side of the brain in an FA image is as long as a human's."""
    return _HUMAN_EXTENT[0] < fa.extent() < _HUMAN_EXTENT[1]


def register(fa: Image, engine: Engine) -> Warp | None:
    """Return the warp from an FA image to MNI space, or None if the image shows no human brain."""
    if not is_human_size(fa):
        return None
    brain = Brain(fa).with_dimmed_rim()
    grid = greedy.working_grid(fa, _SPACING)
    fixed = as_tissue(greedy.resample(brain.fa, grid))
    moving = tissue_template(_SPACING)
    is_observed = greedy.resample(brain.observed, grid).data > 0.99
    mask = is_observed & ndimage.binary_dilation(fixed.data > 0)
    # A more flexible warp would fit the differences between an FA image and a tissue map.
    warp = engine.deform(fixed, moving, mask, engine.align(fixed, moving, mask), "stiff")
    inside = ndimage.binary_erosion(fixed.data > 0, iterations=3)
    expected = moving.linear(warp(grid.points()[inside]))
    return warp if np.corrcoef(fixed.data[inside], expected)[0, 1] > _MIN_CORRELATION else None


def as_tissue(fa: Image) -> Image:
    """Return FA scaled and capped at 1 in white matter, where a tissue map has no detail."""
    plateau = _WHITE_MATTER_FA * np.quantile(fa.data[fa.data > 0], 0.99)
    return Image(np.minimum(fa.data / plateau, 1).astype(np.float32), fa.affine)


@cache
def tissue_template(spacing: float) -> Image:
    """Return an image of MNI152's tissues that resembles `as_tissue` of an FA image.

    It lies on a working grid of `spacing` 2 or 4 mm.
    """
    stride = round(spacing / _SPACING)
    white = _load_tissue("wm", stride)
    grey = _load_tissue("gm", stride).data
    fluid = (1 - white.data - grey).clip(0) * morphology.filled(white.data + grey > 0.3)
    tissue = filtered(white.data + 0.3 * grey + 0.25 * fluid, gaussian(1.7 / stride**0.5))
    like_fa = Image(tissue * (tissue > 0.02), white.affine)
    return greedy.resample(like_fa, greedy.working_grid(like_fa, spacing))


def _load_tissue(name: str, stride: int) -> Image:
    """Load every `stride`th voxel of MNI152's map of "wm" or "gm", scaled from 0 to 1."""
    image = load_volume(from_nilearn(f"mni_icbm152_{name}_tal_nlin_sym_09a*.nii.gz"))
    values = image.data[::stride, ::stride, ::stride] / image.data.max()
    return Image(values, image.affine * [stride, stride, stride, 1])
