"""The group's mean space, which is the reference deformed into the cohort's average shape."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, lattice_in, transform
from wmdrift.core.warp import Warp, fit_affine

MARGIN = 7.0  # mm around the region that take part in the fit, so that its edge moves no warp
STEP = 2.0  # mm between the sites at which participants are compared


@dataclass(frozen=True, eq=False)
class Space:
    """The group's mean space, with the N sites at which participants are compared.

    `to_reference` is the warp from this space to the reference, on a world-aligned grid. `inside`
    (X, Y, Z) marks the sites on that grid: the region and a `MARGIN` around it.
    """

    to_reference: Warp
    inside: Array

    @classmethod
    def average(cls, region: Image, from_reference: Iterable[Warp]) -> "Space":
        """Return the mean space around a region's mask, given the builders' warps.

        Each warp's affine part is removed, the rest is averaged, and the mean is inverted.
        """
        grid = Grid.around(region.surface_points(), STEP, MARGIN + 2 * STEP)
        points = grid.points()
        near = _near_region(region, grid, points)
        total = np.zeros(points.shape)
        count = 0
        for warp in from_reference:
            targets = warp(points)
            affine = fit_affine(points[near], targets[near])
            total += transform(np.linalg.inv(affine), targets)
            count += 1
        to_reference = Warp.from_targets(grid, total / count).inverse(grid)
        return cls(to_reference, _near_region(region, grid, to_reference(points)))

    @property
    def grid(self) -> Grid:
        return self.to_reference.grid

    @cached_property
    def index(self) -> Array:
        """The sites' indices (N,) in the flattened grid."""
        return np.flatnonzero(self.inside)

    @cached_property
    def sites(self) -> Array:
        """The sites' positions (N, 3) in mm."""
        return self.grid.to_world(np.argwhere(self.inside))

    def lattice(self, region: Image, spacing: float) -> Array:
        """Return this space's points (P, 3), `spacing` mm apart, in a region of the reference."""
        points = lattice_in(Image(self.inside, self.grid.affine), spacing)
        return points[region.nearest(self.to_reference(points)) != 0]

    def to_volume(self, values: Array) -> Array:
        """Return float32 volumes (..., X, Y, Z) with values (..., N) at the sites, and zeros."""
        volume = np.zeros((*values.shape[:-1], *self.inside.shape), np.float32)
        rows = zip(
            volume.reshape(-1, self.inside.size), values.reshape(-1, len(self.index)), strict=True
        )
        for flat_volume, site_values in rows:  # several times as fast as all at once
            flat_volume[self.index] = site_values
        return volume

    def gradient(self, values: Array) -> Array:
        """Return the gradients (F, 3, N) per mm of values (F, N), by central differences."""
        flat = self.to_volume(values).reshape(len(values), -1)
        shape = self.inside.shape
        differences = (
            flat.take(self.index + stride, 1, mode="clip")
            - flat.take(self.index - stride, 1, mode="clip")
            for stride in (shape[1] * shape[2], shape[2], 1)
        )
        return np.stack(list(differences), axis=1) / (2 * STEP)

    def at_sites(self, volume: Array) -> Array:
        """Return the values (..., N) of volumes (..., X, Y, Z) at the sites."""
        return np.take(volume.reshape(*volume.shape[:-3], -1), self.index, axis=-1)


def _near_region(region: Image, grid: Grid, points: Array) -> Array:
    """Mark the voxels of a grid that lie within `MARGIN` of a region.

    `points` (X, Y, Z, 3) are the voxels' positions in the region's image.
    """
    in_region = region.nearest(points) != 0
    if not in_region.any():  # the region is thinner than the step
        index = np.round(grid.to_voxel(region.nonzero_points())).astype(int)
        in_region[tuple(index.T)] = True
    return ndimage.distance_transform_edt(~in_region, sampling=STEP) <= MARGIN
