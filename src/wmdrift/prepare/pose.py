"""Detect a brain that lies upside down, or is otherwise turned, according to its header.

A deformable registration hides that fault, since it can bend one brain onto almost anything. An
affine to MNI152 cannot. Left and right look too alike to be told apart.
"""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, transform
from wmdrift.prepare import builtin, greedy, mni
from wmdrift.prepare.registration import Brain

_SPACING = 4.0  # mm
# Correlations with MNI152. Public scans reach 0.3 to 0.75, and at most 0.52 when they are turned.
_SURELY_UPRIGHT = 0.55
_MIN_CORRELATION = 0.4  # that a corrected pose must reach
_MIN_IMPROVEMENT = 0.12  # of a corrected pose over the header's
_TIE = 0.03  # poses that score within this of the best are as good
_FAULTS = (  # each with the world axes that put it right
    ("upside down", (1, 2, -3)),
    ("back to front", (1, -2, 3)),
    ("upside down and back to front", (1, -2, -3)),
    *(("turned by 90°", (1, y, z)) for y in (3, -3) for z in (2, -2)),
    *(("turned by 90°", (2, y, 3)) for y in (1, -1)),
)


def fault(fa: Image) -> str | None:
    """Return how a human brain is wrongly turned, or None if it is upright or cannot be judged."""
    if not mni.is_human_size(fa) or np.ptp(fa.surface_points(), axis=0).min() < 10 * _SPACING:
        return None
    box = fa.grid.box_around(fa.surface_points(), margin=6 * _SPACING)
    fa = Image(fa.data[box], fa.grid.cropped(box).affine)
    tissue = mni.as_tissue(Brain(fa).with_dimmed_rim().fa)
    blurred = ndimage.gaussian_filter(tissue.data, 0.4 * _SPACING / fa.grid.voxel_size)
    header_score = _mni_correlation(blurred, fa.affine)
    if header_score > _SURELY_UPRIGHT:
        return None
    scores = [
        (name, _mni_correlation(blurred, _axis_permutation(axes) @ fa.affine))
        for name, axes in _FAULTS
    ]
    # The affine can reach one pose from two starts. The likelier fault is listed first.
    best = max(score for _, score in scores)
    threshold = max(_MIN_CORRELATION, header_score + _MIN_IMPROVEMENT, best - _TIE)
    return next((name for name, score in scores if score > threshold), None)


def _axis_permutation(axes: tuple[int, int, int]) -> Array:
    """Return the affine (4, 4) that picks world axes, numbered from 1; a minus reverses one."""
    signed = np.array([*axes, 4])
    return np.sign(signed)[:, None] * np.eye(4)[np.abs(signed) - 1]


def _mni_correlation(tissue: Array, affine: Array) -> float:
    """Return a brain's correlation with MNI152, after the best affine that is near its pose."""
    image = Image(tissue, affine)
    template = mni.tissue_template(_SPACING)
    fixed = greedy.resample(image, greedy.working_grid(image, _SPACING))
    points = fixed.grid.points()
    in_view = image.grid.contains(points)
    fixed_mask = in_view & ndimage.binary_dilation(fixed.data > 0.01, iterations=2)
    to_mni = builtin.align(fixed, template, fixed_mask)
    inside = in_view & ndimage.binary_erosion(fixed.data > 0.15, iterations=2)
    pair = fixed.data[inside], template.linear(transform(to_mni, points[inside]))
    if not inside.any() or not np.ptp(pair, axis=1).all():
        return 0.0
    return float(np.corrcoef(pair)[0, 1])
