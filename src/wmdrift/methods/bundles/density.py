"""A tract density map is the mean of a Gaussian process along each fibre (the paper's section 2.1).

The covariance is ψ(r) = 2 r³ − 3 r² + 1 for r = distance / R below 1: the paper's, over R³.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.parallel import in_ranges
from wmdrift.core.streamlines import Bundle
from wmdrift.methods.bundles import kernels

_CONDENSED_CUBE = 0.3  # radii along the edge of a cube whose sites are merged


@dataclass(frozen=True, eq=False)
class Density:
    """A density is the map y*(p) = Σ weights ψ(|p − sites| / radius), with `sites` (S, 3) in mm.

    Maps of one radius can be added and scaled, as in the paper's vector space.
    """

    sites: Array
    weights: Array
    radius: float

    @classmethod
    def of(cls, bundle: Bundle, radius: float) -> "Density":
        """Return the mean of the fibres' maps (equation 1): the share of them that pass a point."""
        lines = _resample_for(bundle, radius)
        weights = np.empty(len(lines.points))
        in_ranges(kernels.solve_weights, len(lines), lines.points / radius, lines.ends, weights)
        return cls(lines.points, weights / len(lines), radius)

    @classmethod
    def mean(cls, maps: Sequence["Density"]) -> "Density":
        """Return the mean of maps of one radius, which has the sites of them all."""
        sites = np.concatenate([density.sites for density in maps])
        weights = np.concatenate([density.weights for density in maps])
        return cls(sites, weights / len(maps), maps[0].radius)

    def centre(self) -> Array:
        """Return the weighted mean (3,) of the sites."""
        return np.average(self.sites, axis=0, weights=self.weights)

    def scatter(self) -> Array:
        """Return the weighted covariance (3, 3) of the sites."""
        offset = self.sites - self.centre()
        return (offset.T * self.weights) @ offset / self.weights.sum()

    def __add__(self, other: "Density") -> "Density":
        return 2 * Density.mean([self, other])

    def __rmul__(self, factor: float) -> "Density":
        return Density(self.sites, factor * self.weights, self.radius)

    def on(self, grid: Grid) -> Array:
        """Return the map's values (X, Y, Z) on a grid of cubic voxels."""
        voxel_radius = self.radius / grid.voxel_size[0]
        volume = np.zeros(grid.shape)
        kernels.splat(grid.to_voxel(self.sites), self.weights, voxel_radius, volume)
        return volume

    def inner(self, other: "Density") -> float:
        """Return the inner product ⟨y₁, y₂⟩ in mm³, from the sites alone (equation 3)."""
        # Sites interact up to two radii apart, so the lattice of unit cubes has a margin that wide.
        low = np.minimum(self.sites.min(axis=0), other.sites.min(axis=0))
        sites = (self.sites - low) / self.radius + 2
        other_sites = (other.sites - low) / self.radius + 2
        shape = tuple((np.maximum(sites.max(axis=0), other_sites.max(axis=0)) + 3).astype(int) + 1)
        cube = np.ravel_multi_index(other_sites.astype(int).T, shape)
        order = np.argsort(cube, kind="stable")
        cube_starts = np.searchsorted(cube[order], np.arange(np.prod(shape))).reshape(shape)
        sorted_other = (other_sites[order], other.weights[order], cube_starts)
        sums = in_ranges(kernels.inner, len(sites), sites, self.weights, *sorted_other)
        return float(sum(sums) * self.radius**3)

    def condensed(self) -> "Density":
        """Return nearly the same map, with the sites in each small cube merged into one.

        The number of sites then follows the bundle's volume, and not its number of lines.
        """
        cubes = np.floor(self.sites / (_CONDENSED_CUBE * self.radius)).astype(np.int64)
        cubes -= cubes.min(axis=0)
        flat_cubes = np.ravel_multi_index(cubes.T, cubes.max(0) + 1)
        group = np.unique(flat_cubes, return_inverse=True)[1]
        mass = np.abs(self.weights) + 1e-30
        sums = np.column_stack([np.bincount(group, mass * x) for x in self.sites.T])
        centres = sums / np.bincount(group, mass)[:, None]
        return Density(centres, np.bincount(group, self.weights), self.radius)


def of_bundles(bundles: Sequence[Bundle], radius: float) -> Density:
    """Return the condensed mean map of bundles, which count alike whatever their sizes."""
    maps = [Density.of(bundle, radius).condensed() for bundle in bundles]
    return Density.mean(maps).condensed() if len(maps) > 1 else maps[0]


def of_ends(bundles: Sequence[Bundle], radius: float) -> Density:
    """Return the condensed mean map of the lines' end points, with a radius half as large again.

    The ends are landmarks along a tract that is otherwise uniform.
    """
    maps = []
    for bundle in bundles:
        end_points = bundle.points[np.r_[bundle.ends[:-1], bundle.ends[1:] - 1]]
        weights = np.full(len(end_points), 2 / len(end_points))
        maps.append(Density(end_points, weights, 1.5 * radius))
    return Density.mean(maps).condensed()


def sampling_cost(bundle: Bundle, radius: float) -> float:
    """Estimate the `cost` that a bundle's map owes to its finite number of lines.

    The estimate is a quarter of the cost between the maps of its even and odd lines.
    """
    lines = list(bundle)
    if len(lines) < 2:
        return 0.0
    even = of_bundles([Bundle.of(lines[0::2])], radius)
    odd = of_bundles([Bundle.of(lines[1::2])], radius)
    return cost(even, odd) / 4


def cost(first: Density, second: Density) -> float:
    """Return 1 − ⟨y₁, y₂⟩² / (‖y₁‖² ‖y₂‖²), which is equation 4 with both norms squared.

    The cost is 0 for proportional maps, and 1 for maps that do not overlap.
    """
    return max(1 - first.inner(second) ** 2 / (first.inner(first) * second.inner(second)), 0.0)


def variance(bundle: Bundle, radius: float, grid: Grid) -> Array:
    """Return the variance (X, Y, Z) of a bundle's map: its N fibres' sum (equation 1), over N²."""
    lines = _resample_for(bundle, radius)
    voxel_radius = radius / grid.voxel_size[0]
    explained = np.zeros(grid.shape)
    kernels.add_explained_variance(grid.to_voxel(lines.points), lines.ends, voxel_radius, explained)
    return (len(lines) - explained) / len(lines) ** 2


def _resample_for(bundle: Bundle, radius: float) -> Bundle:
    """Space a bundle's points half a radius apart, as the paper takes R as twice their distance."""
    return bundle.resampled(radius / 2)
