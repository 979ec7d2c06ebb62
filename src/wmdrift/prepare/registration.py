"""Register a participant's FA to the reference, which is the atlas's FA or the study's template."""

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
    """The images of one scan that a registration uses.

    `fa` is zero without data. On its grid, `lesion` is a mask and `md` is in any unit.
    """

    fa: Image
    lesion: Array | None = None
    md: Array | None = None

    @classmethod
    def of(cls, maps: Maps) -> "Brain":
        return cls(maps.fa, maps.lesion, maps.scalars.get("md"))

    @cached_property
    def observed(self) -> Image:
        """An image that is 0 in holes and lesions, where FA is unknown and not dark, and else 1."""
        has_data = self.fa.data > 0
        is_unknown = morphology.filled(has_data) & ~has_data
        if self.lesion is not None:
            is_unknown |= self.lesion
        return Image((~is_unknown).astype(np.float32), self.fa.affine)

    def on_working_grid(self, spacing: float) -> tuple[Image, Array]:
        """Return FA, and the mask of where it is observed, on a working grid of `spacing` mm."""
        grid = greedy.working_grid(self.fa, spacing)
        return greedy.resample(self.fa, grid), greedy.resample(self.observed, grid).data > 0.99

    def with_dimmed_rim(self) -> "Brain":
        """Return a copy whose outermost layer of voxels has at most the brain's median FA.

        FA is often high there from noise alone.
        """
        fa = self.fa.data
        brain_mask = (fa > 0) | (self.observed.data == 0)
        dimmed = np.where(
            morphology.eroded(brain_mask, True), fa, np.minimum(fa, np.median(fa[fa > 0]))
        )
        return replace(self, fa=Image(dimmed, self.fa.affine))


class Registration(NamedTuple):
    """The result of registering a scan.

    `to_reference` is the warp to the reference, and `from_reference` is its inverse. `fluid` is the
    mask of enlarged ventricles on the scan's grid, which is empty if none were drained.
    """

    to_reference: Warp
    from_reference: Warp
    fluid: Image


def register(
    brain: Brain, reference: Image, engine: Engine, stage: str = "full", level_peaks: bool = False
) -> Registration:
    """Register a brain to the reference, affinely and then deformably with a stage's settings.

    Enlarged ventricles are drained first, if that improves the affine match. With `level_peaks`, a
    tract whose FA is low is not mistaken for a thin one; see `_levelled`.
    """
    fa, observed = brain.fa, brain.observed
    reference_voxel_size = float(reference.grid.voxel_size.min())
    spacing = round(max(reference_voxel_size, min(2.0, float(fa.grid.voxel_size.min()))), 3)
    moving = greedy.resample(reference, greedy.working_grid(reference, spacing))
    fixed, mask = brain.on_working_grid(spacing)
    grid = fixed.grid

    def deform(image: Image, affine: Array, mask: Array) -> Warp:
        if level_peaks:
            rough = engine.deform(image, moving, mask, affine, "rough")
            image = _levelled(image, moving.linear(rough.targets()))
        return engine.deform(image, moving, mask, affine, stage)

    affine = engine.align(fixed, moving, mask)
    if swelling := ventricles.find_enlarged(fa, observed, brain.md, reference, affine):
        drained, drained_mask = swelling.drained(fa, observed, grid)
        drained_affine = engine.align(drained, moving, drained_mask)
        drained_score = _deep_correlation(drained, moving, drained_affine)
        if drained_score > _deep_correlation(fixed, moving, affine):
            drained_to_reference = deform(drained, drained_affine, drained_mask)
            to_reference = Warp.from_targets(
                grid, drained_to_reference(swelling.drain(grid.points()))
            )
            return Registration(to_reference, to_reference.inverse(moving.grid), swelling.fluid)
    to_reference = deform(fixed, affine, mask)
    no_fluid = Image(np.zeros(fa.grid.shape, bool), fa.affine)
    return Registration(to_reference, to_reference.inverse(moving.grid), no_fluid)


def _levelled(fa: Image, expected: Array) -> Image:
    """Scale FA so that its local peaks are as high as those of the roughly aligned reference.

    `expected` (X, Y, Z) is the reference's FA on the same grid. A change of tissue lowers a tract's
    peak, and a change of shape does not. Without this scaling, the warp would bend and shrink the
    tract to absorb a change of tissue.
    """
    peaks = morphology.local_maximum(fa.data)
    expected_peaks = morphology.local_maximum(expected * (fa.data > 0))
    local_peak, local_expected_peak = (
        ndimage.gaussian_filter(heights * expected_peaks**2, 1.0) + 1e-4
        for heights in (peaks, expected_peaks)
    )
    ratio = (local_peak / local_expected_peak).clip(0.4, 2.5)
    return Image((fa.data / ratio).astype(np.float32), fa.affine)


def _deep_correlation(fixed: Image, moving: Image, affine: Array) -> float:
    """Return the correlation of two images deep in the fixed brain, after an affine (4, 4)."""
    deep = Image(ndimage.binary_erosion(fixed.data > 0, iterations=4), fixed.affine)
    expected = moving.linear(transform(affine, deep.nonzero_points()))
    return float(np.corrcoef(fixed.data[deep.data], expected)[0, 1])


def propagate(labels: Image, to_reference: Warp, grid: Grid) -> Image:
    """Return the reference's labels on a participant's grid, with zero beyond the warp's grid.

    Nearest-neighbour interpolation is used, since it invents no label.
    """
    box = grid.box_around(to_reference.grid.corners())
    points = grid.cropped(box).points()
    resampled: Array = np.zeros(grid.shape, labels.data.dtype)
    in_warp = to_reference.grid.contains(points)
    resampled[box] = labels.canonical().nearest(to_reference(points)) * in_warp
    return Image(resampled, grid.affine)
