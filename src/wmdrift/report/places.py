"""Clusters of different tests that overlap in the brain are grouped into places."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.report.findings import Finding

_MAX_DISTANCE = 4.0  # mm from a place's first cluster, within which a point overlaps it
_MIN_OVERLAP = 0.5  # the share of a cluster's points that must overlap, for it to join a place
_MAX_SAMPLE = 200  # points of a cluster from which its overlap is estimated
_MAX_CLUSTERS = 500  # that are given a place


class Cluster(NamedTuple):
    """A cluster of a finding has a `row` of clusters.tsv, and the indices (N,) of its `points`."""

    finding: Finding
    row: Any
    points: Array

    @property
    def positions(self) -> Array:
        """The positions (N, 3) of the cluster's points, in mm."""
        return self.finding.result.position[self.points]


@dataclass(frozen=True, eq=False)
class Place:
    """A place is a list of clusters, all of which overlap the first."""

    clusters: list[Cluster]

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.clusters[0].positions)

    def overlaps(self, cluster: Cluster) -> bool:
        """Say whether enough of a cluster's points lie near the place's first cluster."""
        sample = cluster.positions[:: len(cluster.positions) // _MAX_SAMPLE + 1]
        distances = self._tree.query(sample, distance_upper_bound=_MAX_DISTANCE)[0]
        return bool(np.isfinite(distances).mean() >= _MIN_OVERLAP)

    def first_of_each_measure(self) -> list[Cluster]:
        """Return the place's first cluster of each measure."""
        by_measure: dict[str, Cluster] = {}
        for cluster in self.clusters:
            by_measure.setdefault(cluster.finding.test.measure, cluster)
        return list(by_measure.values())


def group_by_place(clusters: Iterable[Cluster]) -> list[Place]:
    """Group clusters into places: each joins the first place that it overlaps, or starts another.

    The main analysis's clusters are taken first. Next in precedence is being tested against
    controls, and then volume.
    """

    def precedence(cluster: Cluster) -> tuple[bool, bool, float]:
        finding = cluster.finding
        return bool(finding.analysis), not finding.wording.against_controls, -cluster.row.volume

    places: list[Place] = []
    for cluster in sorted(clusters, key=precedence)[:_MAX_CLUSTERS]:
        for place in places:
            if place.overlaps(cluster):
                place.clusters.append(cluster)
                break
        else:
            places.append(Place([cluster]))
    return places
