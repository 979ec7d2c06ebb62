"""Telling a brain that lies upside down, or otherwise turned, under its header.

Registration hides that fault, since it can bend one brain onto almost anything. An affine to
MNI152 cannot. Left and right look too alike to be told.
"""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, transform
from wmdrift.prepare import builtin, greedy, mni
from wmdrift.prepare.registration import Brain

_SPACING = 4.0  # mm
# Correlations with MNI152. Public scans reach 0.3 to 0.75, and at most 0.52 when they are turned.
_UPRIGHT, _HUMAN, _BETTER = 0.55, 0.4, 0.12
_FAULTS = (  # each with the world axes that put it right
    ("upside down", (1, 2, -3)),
    ("back to front", (1, -2, 3)),
    ("upside down and back to front", (1, -2, -3)),
    *(("turned by 90°", (1, y, z)) for y in (3, -3) for z in (2, -2)),
    *(("turned by 90°", (2, y, 3)) for y in (1, -1)),
)


def fault(fa: Image) -> str | None:
    """Say how a human brain lies under its header, unless it is upright or cannot be judged."""
    if not mni.is_human_size(fa) or np.ptp(fa.surface_points(), axis=0).min() < 10 * _SPACING:
        return None
    box = fa.grid.box_around(fa.surface_points(), margin=6 * _SPACING)
    fa = Image(fa.data[box], fa.grid.cropped(box).affine)
    tissue = mni.as_tissue(Brain(fa).with_dimmed_rim().fa)
    blurred = ndimage.gaussian_filter(tissue.data, 0.4 * _SPACING / fa.grid.voxel_size)
    as_given = _likeness(blurred, fa.affine)
    if as_given > _UPRIGHT:
        return None
    scores = [(name, _likeness(blurred, _turn(axes) @ fa.affine)) for name, axes in _FAULTS]
    # The affine can reach one pose from two starts. The likelier fault is listed first.
    least = max(_HUMAN, as_given + _BETTER, max(score for _, score in scores) - 0.03)
    return next((name for name, score in scores if score > least), None)


def _turn(axes: tuple[int, int, int]) -> Array:
    """Return the affine (4, 4) that picks world axes, numbered from 1; a minus reverses one."""
    signed = np.array([*axes, 4])
    return np.sign(signed)[:, None] * np.eye(4)[np.abs(signed) - 1]


def _likeness(tissue: Array, affine: Array) -> float:
    """Return a brain's correlation with MNI152, after the best affine that is near its pose."""
    image, standard = Image(tissue, affine), mni.standard(_SPACING)
    own = greedy.resample(image, greedy.working_grid(image, _SPACING))
    points = own.grid.points()
    seen = image.grid.contains(points)
    to_mni = builtin.align(own, standard, seen & ndimage.binary_dilation(own.data > 0.01, None, 2))
    inside = seen & ndimage.binary_erosion(own.data > 0.15, iterations=2)
    pair = own.data[inside], standard.linear(transform(to_mni, points[inside]))
    return float(np.corrcoef(pair)[0, 1]) if inside.any() and np.ptp(pair, axis=1).all() else 0.0
