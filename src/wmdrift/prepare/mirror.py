"""Match each side of a brain to the other."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, optimize

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, transform
from wmdrift.core.warp import Warp
from wmdrift.prepare.engines import Engine
from wmdrift.prepare.registration import Brain, register

_MIDLINE_SLOPES = np.tan(np.radians(np.arange(-40, 41, 10)))  # tried as starts, against world x = 0
_SAMPLES = 5000


def mirror_warp(brain: Brain, engine: Engine) -> Warp:
    """Return the warp that takes each point in a brain to its counterpart on the other side.

    FA is registered to its mirror image. Its peaks are levelled, so that the warp does not absorb a
    difference in FA between the sides. The result is the mean of that warp and its inverse, since
    mirroring twice must return to the start.
    """
    brain = brain.with_dimmed_rim()
    filled_fa = brain.fa.extended(brain.observed.data > 0)  # a lesion must not steer the match
    flip = midline_reflection(filled_fa)
    mirrored = Image(filled_fa.data, flip @ filled_fa.affine)
    to_mirrored, from_mirrored, _ = register(
        brain, mirrored, _AlreadyAligned(engine), level_peaks=True
    )
    points = to_mirrored.grid.points()
    targets = transform(flip, to_mirrored(points)), from_mirrored(transform(flip, points))
    return Warp.from_targets(to_mirrored.grid, np.mean(targets, axis=0))


def midline_reflection(fa: Image) -> Array:
    """Return the reflection (4, 4), in world mm, under which an FA image is most like itself."""
    extent = fa.extent()
    brain_points = fa.nonzero_points()
    blurred = Image(ndimage.gaussian_filter(fa.data, extent / 80 / fa.grid.voxel_size), fa.affine)
    points = np.random.default_rng(0).permutation(brain_points)[:_SAMPLES]
    values = blurred.linear(points)
    centre = brain_points.mean(axis=0)

    def reflection(plane: Array) -> Array:
        """Return the reflection (4, 4) in a plane.

        `plane` holds its two slopes, and its distance from the centre as a share of the extent.
        """
        normal = np.array([1, *plane[:2]]) / np.hypot(1, np.hypot(*plane[:2]))
        matrix = np.eye(4)
        matrix[:3] -= 2 * np.outer(normal, [*normal, -normal @ centre - plane[2] * extent])
        return matrix

    def mismatch(plane: Array) -> float:
        return np.mean((blurred.linear(transform(reflection(plane), points)) - values) ** 2)

    start = min(map(np.array, product(_MIDLINE_SLOPES, _MIDLINE_SLOPES, [0.0])), key=mismatch)
    simplex = start + np.vstack([np.zeros(3), np.diag([0.08, 0.08, 0.02])])
    optimum = optimize.minimize(
        mismatch, start, method="Nelder-Mead", options={"initial_simplex": simplex}
    )
    return reflection(optimum.x)


@dataclass(frozen=True)
class _AlreadyAligned:
    """An engine that skips the affine stage, which could turn a nearly symmetric shape any way."""

    engine: Engine

    def align(self, fixed: Image, moving: Image, fixed_mask: Array) -> Array:
        return np.eye(4)

    def deform(
        self, fixed: Image, moving: Image, fixed_mask: Array, affine: Array, stage: str
    ) -> Warp:
        return self.engine.deform(fixed, moving, fixed_mask, affine, stage)
