"""Define one participant's diffusion maps, and interpolate them between voxels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.pointset import PointSet

MIN_COVERAGE = 0.5  # of the interpolation weight must fall on voxels that hold data
_SPLINE_MARGIN = 3  # voxels kept around the points, for cubic interpolation


@dataclass(frozen=True, eq=False)
class Sample:
    """A sample holds the interpolated `axis` (..., 3) and `scalars` (...) at some points.

    `coverage` (...) is the fraction of the interpolation weight that fell on voxels with data.
    """

    axis: Array
    scalars: dict[str, Array]
    coverage: Array


@dataclass(frozen=True, eq=False)
class Maps:
    """Maps hold a scan's `axis` (X, Y, Z, 3) in world RAS and `scalars` (X, Y, Z), such as "fa".

    FA is always present. A voxel without data is NaN in every map, as are all axes of a scan that
    has FA alone. Diffusivities are in mm²/s. `lesion` (X, Y, Z) marks the voxels that a lesion mask
    left out.
    """

    affine: Array
    axis: Array
    scalars: Mapping[str, Array]
    lesion: Array | None = None

    @property
    def grid(self) -> Grid:
        return Grid(self.axis.shape[:3], self.affine)

    @property
    def valid(self) -> Array:
        """Return the mask (X, Y, Z) of the voxels that hold data."""
        return np.isfinite(self.scalars["fa"])

    @property
    def fa(self) -> Image:
        """Return FA as viewers and registration expect it, with zero where there is no data."""
        return Image(np.where(self.valid, self.scalars["fa"], 0), self.affine)

    def dyads(self) -> Image:
        """Return the packed FA n nᵀ (X, Y, Z, 6) of each voxel's axis n, or zero without data.

        Unlike the axes, whose signs are arbitrary, these products can be interpolated.
        """
        fa = self.scalars["fa"]
        voxels = np.flatnonzero(self.valid & np.isfinite(self.axis[..., 0]))
        packed = np.zeros((fa.size, 6), np.result_type(fa, self.axis))
        flat_axis = self.axis.reshape(-1, 3)
        packed[voxels] = fa.take(voxels)[:, None] * axes.dyad(flat_axis.take(voxels, axis=0))
        return Image(packed.reshape(*fa.shape, 6), self.affine)

    def cropped_around(self, points: Array, margin: float = 0.0) -> "Maps":
        """Crop the maps to the voxels needed to interpolate within `margin` mm of the points."""
        box = self.grid.box_around(points, margin)
        scalars = {name: values[box] for name, values in self.scalars.items()}
        lesion = None if self.lesion is None else self.lesion[box]
        return Maps(self.grid.cropped(box).affine, self.axis[box], scalars, lesion)

    def scalar_at(self, name: str, points: Array) -> tuple[Array, Array]:
        """Interpolate one scalar at world points (..., 3); also return the coverage there."""
        return interpolate_finite(Image(self.scalars[name], self.affine), points)

    def sample(self, points: Array, cubic: bool = False) -> Sample:
        """Interpolate all maps at world points (..., 3), using only the voxels that hold data.

        With `cubic`, scalars follow a cubic spline, which blurs less than trilinear interpolation.
        The axis is the leading eigenvector of the interpolated `dyads`.
        """
        margin = _SPLINE_MARGIN * self.grid.voxel_size.max() if cubic else 0.0
        cropped = self.cropped_around(points, margin)
        scalars: dict[str, Array] = {}
        coverage: dict[str, Array] = {}
        for name in self.scalars:
            scalars[name], coverage[name] = cropped.scalar_at(name, points)
        if cubic:
            for name, values in scalars.items():
                finite = np.isfinite(values)
                values[finite] = cropped._spline(name, points[finite])
        has_data = np.isfinite(scalars["fa"])
        axis = np.full(points.shape, np.nan)
        axis[has_data] = axes.principal(cropped.dyads().linear(points[has_data]))
        return Sample(axis, scalars, coverage["fa"])

    def _spline(self, name: str, points: Array) -> Array:
        """Interpolate one scalar at points (N, 3) by a cubic spline, clipped to the map's range.

        Each voxel without data first takes the value of the nearest voxel with data.
        """
        volume = self.scalars[name]
        if not len(points):
            return np.empty(0)
        filled = Image(volume, self.affine).extended(~np.isnan(volume)).data
        values = ndimage.map_coordinates(filled, self.grid.to_voxel(points).T, float, 3, "nearest")
        return values.clip(np.nanmin(volume), np.nanmax(volume))

    def point_set(self, points: Array) -> PointSet:
        """Sample the maps at points (N, 3), and return the points with data as a `PointSet`."""
        sample = self.sample(points)
        has_data = np.isfinite(sample.scalars["fa"])
        scalars = {name: values[has_data] for name, values in sample.scalars.items()}
        return PointSet.of(points[has_data], sample.axis[has_data], scalars)


def interpolate_finite(image: Image, points: Array) -> tuple[Array, Array]:
    """Interpolate trilinearly from an image's finite voxels; return the values and the coverage.

    Coverage is the fraction of the interpolation weight that falls on finite voxels. A value is NaN
    where that is below `MIN_COVERAGE`.
    """
    finite = np.isfinite(image.data)
    stacked = np.stack([np.where(finite, image.data, 0), finite], axis=-1)
    total, weight = np.moveaxis(Image(stacked, image.affine).linear_or_zero(points), -1, 0)
    coverage = np.fmax(weight, 0)
    enough = coverage >= MIN_COVERAGE - 1e-3
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=enough), coverage


def fill(valid: Array, values: Array) -> Array:
    """Return a volume with values (N, ...) in the N true voxels of `valid`, and NaN elsewhere."""
    volume = np.full((valid.size, *values.shape[1:]), np.nan, np.float32)
    volume[np.flatnonzero(valid)] = values
    return volume.reshape(*valid.shape, *values.shape[1:])
