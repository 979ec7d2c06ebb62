"""Matching each side of a brain to the other."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, optimize

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, transform
from wmdrift.core.warp import Warp
from wmdrift.prepare.engines import Engine
from wmdrift.prepare.registration import Brain, register

_TILTS = np.tan(np.radians(np.arange(-40, 41, 10)))  # of the midline, from the scanner's
_SAMPLES = 5000


def mirror_warp(brain: Brain, engine: Engine) -> Warp:
    """Return the warp that takes each place in a brain to its counterpart on the other side.

    FA is registered to its own mirror image, and levelled, lest the warp hide a difference in it.
    The result is the mean of that warp and its inverse, since mirroring twice must lead back.
    """
    brain = brain.with_dimmed_rim()
    whole = brain.fa.extended(brain.known.data > 0)  # a lesion is no landmark
    flip = midline_reflection(whole)
    mirrored = Image(whole.data, flip @ whole.affine)
    there, back, _ = register(brain, mirrored, _AlreadyAligned(engine), level=True)
    points = there.grid.points()
    targets = transform(flip, there(points)), back(transform(flip, points))
    return Warp.from_targets(there.grid, np.mean(targets, axis=0))


def midline_reflection(fa: Image) -> Array:
    """Return the reflection (4, 4) under which an FA image is most like itself."""
    size, inside = fa.extent(), fa.nonzero_points()
    blurred = Image(ndimage.gaussian_filter(fa.data, size / 80 / fa.grid.voxel_size), fa.affine)
    points = np.random.default_rng(0).permutation(inside)[:_SAMPLES]
    values, centre = blurred.linear(points), inside.mean(axis=0)

    def reflection(plane: Array) -> Array:
        """Take the plane's two slopes, and its distance from the centre as a share of the size."""
        normal = np.array([1, *plane[:2]]) / np.hypot(1, np.hypot(*plane[:2]))
        matrix = np.eye(4)
        matrix[:3] -= 2 * np.outer(normal, [*normal, -normal @ centre - plane[2] * size])
        return matrix

    def mismatch(plane: Array) -> float:
        return np.mean((blurred.linear(transform(reflection(plane), points)) - values) ** 2)

    start = min(map(np.array, product(_TILTS, _TILTS, [0.0])), key=mismatch)
    simplex = start + np.vstack([np.zeros(3), np.diag([0.08, 0.08, 0.02])])
    found = optimize.minimize(
        mismatch, start, method="Nelder-Mead", options={"initial_simplex": simplex}
    )
    return reflection(found.x)


@dataclass(frozen=True)
class _AlreadyAligned:
    """An engine with no affine stage, which could turn a nearly symmetric shape any way."""

    engine: Engine

    def align(self, fixed: Image, moving: Image, known: Array) -> Array:
        return np.eye(4)

    def deform(self, fixed: Image, moving: Image, known: Array, affine: Array, stage: str) -> Warp:
        return self.engine.deform(fixed, moving, known, affine, stage)
