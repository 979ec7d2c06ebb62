"""Describe a template's points: their positions, their volumes of tissue and their neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array

_NEIGHBOUR_RADIUS = 1.8  # times the usual gap between points; on a lattice this gives 26 neighbours
_MAX_GAPS_MEASURED = 20_001  # enough for a median


@dataclass(frozen=True, eq=False)
class Points:
    """Each of M points has a `volume` (M,) in mm³, and may have a `position` (M, 3) in mm.

    `links` (N, 2) lists the pairs of neighbours. Without it, nearby points are neighbours, and
    points with no position have none. `columns` (M,) hold anything else that tells the points
    apart, such as their tract.
    """

    volume: Array
    position: Array | None = None
    links: Array | None = None
    columns: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def at(cls, position: Array, volume: Array | None = None) -> "Points":
        """Return points at `position` (M, 3). The default volume is the cube of `usual_gap`."""
        if volume is None:
            volume = np.full(len(position), usual_gap(position) ** 3)
        return cls(volume, position)

    def __len__(self) -> int:
        return len(self.volume)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Return the symmetric matrix (M, M) that is true for neighbours."""
        if self.links is not None:
            pairs = self.links
        elif self.position is not None:
            tree = cKDTree(self.position, balanced_tree=False)
            radius = _NEIGHBOUR_RADIUS * usual_gap(self.position)
            pairs = tree.query_pairs(radius, output_type="ndarray")
        else:
            pairs = np.empty((0, 2), int)
        rows, columns = np.concatenate([pairs, pairs[:, ::-1]]).T
        shape = (len(self), len(self))
        return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)

    def clusters(self, sign: Array) -> list[Array]:
        """Return the connected sets of points with equal, non-zero `sign` (M,), largest first."""
        clusters = []
        for members in (np.flatnonzero(sign > 0), np.flatnonzero(sign < 0)):
            links = self.adjacency[members][:, members]
            count, labels = sparse.csgraph.connected_components(links, directed=False)
            clusters += [members[labels == cluster] for cluster in range(count)]
        return sorted(clusters, key=len, reverse=True)


def any_coincide(position: Array) -> bool:
    """Say whether any of the points (M, 3) coincide, as the fibres of a crossing do."""
    return not _first_at_each_place(position).all()


def usual_gap(position: Array) -> float:
    """Return the median distance in mm from a point (M, 3) to its nearest neighbour.

    Points that coincide to a micrometre count as one. With fewer than two, the result is 1.
    """
    places = position[_first_at_each_place(position)]
    if len(places) < 2:
        return 1.0
    sample = places[:: len(places) // _MAX_GAPS_MEASURED + 1]
    gaps, _ = cKDTree(places, balanced_tree=False).query(sample, [2])  # the nearest is itself
    return float(np.median(gaps))


def _first_at_each_place(position: Array) -> Array:
    """Return the mask (M,) of the points that coincide with no earlier point, to a micrometre."""
    rounded = np.round(position, 3)
    order = np.lexsort(rounded.T)
    first = np.ones(len(position), bool)
    first[order[1:]] = np.any(rounded[order[1:]] != rounded[order[:-1]], axis=1)
    return first
