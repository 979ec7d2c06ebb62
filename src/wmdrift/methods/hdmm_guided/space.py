"""The group's mean space: the atlas, bent into the cohort's average shape."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, lattice_in, transform
from wmdrift.core.warp import Warp, fit_affine

MARGIN = 7.0  # mm around the region that take part in the fit, so that its edge pulls nothing
STEP = 2.0  # mm between the sites at which participants are compared


@dataclass(frozen=True, eq=False)
class Space:
    """`to_reference` is a warp on a world-aligned grid; `inside` marks the N sites on that grid."""

    to_reference: Warp
    inside: Array

    @classmethod
    def average(cls, region: Image, from_reference: Iterable[Warp]) -> "Space":
        """Average what the warps from the atlas do to a region, beyond their affine parts."""
        grid = Grid.around(region.surface_points(), STEP, MARGIN + 2 * STEP)
        points = grid.points()
        near = _near(region, grid, points)
        total, count = np.zeros(points.shape), 0
        for warp in from_reference:
            targets = warp(points)
            total += transform(np.linalg.inv(fit_affine(points[near], targets[near])), targets)
            count += 1
        to_reference = Warp.from_targets(grid, total / count).inverse(grid)
        return cls(to_reference, _near(region, grid, to_reference(points)))

    @property
    def grid(self) -> Grid:
        return self.to_reference.grid

    @cached_property
    def index(self) -> Array:
        """The sites' places (N,) in the flattened grid."""
        return np.flatnonzero(self.inside)

    @cached_property
    def sites(self) -> Array:
        """The sites' positions (N, 3) in mm."""
        return self.grid.to_world(np.argwhere(self.inside))

    def lattice(self, region: Image, spacing: float) -> Array:
        """Return this space's points (P, 3), `spacing` mm apart, that lie in an atlas region."""
        points = lattice_in(Image(self.inside, self.grid.affine), spacing)
        return points[region.nearest(self.to_reference(points)) != 0]

    def spread(self, values: Array) -> Array:
        """Put values (..., N) on the grid, (..., X, Y, Z), with zero elsewhere."""
        volume = np.zeros((*values.shape[:-1], *self.inside.shape), np.float32)
        rows = zip(
            volume.reshape(-1, self.inside.size), values.reshape(-1, len(self.index)), strict=True
        )
        for row, own in rows:  # several times as fast as all at once
            row[self.index] = own
        return volume

    def gradient(self, values: Array) -> Array:
        """Return the gradients (F, 3, N) per mm of values (F, N), by central differences."""
        flat, shape = self.spread(values).reshape(len(values), -1), self.inside.shape
        differences = (
            flat.take(self.index + stride, 1, mode="clip")
            - flat.take(self.index - stride, 1, mode="clip")
            for stride in (shape[1] * shape[2], shape[2], 1)
        )
        return np.stack(list(differences), axis=1) / (2 * STEP)

    def pick(self, volume: Array) -> Array:
        """Undo `spread`."""
        return np.take(volume.reshape(*volume.shape[:-3], -1), self.index, axis=-1)


def _near(region: Image, grid: Grid, points: Array) -> Array:
    held = region.nearest(points) != 0
    if not held.any():  # the region is thinner than the step
        index = np.round(grid.to_voxel(region.nonzero_points())).astype(int)
        held[tuple(index.T)] = True
    return ndimage.distance_transform_edt(~held, sampling=STEP) <= MARGIN
