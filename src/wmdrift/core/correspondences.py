"""M template points found in K participants: where every method ends and statistics begin."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import ALL, Array, Index, Table, cut, scan_chunks
from wmdrift.core.maps import Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.points import Points
from wmdrift.core.warp import Warp

JACOBIAN_STEP = 4.0  # mm; over less, a warp's noise would turn axes more than anatomy does
BROAD_STEP = 12.0  # mm; a local fall in FA hardly bends a warp over this much


@dataclass(frozen=True, eq=False)
class Reading:
    """One participant's values at the M template points; NaN where there is too little data.

    `position` and `axis` (M, 3) are in the participant's world, and `aligned_axis` is the axis
    turned into the template's frame. `scalars` and `support`, the amount of data behind each
    value, are (M,).
    """

    position: Array
    axis: Array
    aligned_axis: Array
    support: Array
    scalars: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Geometry:
    """The fields of K readings that lie in space: each (K, M, 3), but for `support` (K, M)."""

    position: Table
    axis: Table
    aligned_axis: Table
    support: Table


@dataclass(frozen=True, eq=False)
class Correspondences:
    """The `scalars` (K, M) of K participants at M `points`, by name.

    Points that were found in scans also have a `geometry`, which the means of tracts, say, lack.
    `in_reference` says whether the points' space is the atlas's.
    """

    participant_id: list[str]
    points: Points
    scalars: Mapping[str, Table]
    geometry: Geometry | None = None
    in_reference: bool = False

    def __len__(self) -> int:
        return len(self.participant_id)

    @property
    def template(self) -> Array:
        """The points' positions (M, 3) in mm, for code that serves only points which have them."""
        assert self.points.position is not None
        return self.points.position

    @property
    def spatial(self) -> Geometry:
        """The geometry, likewise."""
        assert self.geometry
        return self.geometry

    def rows(self, ids: Iterable[str]) -> list[int]:
        row = {who: k for k, who in enumerate(self.participant_id)}
        return [row[who] for who in ids]

    def reading(self, k: int) -> Reading:
        scalars = {name: values[k] for name, values in self.scalars.items()}
        return Reading(**{name: a[k] for name, a in vars(self.spatial).items()}, scalars=scalars)

    def blocks(self) -> list[slice]:
        """Split the points into runs for which a fit to all scans takes little memory."""
        size = block_size(len(self))
        return [slice(start, start + size) for start in range(0, len(self.points), size)]

    def mean_axis(self, scans: Index = ALL, points: Index = ALL) -> Array:
        """Return the mean axis (m, 3) of the cohort or some of it, in the template's frame."""
        rows, count = np.arange(len(self))[scans], np.arange(len(self.points))[points].size
        scatter = np.zeros((3, 3, count))
        for chunk in scan_chunks(len(rows), len(self.points)):
            axis = cut(self.spatial.aligned_axis, rows[chunk], points)
            components = np.ascontiguousarray(np.moveaxis(axis, -1, 0), float)
            components[np.isnan(components)] = 0
            scatter += np.einsum("akm,bkm->abm", components, components)
        return axes.principal(axes.pack(np.moveaxis(scatter, -1, 0)))

    def supported(self) -> Array:
        """Return the share of the scans (M,) that have a value at each point."""
        table, chunks = next(iter(self.scalars.values())), scan_chunks(len(self), len(self.points))
        return reduce(np.add, (np.isfinite(table[c]).sum(axis=0) for c in chunks)) / len(self)


def block_size(scans: int, columns: int = 1) -> int:
    """Return at how many points a model with so many columns is fitted at once."""
    return min(max(20_000_000 // (scans * max(columns, 20)), 16), 4096)


def read_through(
    maps: Maps, warp: Warp, points: Array, cubic: bool = False, step: float = JACOBIAN_STEP
) -> Reading:
    """Read a participant's maps where a warp takes template points (M, 3).

    Axes are turned back by the Jacobian over `step` mm each way. Support is the share of the
    interpolation weight that falls on voxels with data.
    """
    position = warp(points)
    sample = maps.sample(position, cubic)
    jacobian = warp.jacobian(points, JACOBIAN_STEP)
    aligned = axes.turn_back(
        sample.axis, jacobian if step == JACOBIAN_STEP else warp.jacobian(points, step)
    )
    scalars = sample.scalars | {THICKNESS: axes.cross_section(aligned, jacobian)}
    return Reading(position, sample.axis, aligned, sample.coverage, scalars)
