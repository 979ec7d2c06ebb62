"""Tract density maps as Gaussian processes (the paper's section 2.1).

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


@dataclass(frozen=True, eq=False)
class Density:
    """The mean map y*(p) = Σ weights ψ(|p − sites| / radius), with `sites` (S, 3) in mm.

    Maps of one radius add and scale, as the paper's vector space asks.
    """

    sites: Array
    weights: Array
    radius: float

    @classmethod
    def of(cls, bundle: Bundle, radius: float) -> "Density":
        """Return the mean of the fibres' maps (equation 1): the share of them that pass a point."""
        lines = _observed(bundle, radius)
        weights = np.empty(len(lines.points))
        in_ranges(kernels.weigh, len(lines), lines.points / radius, lines.ends, weights)
        return cls(lines.points, weights / len(lines), radius)

    @classmethod
    def mean(cls, maps: Sequence["Density"]) -> "Density":
        sites, weights = (
            np.concatenate(a) for a in zip(*((m.sites, m.weights) for m in maps), strict=True)
        )
        return cls(sites, weights / len(maps), maps[0].radius)

    def centre(self) -> Array:
        return np.average(self.sites, axis=0, weights=self.weights)

    def scatter(self) -> Array:
        """Return the covariance (3, 3) of the sites."""
        offset = self.sites - self.centre()
        return (offset.T * self.weights) @ offset / self.weights.sum()

    def __add__(self, other: "Density") -> "Density":
        return 2 * Density.mean([self, other])

    def __rmul__(self, factor: float) -> "Density":
        return Density(self.sites, factor * self.weights, self.radius)

    def on(self, grid: Grid) -> Array:
        """Sample the map (X, Y, Z) on a grid of cubic voxels."""
        reach = self.radius / grid.voxel_size[0]
        volume = np.zeros(grid.shape)
        kernels.splat(grid.to_voxel(self.sites), self.weights, reach, volume)
        return volume

    def inner(self, other: "Density") -> float:
        """Return ⟨y₁, y₂⟩ in mm³, from the sites alone (equation 3)."""
        low = np.minimum(self.sites.min(axis=0), other.sites.min(axis=0))
        here, there = ((d.sites - low) / self.radius + 2 for d in (self, other))
        shape = tuple((np.maximum(here.max(axis=0), there.max(axis=0)) + 3).astype(int) + 1)
        cube = np.ravel_multi_index(there.astype(int).T, shape)
        order = np.argsort(cube, kind="stable")
        starts = np.searchsorted(cube[order], np.arange(np.prod(shape))).reshape(shape)
        theirs = (there[order], other.weights[order], starts)
        parts = in_ranges(kernels.inner, len(here), here, self.weights, *theirs)
        return float(sum(parts) * self.radius**3)

    def condensed(self, share: float = 0.3) -> "Density":
        """Merge the sites in each cube of `share` radii, so their number follows the volume."""
        cubes = np.floor(self.sites / (share * self.radius)).astype(np.int64)
        cubes -= cubes.min(axis=0)
        member = np.unique(np.ravel_multi_index(cubes.T, cubes.max(0) + 1), return_inverse=True)[1]
        pull = np.abs(self.weights) + 1e-30
        sums = np.column_stack([np.bincount(member, pull * x) for x in self.sites.T])
        centres = sums / np.bincount(member, pull)[:, None]
        return Density(centres, np.bincount(member, self.weights), self.radius)


def of_bundles(bundles: Sequence[Bundle], radius: float) -> Density:
    """Return the condensed mean map of bundles, which count alike whatever their sizes."""
    maps = [Density.of(bundle, radius).condensed() for bundle in bundles]
    return Density.mean(maps).condensed() if len(maps) > 1 else maps[0]


def of_ends(bundles: Sequence[Bundle], radius: float) -> Density:
    """Return the like map of the lines' ends, which are landmarks along a uniform tract."""
    tips = [one.points[np.r_[one.ends[:-1], one.ends[1:] - 1]] for one in bundles]
    maps = [Density(own, np.full(len(own), 2 / len(own)), 1.5 * radius) for own in tips]
    return Density.mean(maps).condensed()


def sampling_cost(bundle: Bundle, radius: float) -> float:
    """Return the `cost` that a bundle's map owes to having so few lines, from its two halves."""
    lines = list(bundle)
    if len(lines) < 2:
        return 0.0
    return cost(*(of_bundles([Bundle.of(lines[k::2])], radius) for k in (0, 1))) / 4


def cost(first: Density, second: Density) -> float:
    """Return equation 4 with both norms squared: 0 for like maps, 1 for maps that do not meet."""
    return max(1 - first.inner(second) ** 2 / (first.inner(first) * second.inner(second)), 0.0)


def variance(bundle: Bundle, radius: float, grid: Grid) -> Array:
    """Return the variance (X, Y, Z) of a bundle's map: its fibres' (equation 1), over N²."""
    lines, reach = _observed(bundle, radius), radius / grid.voxel_size[0]
    explained = np.zeros(grid.shape)
    kernels.explain(grid.to_voxel(lines.points), lines.ends, reach, explained)
    return (len(lines) - explained) / len(lines) ** 2


def _observed(bundle: Bundle, radius: float) -> Bundle:
    """The paper takes R as twice the distance between a fibre's points."""
    return bundle.resampled(radius / 2)
