"""This module computes threshold-free cluster enhancement (Smith and Nichols 2009) on a graph.

The integral over thresholds is exact.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled


def enhance(
    statistic: Array, graph: sparse.csr_array, extent_power: float, least_height: float = 0.0
) -> Array:
    """Return the TFCE score (M,) of a statistic: ∫ extent(h)^E h² dh, from `least_height` to |t|.

    The extent is the size of the point's cluster at the threshold h, among the neighbours in
    `graph` (M, M), and E is `extent_power`. Clusters never mix signs. A point whose |t| is not
    above `least_height` scores zero.
    """
    statistic = statistic.astype(np.float32, copy=False)
    above = np.flatnonzero(np.abs(statistic) > least_height).view(np.uint64)
    # Sorting numbers is much quicker than sorting indices by them, so each key holds a value's bits
    # and then its index. The keys put the negative values first, each sign from its largest down.
    keys = (~statistic[above].view(np.uint32)).astype(np.uint64) << 32 | above
    order = np.sort(keys).astype(np.uint32)
    link_starts = graph.indptr.astype(np.int32, copy=False).view(np.uint32)
    neighbours = graph.indices.astype(np.int32, copy=False).view(np.uint32)
    powers = _powers(len(statistic), extent_power)
    return _enhance(
        statistic.astype(float), order, link_starts, neighbours, powers, float(least_height)
    )


@lru_cache(1)
def _powers(max_extent: int, power: float) -> Array:
    """Return extent^power for every extent from 0 to `max_extent`."""
    return np.arange(max_extent + 1.0) ** power


@compiled
def _enhance(
    statistic: Array,
    order: Array,
    link_starts: Array,
    neighbours: Array,
    powers: Array,
    least_height: float,
) -> Array:
    """Return the TFCE scores (M,), by lowering the threshold past one point after another.

    Points are numbered by their rank in `order`. Each point starts a cluster that absorbs the
    clusters it touches, and that lasts until it is `absorbed_by` the cluster of a lower point.
    Between those two heights its extent is constant, so the integral is extent^E times a difference
    of h³ / 3. Clusters are disjoint sets, whose `root` indexes their `size` and their `latest`
    point. The neighbours of point i are `neighbours[link_starts[i] : link_starts[i + 1]]`.
    """
    count = len(order)
    rank_of = np.full(len(statistic), count, np.uint32)
    absorbed_by = np.full(count, count, np.uint32)
    root = np.arange(count).astype(np.uint32)
    latest = np.empty(count, np.uint32)
    size = np.ones(count, np.uint32)
    extent_term = np.empty(count)
    earlier = np.empty(len(rank_of) + 1, np.uint32)
    cubes = np.full(count + 1, least_height**3 / 3)
    first_of_sign = 0
    for rank in range(count):
        point = order[rank]
        n_earlier = 0
        cubes[rank] = abs(statistic[point]) ** 3 / 3
        if rank and statistic[point] > 0 and not statistic[order[rank - 1]] > 0:
            first_of_sign = rank
        # List the earlier neighbours of this sign, without a branch, which would be unpredictable.
        for link in range(link_starts[point], link_starts[point + 1]):
            earlier[n_earlier] = rank_of[neighbours[link]]
            n_earlier += (earlier[n_earlier] >= first_of_sign) & (earlier[n_earlier] < rank)
        cluster = rank_of[point] = np.uint32(rank)
        for n in range(n_earlier):
            touched = root[earlier[n]]
            while root[touched] != touched:
                root[touched] = root[root[touched]]
                touched = root[touched]
            if touched != cluster:
                absorbed_by[latest[touched]] = rank
                cluster, smaller = (
                    (touched, cluster) if size[touched] >= size[cluster] else (cluster, touched)
                )
                root[smaller] = cluster
                size[cluster] = size[cluster] + size[smaller]
        latest[cluster] = rank
        extent_term[rank] = powers[size[cluster]]
    integrals = np.zeros(count + 1)
    score = np.zeros(len(statistic))
    for rank in range(count - 1, -1, -1):
        integrals[rank] = integrals[absorbed_by[rank]] + extent_term[rank] * (
            cubes[rank] - cubes[absorbed_by[rank]]
        )
        score[order[rank]] = integrals[rank]
    return score
