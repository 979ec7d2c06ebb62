"""One participant's diffusion maps, and how they are read between voxels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.pointset import PointSet

MIN_COVERAGE = 0.5  # of the interpolation weight must fall on voxels that hold data


@dataclass(frozen=True, eq=False)
class Sample:
    """Values at some points: `axis` (..., 3), `scalars` (...) and `coverage` (...), 0 to 1."""

    axis: Array
    scalars: dict[str, Array]
    coverage: Array


@dataclass(frozen=True, eq=False)
class Maps:
    """`axis` (X, Y, Z, 3) in world RAS and `scalars` (X, Y, Z), which include `"fa"`.

    A voxel without data is NaN everywhere, as are all axes of a scan that has FA alone.
    Diffusivities are in mm²/s. `lesion` (X, Y, Z) marks the voxels that a lesion mask left out.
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
        return np.isfinite(self.scalars["fa"])

    @property
    def fa(self) -> Image:
        """FA as viewers and registration expect it, with zero where there is no data."""
        return Image(np.where(self.valid, self.scalars["fa"], 0), self.affine)

    def dyads(self) -> Image:
        """Return FA n nᵀ (X, Y, Z, 6), zero without data: axes in a form that interpolates."""
        fa, known = self.scalars["fa"], self.valid & np.isfinite(self.axis[..., 0])
        packed, at = np.zeros((fa.size, 6), np.result_type(fa, self.axis)), np.flatnonzero(known)
        packed[at] = fa.take(at)[:, None] * axes.dyad(self.axis.reshape(-1, 3).take(at, axis=0))
        return Image(packed.reshape(*fa.shape, 6), self.affine)

    def near(self, points: Array, margin: float = 0.0) -> "Maps":
        """Return the box of voxels needed to interpolate within `margin` mm of points (..., 3)."""
        box = self.grid.box_around(points, margin)
        scalars = {name: values[box] for name, values in self.scalars.items()}
        lesion = None if self.lesion is None else self.lesion[box]
        return Maps(self.grid.cropped(box).affine, self.axis[box], scalars, lesion)

    def scalar_at(self, name: str, points: Array) -> tuple[Array, Array]:
        """Interpolate one scalar at world points (..., 3); also return the coverage there."""
        return known_at(Image(self.scalars[name], self.affine), points)

    def sample(self, points: Array, cubic: bool = False) -> Sample:
        """Interpolate at world points (..., 3), from the voxels that hold data only.

        With `cubic`, scalars follow a cubic spline, which blurs less than straight lines do.
        """
        part = self.near(points, margin=3 * self.grid.voxel_size.max() * cubic)
        read = {name: part.scalar_at(name, points) for name in self.scalars}
        if cubic:
            for name, (values, _) in read.items():
                values[np.isfinite(values)] = part._spline(name, points[np.isfinite(values)])
        usable = np.isfinite(read["fa"][0])
        axis = np.full(points.shape, np.nan)
        axis[usable] = axes.principal(part.dyads().linear(points[usable]))
        return Sample(axis, {name: values for name, (values, _) in read.items()}, read["fa"][1])

    def _spline(self, name: str, points: Array) -> Array:
        """Interpolate at points (N, 3), giving each empty voxel its nearest neighbour's value."""
        volume = self.scalars[name]
        if not len(points):
            return np.empty(0)
        whole = Image(volume, self.affine).extended(~np.isnan(volume)).data
        values = ndimage.map_coordinates(whole, self.grid.to_voxel(points).T, float, 3, "nearest")
        return values.clip(np.nanmin(volume), np.nanmax(volume))

    def point_set(self, points: Array) -> PointSet:
        """Sample at points (N, 3), and keep those that have data."""
        sample = self.sample(points)
        keep = np.isfinite(sample.scalars["fa"])
        scalars = {name: values[keep] for name, values in sample.scalars.items()}
        return PointSet.of(points[keep], sample.axis[keep], scalars)


def known_at(image: Image, points: Array) -> tuple[Array, Array]:
    """Interpolate from the voxels that are not NaN; also return their share of the weight."""
    known = np.isfinite(image.data)
    stacked = np.stack([np.where(known, image.data, 0), known], axis=-1)
    total, weight = np.moveaxis(Image(stacked, image.affine).within(points), -1, 0)
    coverage = np.fmax(weight, 0)
    enough = coverage >= MIN_COVERAGE - 1e-3
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=enough), coverage


def fill(valid: Array, values: Array) -> Array:
    """Spread values (N, ...) over the N true voxels of `valid`; the others are NaN."""
    volume = np.full((valid.size, *values.shape[1:]), np.nan, np.float32)
    volume[np.flatnonzero(valid)] = values
    return volume.reshape(*valid.shape, *values.shape[1:])
