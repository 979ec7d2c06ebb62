"""The template's neighbour graph, and its clusters."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array

_REACH = 1.8  # times the usual gap between points; on a lattice this gives 26 neighbours


def usual_gap(points: Array) -> float:
    """Return the median distance in mm from one of the points (M, 3) to the next."""
    gaps = cKDTree(points, balanced_tree=False).query(points[:: len(points) // 20_001 + 1], [2])[0]
    return float(np.median(gaps)) if len(points) > 1 else 1.0


def neighbours(points: Array) -> sparse.csr_array:
    """Return the symmetric adjacency matrix (M, M) of template points (M, 3)."""
    pairs = cKDTree(points, balanced_tree=False).query_pairs(
        _REACH * usual_gap(points), output_type="ndarray"
    )
    both = np.concatenate([pairs, pairs[:, ::-1]])
    return sparse.csr_array((np.ones(len(both), bool), tuple(both.T)), shape=(len(points),) * 2)


def clusters(graph: sparse.csr_array, sign: Array) -> list[Array]:
    """Return the connected sets of points with equal, non-zero `sign` (M,), largest first."""
    found = []
    for members in (np.flatnonzero(sign > 0), np.flatnonzero(sign < 0)):
        count, owner = sparse.csgraph.connected_components(
            graph[members][:, members], directed=False
        )
        found += [members[owner == cluster] for cluster in range(count)]
    return sorted(found, key=len, reverse=True)
