"""The points of a template: where they lie, how much tissue each stands for, and which touch."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array

_REACH = 1.8  # times the usual gap between points; on a lattice this gives 26 neighbours


@dataclass(frozen=True, eq=False)
class Points:
    """A table of M points. `volume` (M,) is in mm³, and `position` (M, 3) in mm, if they have one.

    `links` (N, 2) lists the pairs of neighbours. Without it, points are neighbours by their
    distance, and those with no position have none. `columns` (M,) hold anything else that tells
    the points apart, such as their tract.
    """

    volume: Array
    position: Array | None = None
    links: Array | None = None
    columns: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def at(cls, position: Array, volume: Array | None = None) -> "Points":
        """Place points (M, 3). By default, each stands for a cube as wide as their usual gap."""
        cubes = np.full(len(position), usual_gap(position) ** 3) if volume is None else volume
        return cls(cubes, position)

    def __len__(self) -> int:
        return len(self.volume)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix (M, M) that is true for neighbours."""
        pairs = np.empty((0, 2), int) if self.links is None else self.links
        if self.links is None and self.position is not None:
            tree = cKDTree(self.position, balanced_tree=False)
            pairs = tree.query_pairs(_REACH * usual_gap(self.position), output_type="ndarray")
        both = np.concatenate([pairs, pairs[:, ::-1]])
        return sparse.csr_array((np.ones(len(both), bool), tuple(both.T)), shape=(len(self),) * 2)

    def clusters(self, sign: Array) -> list[Array]:
        """Return the connected sets of points with equal, non-zero `sign` (M,), largest first."""
        clusters = []
        for members in (np.flatnonzero(sign > 0), np.flatnonzero(sign < 0)):
            links = self.adjacency[members][:, members]
            count, owner = sparse.csgraph.connected_components(links, directed=False)
            clusters += [members[owner == cluster] for cluster in range(count)]
        return sorted(clusters, key=len, reverse=True)


def share_places(position: Array) -> bool:
    """Say whether some of the points (M, 3) lie at one place, as the fibres of a crossing do."""
    return not _first_at_each_place(position).all()


def usual_gap(position: Array) -> float:
    """Return the median distance in mm from one place to the next, among points (M, 3).

    Points within a micrometre of each other share a place.
    """
    places = position[_first_at_each_place(position)]
    if len(places) < 2:
        return 1.0
    sample = places[:: len(places) // 20_001 + 1]
    return float(np.median(cKDTree(places, balanced_tree=False).query(sample, [2])[0]))


def _first_at_each_place(position: Array) -> Array:
    """Mark the points (M,) that lie at no earlier point's place."""
    rounded = np.round(position, 3)
    order = np.lexsort(rounded.T)
    first = np.ones(len(position), bool)
    first[order[1:]] = np.any(rounded[order[1:]] != rounded[order[:-1]], axis=1)
    return first
