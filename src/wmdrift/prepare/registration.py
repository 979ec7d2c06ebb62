"""Registering a participant's FA to a reference: the atlas's FA, or the study's template."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.fields import morphology
from wmdrift.prepare import greedy, ventricles
from wmdrift.prepare.engines import Engine


@dataclass(frozen=True, eq=False)
class Brain:
    """`fa` is zero without data. On its grid, `lesion` is a mask and `md` is in any unit."""

    fa: Image
    lesion: Array | None = None
    md: Array | None = None

    @classmethod
    def of(cls, maps: Maps) -> "Brain":
        return cls(maps.fa, maps.lesion, maps.scalars.get("md"))

    @cached_property
    def known(self) -> Image:
        """Return where FA tells something. Holes and lesions are unknown, not dark."""
        present = self.fa.data > 0
        unknown = morphology.filled(present) & ~present
        unknown |= False if self.lesion is None else self.lesion
        return Image((~unknown).astype(np.float32), self.fa.affine)

    def working(self, spacing: float) -> tuple[Image, Array]:
        """Return FA, and the mask of where it is known, on a working grid."""
        grid = greedy.working_grid(self.fa, spacing)
        return greedy.resample(self.fa, grid), greedy.resample(self.known, grid).data > 0.99

    def with_dimmed_rim(self) -> "Brain":
        """Dim the outermost layer of voxels, whose FA is often high from noise alone."""
        fa = self.fa.data
        whole = (fa > 0) | (self.known.data == 0)
        dimmed = np.where(morphology.inner(whole, True), fa, np.minimum(fa, np.median(fa[fa > 0])))
        return replace(self, fa=Image(dimmed, self.fa.affine))


class Registration(NamedTuple):
    """The warps to and from the reference, and the mask of enlarged ventricles, if any."""

    there: Warp
    back: Warp
    fluid: Image


def register(
    brain: Brain, reference: Image, engine: Engine, stage: str = "full", level: bool = False
) -> Registration:
    """Align affinely and then deformably. Enlarged ventricles are drained first, if that helps.

    With `level`, a tract whose FA is low is not taken for a thin one; see `_levelled`.
    """
    fa, known = brain.fa, brain.known
    finest = float(reference.grid.voxel_size.min())
    spacing = round(max(finest, min(2.0, float(fa.grid.voxel_size.min()))), 3)
    moving = greedy.resample(reference, greedy.working_grid(reference, spacing))
    fixed, mask = brain.working(spacing)
    grid = fixed.grid

    def deform(image: Image, affine: Array, mask: Array) -> Warp:
        if level:
            rough = engine.deform(image, moving, mask, affine, "rough")
            image = _levelled(image, moving.linear(rough.targets()))
        return engine.deform(image, moving, mask, affine, stage)

    affine = engine.align(fixed, moving, mask)
    if swelling := ventricles.find(fa, known, brain.md, reference, affine):
        drained, left = swelling.drained(fa, known, grid)
        after = engine.align(drained, moving, left)
        if _likeness(drained, moving, after) > _likeness(fixed, moving, affine):
            rest = deform(drained, after, left)
            there = Warp.from_targets(grid, rest(swelling.drain(grid.points())))
            return Registration(there, there.inverse(moving.grid), swelling.fluid)
    there = deform(fixed, affine, mask)
    none = Image(np.zeros(fa.grid.shape, bool), fa.affine)
    return Registration(there, there.inverse(moving.grid), none)


def _levelled(fa: Image, expected: Array) -> Image:
    """Scale FA so that its local peaks are as high as those of the roughly aligned reference.

    A change of tissue lowers a tract's peak, and a change of shape does not. Left as it is, the
    warp would bend and shrink the tract to hide the first.
    """
    own, usual = (morphology.local_maximum(a) for a in (fa.data, expected * (fa.data > 0)))
    above, below = (ndimage.gaussian_filter(a * usual**2, 1.0) + 1e-4 for a in (own, usual))
    return Image((fa.data / (above / below).clip(0.4, 2.5)).astype(np.float32), fa.affine)


def _likeness(fixed: Image, moving: Image, affine: Array) -> float:
    """Return the correlation deep in the brain, after an affine."""
    deep = Image(ndimage.binary_erosion(fixed.data > 0, iterations=4), fixed.affine)
    expected = moving.linear(transform(affine, deep.nonzero_points()))
    return float(np.corrcoef(fixed.data[deep.data], expected)[0, 1])


def propagate(labels: Image, to_reference: Warp, grid: Grid) -> Image:
    """Carry atlas labels to a participant's grid. Nearest neighbours invent no label."""
    box = grid.box_around(to_reference.grid.corners())
    points = grid.cropped(box).points()
    carried: Array = np.zeros(grid.shape, labels.data.dtype)
    carried[box] = labels.canonical().nearest(to_reference(points)) * to_reference.grid.contains(
        points
    )
    return Image(carried, grid.affine)
