"""Gathering the clusters of different tests that lie at one place in the brain."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.report.findings import Finding

_NEAR = 4.0  # mm
_MOST = 500  # clusters that are given a place
_SHARE = 0.5  # of a cluster's points that must be so near to a larger one, to share its place


class Cluster(NamedTuple):
    """A finding's `row` of clusters.tsv, and the numbers (N,) of its `points`."""

    finding: Finding
    row: Any
    points: Array

    @property
    def position(self) -> Array:
        return self.finding.result.place[self.points]


@dataclass(frozen=True, eq=False)
class Place:
    """Clusters that overlap the first one."""

    clusters: list[Cluster]

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.clusters[0].position)

    def holds(self, cluster: Cluster) -> bool:
        sample = cluster.position[:: len(cluster.position) // 200 + 1]
        gaps = self._tree.query(sample, distance_upper_bound=_NEAR)[0]
        return bool(np.isfinite(gaps).mean() >= _SHARE)

    def by_measure(self) -> list[Cluster]:
        """Return the first cluster of each measure here."""
        first: dict[str, Cluster] = {}
        for cluster in self.clusters:
            first.setdefault(cluster.finding.test.measure, cluster)
        return list(first.values())


def places(clusters: Iterable[Cluster]) -> list[Place]:
    """Gather clusters. The main analysis's lead, then those against controls, and the largest."""

    def rank(cluster: Cluster) -> tuple[bool, bool, float]:
        one = cluster.finding
        return bool(one.analysis), not one.words.against_controls, -cluster.row.volume

    gathered: list[Place] = []
    for cluster in sorted(clusters, key=rank)[:_MOST]:
        if home := next((place for place in gathered if place.holds(cluster)), None):
            home.clusters.append(cluster)
        else:
            gathered.append(Place([cluster]))
    return gathered
