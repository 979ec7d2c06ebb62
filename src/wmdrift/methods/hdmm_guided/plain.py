"""The read-out `plain`: a weighted mean of the participant's own voxels, with no interpolation.

The weights are positive, and come from where a voxel lies and from the group's axes. They are the
same for FA and for every other map, and no value of the participant's enters them. Fibre axes are
averaged more widely, since a tract's direction changes slowly and one voxel's axis is noisy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP, Reading
from wmdrift.core.image import FWHM, Grid, Image
from wmdrift.core.maps import MIN_COVERAGE, Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.warp import Warp
from wmdrift.methods.hdmm_guided.readout import KAPPA, Average

_AXIS_SMOOTHING = 4.5  # mm FWHM, at least
_REACH = 3.0  # standard deviations of the Gaussian
_OUTSIDE_WEIGHT = 1e-3  # of a voxel outside the region, which serves if there is no other
_PAIRS_PER_BLOCK = 30_000  # of a component and a voxel; so many fit in the processor's cache


@dataclass(frozen=True, eq=False)
class Plain(Average):
    """Components that read a participant by weighted means of their own voxels.

    The region's `points` lie on a lattice, `spacing` mm apart.
    """

    spacing: float

    @cached_property
    def _group_dyads(self) -> Image:
        """The group's n nᵀ (X, Y, Z, 6) on the region's lattice, and zero outside the region.

        So the interpolated trace is the degree, from 0 to 1, to which a position is in the region.
        """
        grid = Grid.around(self.points, self.spacing, margin=self.spacing)
        volume = np.zeros((*grid.shape, 6), np.float32)
        index = np.round(grid.to_voxel(self.points)).astype(int)
        volume[tuple(index.T)] = axes.dyad(self.mean_axis)
        return Image(volume, grid.affine)

    def read(self, maps: Maps, warp: Warp) -> Reading:
        """Return a participant's values at the components. `warp` maps the group's space to them.

        Support is the share of a component's weight that falls on data.
        """
        position = warp(self.centre)
        jacobian = warp.jacobian(self.centre)
        cropped = maps.cropped_around(
            position, margin=2 * (self._reach + maps.grid.voxel_size.max())
        )
        channels = Image(np.stack([*cropped.scalars.values()], -1), cropped.affine)
        means, support = self._means(channels, position, jacobian)
        scalars = dict(zip(maps.scalars, means.T, strict=True))
        axis = self._mean_axes(maps, warp(self.points))
        axis[np.isnan(scalars["fa"])] = np.nan
        aligned_axis = axes.turn_back(axis, warp.jacobian(self.centre, JACOBIAN_STEP))
        thickness = axes.cross_section(self.axis, jacobian)
        scalars[THICKNESS] = np.where(np.isnan(axis[:, 0]), np.nan, thickness)
        fa_support = support[:, list(scalars).index("fa")]
        return Reading(position, axis, aligned_axis, fa_support, scalars)

    @property
    def _lattice_smoothing(self) -> float:
        return max(self.smoothing, _AXIS_SMOOTHING)

    def _mean_axes(self, maps: Maps, points: Array) -> Array:
        """Return each component's axis (M, 3) in the participant's space, from the mean n nᵀ.

        `points` (N, 3) are the region's, in that space.
        """
        maps = maps.cropped_around(points)
        dyads = Image(axes.dyad(np.where(np.isnan(maps.axis), 0, maps.axis)), maps.affine)
        return axes.principal(self._weights @ dyads.linear_or_zero(points))

    @property
    def _reach(self) -> float:
        """The distance in mm beyond which the Gaussian weights are cut off."""
        return _REACH * self.smoothing / FWHM

    def _means(self, image: Image, position: Array, jacobian: Array) -> tuple[Array, Array]:
        """Average an image (X, Y, Z, C) around each component's `position` (M, 3) in it.

        `jacobian` (M, 3, 3) is the warp's there, by which distances are measured in the group's
        space. Return the means (M, C), and the share (M, C) of each one's weight that fell on data.
        """
        grid = image.grid
        steps = _voxel_steps(grid.voxel_size, self._reach)
        padded = np.pad(image.data, [(1, 1)] * 3 + [(0, 0)], constant_values=np.nan)
        totals, support = np.empty((2, len(position), padded.shape[-1]))
        singular = ~(np.abs(np.linalg.det(jacobian)) > 1e-9)[:, None, None]
        inverse = np.linalg.inv(np.where(singular, np.eye(3), jacobian))
        block_size = max(1, _PAIRS_PER_BLOCK // len(steps))
        for start in range(0, len(position), block_size):
            block = slice(start, start + block_size)
            voxels = np.round(grid.to_voxel(position[block])).astype(int)[:, None] + steps
            offsets = grid.to_world(voxels) - position[block, None]
            weights = self._voxel_weights(block, offsets @ inverse[block].mT)
            flat_index = np.ravel_multi_index(
                tuple(np.moveaxis(voxels + 1, -1, 0)), padded.shape[:3], "clip"
            )
            values = padded.reshape(-1, padded.shape[-1]).take(flat_index, axis=0)
            has_value = np.isfinite(values)
            support[block] = (weights[:, None] @ has_value.astype(float))[:, 0]
            totals[block] = (weights[:, None] @ np.where(has_value, values, 0).astype(float))[:, 0]
        return totals / np.where(support >= MIN_COVERAGE, support, np.nan), support

    def _voxel_weights(self, block: slice, offsets: Array) -> Array:
        """Return Gaussian x Watson weights (m, V), whose rows sum to one.

        `offsets` (m, V, 3) lead from some components to their voxels, in the group's space. The
        weights fade across the region's edge, so that a slight shift cannot change a value much.
        """
        squared_distance = np.vecdot(offsets, offsets)
        # Distances count from the nearest voxel's, so that it always has weight.
        squared_distance -= squared_distance.min(axis=1, keepdims=True)
        gaussian = np.exp(-squared_distance / (2 * max(self.smoothing / FWHM, 1e-3) ** 2))
        dyads = self._group_dyads.linear(self.centre[block, None] + offsets)
        inside = dyads[..., :3].sum(axis=-1)
        cosine_squared = axes.quadratic_form(dyads, self.axis[block, None]) / np.maximum(
            inside, 1e-9
        )
        watson = np.exp(KAPPA * (cosine_squared - 1))
        weights = gaussian * (inside**2 * watson + _OUTSIDE_WEIGHT)
        return weights / weights.sum(axis=1, keepdims=True)


def _voxel_steps(voxel_size: Array, reach: float) -> Array:
    """Return the steps (V, 3) from a point's own voxel to all voxels that can have weight.

    A voxel can have weight if, for some position of the point within its own voxel, the squared
    distance to that voxel exceeds the squared distance to its own by at most `reach`².
    """
    half_widths = np.ceil(reach / voxel_size).astype(int) + 1
    steps = np.mgrid[tuple(slice(-n, n + 1) for n in half_widths)].reshape(3, -1).T
    least_excess = (np.abs(steps) * (np.abs(steps) - 1)) @ voxel_size**2
    return steps[least_excess <= reach**2]
