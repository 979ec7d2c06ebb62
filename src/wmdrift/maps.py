"""One participant's diffusion maps, and how they are read between voxels."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wmdrift import axes, storage
from wmdrift.arrays import Array
from wmdrift.image import Grid, Image, lattice_in
from wmdrift.pointset import PointSet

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

    A voxel without data is NaN everywhere. Diffusivities are in mm²/s.
    """

    affine: Array
    axis: Array
    scalars: Mapping[str, Array]

    @property
    def grid(self) -> Grid:
        return Grid(self.axis.shape[:3], self.affine)

    @property
    def valid(self) -> Array:
        return np.isfinite(self.scalars["fa"])

    @property
    def fa(self) -> Image:
        """FA as viewers and registration expect it, with zero where there is no data."""
        return Image(np.nan_to_num(self.scalars["fa"]), self.affine)

    def dyads(self) -> Image:
        """Return FA n nᵀ (X, Y, Z, 6), zero without data: axes in a form that interpolates."""
        return Image(
            np.nan_to_num(self.scalars["fa"][..., None] * axes.dyad(self.axis)), self.affine
        )

    def sample(self, points: Array) -> Sample:
        """Interpolate at world points (..., 3), from the voxels that hold data only."""
        inside = self.grid.contains(points)
        scalars, coverage = {}, {}
        for name, values in self.scalars.items():
            known = np.isfinite(values)
            stacked = np.stack([np.where(known, values, 0), known], axis=-1)
            total, weight = np.moveaxis(Image(stacked, self.affine).linear(points), -1, 0)
            coverage[name] = np.where(inside, weight, 0.0)
            enough = coverage[name] >= MIN_COVERAGE - 1e-3
            scalars[name] = np.divide(total, weight, out=np.full_like(total, np.nan), where=enough)
        usable = np.isfinite(scalars["fa"])
        axis = np.full(points.shape, np.nan)
        axis[usable] = axes.principal(self.dyads().linear(points[usable]))
        return Sample(axis, scalars, coverage["fa"])

    def point_set(self, region: Image, spacing: float) -> tuple[PointSet, float]:
        """Sample a region every `spacing` mm; also return the share of it that holds data."""
        points = lattice_in(region, spacing)
        sample = self.sample(points)
        keep = np.isfinite(sample.scalars["fa"])
        scalars = {name: values[keep] for name, values in sample.scalars.items()}
        return PointSet(points[keep], sample.axis[keep], scalars), keep.sum() / max(len(keep), 1)


def save_maps(path: Path, maps: Maps) -> None:
    """Store the voxels that hold data; that is smaller and quicker than compressing all."""
    valid = maps.valid
    values = {name: a[valid].astype(np.float32) for name, a in maps.scalars.items()}
    geometry = {"affine": maps.affine, "shape": valid.shape, "valid": np.packbits(valid)}
    storage.write_arrays(path, {**geometry, "axis": maps.axis[valid].astype(np.float32), **values})


def load_maps(path: Path) -> Maps:
    arrays = storage.read_arrays(path)
    affine, shape = arrays.pop("affine"), arrays.pop("shape")
    valid = np.unpackbits(arrays.pop("valid"), count=shape.prod()).reshape(shape).astype(bool)
    volumes = {name: fill(valid, values) for name, values in arrays.items()}
    return Maps(affine, volumes.pop("axis"), volumes)


def fill(valid: Array, values: Array) -> Array:
    """Spread values (N, ...) over the N true voxels of `valid`; the others are NaN."""
    volume = np.full((*valid.shape, *values.shape[1:]), np.nan, np.float32)
    volume[valid] = values
    return volume
