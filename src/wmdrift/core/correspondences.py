"""Define correspondences, which every method produces and the statistics take as input.

They are the values of K participants at the same M template points.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import ALL, Array, Index, Table, scan_chunks, select
from wmdrift.core.maps import Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.points import Points
from wmdrift.core.warp import Warp

JACOBIAN_STEP = 4.0  # mm; over a shorter step, a warp's noise turns axes more than anatomy does
BROAD_STEP = 12.0  # mm; a local fall in FA hardly bends a warp over this distance
_VALUES_PER_BLOCK = 20_000_000  # scans × columns × points in one fit
_MIN_COLUMNS = 20  # a smaller model is budgeted as if it had this many
_MIN_BLOCK, _MAX_BLOCK = 16, 4096  # points


@dataclass(frozen=True, eq=False)
class Reading:
    """A reading holds one participant's values at the M template points, or NaN for lack of data.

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
    """A geometry stacks the spatial fields of K readings: `support` (K, M), the rest (K, M, 3)."""

    position: Table
    axis: Table
    aligned_axis: Table
    support: Table


@dataclass(frozen=True, eq=False)
class Correspondences:
    """Correspondences hold the `scalars` (K, M) of K participants at M `points`, by name.

    Points that were located in scans also have a `geometry`; others, such as the means of tracts,
    have none. `in_reference` says whether the points lie in the space of the reference image.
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
        """Return the points' positions (M, 3) in mm. The points must have positions."""
        assert self.points.position is not None
        return self.points.position

    @property
    def spatial(self) -> Geometry:
        """Return the geometry, which must be present."""
        assert self.geometry
        return self.geometry

    def rows(self, ids: Iterable[str]) -> list[int]:
        """Return the row number of each participant in `ids`."""
        row_of = {who: k for k, who in enumerate(self.participant_id)}
        return [row_of[who] for who in ids]

    def reading(self, k: int) -> Reading:
        """Return the reading of the participant in row `k`."""
        scalars = {name: table[k] for name, table in self.scalars.items()}
        geometry = {name: table[k] for name, table in vars(self.spatial).items()}
        return Reading(**geometry, scalars=scalars)

    def blocks(self) -> list[slice]:
        """Return slices of the points, each small enough to fit to all scans in little memory."""
        size = block_size(len(self))
        return [slice(start, start + size) for start in range(0, len(self.points), size)]

    def mean_axis(self, scans: Index = ALL, points: Index = ALL) -> Array:
        """Return the mean axis (m, 3) of the chosen scans at m chosen points.

        It is the leading eigenvector of Σ n nᵀ over the aligned axes n that are not NaN, so it is
        in the template's frame.
        """
        rows = np.arange(len(self))[scans]
        n_points = np.arange(len(self.points))[points].size
        scatter = np.zeros((3, 3, n_points))
        for chunk in scan_chunks(len(rows), len(self.points)):
            axis = select(self.spatial.aligned_axis, rows[chunk], points)
            components = np.ascontiguousarray(np.moveaxis(axis, -1, 0), float)
            components[np.isnan(components)] = 0
            scatter += np.einsum("akm,bkm->abm", components, components)
        return axes.principal(axes.pack(np.moveaxis(scatter, -1, 0)))

    def supported(self) -> Array:
        """Return the fraction (M,) of the scans that have a value at each point."""
        table = next(iter(self.scalars.values()))
        chunks = scan_chunks(len(self), len(self.points))
        counts = (np.isfinite(table[chunk]).sum(axis=0) for chunk in chunks)
        return reduce(np.add, counts) / len(self)


def block_size(n_scans: int, n_columns: int = 1) -> int:
    """Return how many points to fit at once, for a design matrix (n_scans, n_columns)."""
    n_points = _VALUES_PER_BLOCK // (n_scans * max(n_columns, _MIN_COLUMNS))
    return min(max(n_points, _MIN_BLOCK), _MAX_BLOCK)


def read_through(
    maps: Maps, warp: Warp, points: Array, cubic: bool = False, step: float = JACOBIAN_STEP
) -> Reading:
    """Return a participant's reading: their maps, sampled where a warp takes the points (M, 3).

    Axes are turned into the template's frame by the Jacobian over `step` mm each way. Thickness is
    the fibre cross-section, from the Jacobian over `JACOBIAN_STEP`. Support is the fraction of the
    interpolation weight that falls on voxels with data.
    """
    position = warp(points)
    sample = maps.sample(position, cubic)
    jacobian = warp.jacobian(points, JACOBIAN_STEP)
    axis_jacobian = jacobian if step == JACOBIAN_STEP else warp.jacobian(points, step)
    aligned_axis = axes.turn_back(sample.axis, axis_jacobian)
    scalars = sample.scalars | {THICKNESS: axes.cross_section(aligned_axis, jacobian)}
    return Reading(position, sample.axis, aligned_axis, sample.coverage, scalars)
