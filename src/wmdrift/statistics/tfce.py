"""Threshold-free cluster enhancement (Smith and Nichols 2009) on a graph, integrated exactly."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled


def enhance(
    statistic: Array, graph: sparse.csr_array, extent_power: float, least_height: float = 0.0
) -> Array:
    """Return ∫ extent(h)^E h² dh from `least_height` to |statistic| (M,), or else zero.

    Clusters never mix signs.
    """
    statistic = statistic.astype(np.float32, copy=False)
    above = np.flatnonzero(np.abs(statistic) > least_height).view(np.uint64)
    # Sorting numbers is much quicker than sorting indices by them, so each number carries its
    # index. As integers, these put the negative values first, each sign from its highest down.
    keys = (~statistic[above].view(np.uint32)).astype(np.uint64) << 32 | above
    order = np.sort(keys).astype(np.uint32)
    links = (
        part.astype(np.int32, copy=False).view(np.uint32) for part in (graph.indptr, graph.indices)
    )
    powers = _powers(len(statistic), extent_power)
    return _enhance(statistic.astype(float), order, *links, powers, float(least_height))


@lru_cache(1)
def _powers(most: int, power: float) -> Array:
    return np.arange(most + 1.0) ** power


@compiled
def _enhance(
    statistic: Array, order: Array, starts: Array, listed: Array, powers: Array, floor: float
) -> Array:
    """Lower the threshold point by point. Each point starts a cluster that swallows those it
    touches, and that lasts until a lower point swallows it in turn.

    Points are numbered by their turn. Clusters are disjoint sets, whose `root` knows their `size`
    and their `latest` point.
    """
    count = len(order)
    turn, heir = np.full(len(statistic), count, np.uint32), np.full(count, count, np.uint32)
    root, latest = np.arange(count).astype(np.uint32), np.empty(count, np.uint32)
    size, extent, near = (
        np.ones(count, np.uint32),
        np.empty(count),
        np.empty(len(turn) + 1, np.uint32),
    )
    cubes, first = np.full(count + 1, floor**3 / 3), 0
    for now in range(count):
        point, found = order[now], 0
        cubes[now] = abs(statistic[point]) ** 3 / 3
        if now and statistic[point] > 0 and not statistic[order[now - 1]] > 0:
            first = now
        for link in range(starts[point], starts[point + 1]):  # a branch here would be a guess
            near[found] = turn[listed[link]]
            found += (near[found] >= first) & (near[found] < now)
        own = turn[point] = np.uint32(now)
        for n in range(found):
            other = root[near[n]]
            while root[other] != other:
                root[other] = root[root[other]]
                other = root[other]
            if other != own:
                heir[latest[other]] = now
                own, small = (other, own) if size[other] >= size[own] else (own, other)
                root[small], size[own] = own, size[own] + size[small]
        latest[own], extent[now] = now, powers[size[own]]
    sums, score = np.zeros(count + 1), np.zeros(len(statistic))
    for now in range(count - 1, -1, -1):
        sums[now] = sums[heir[now]] + extent[now] * (cubes[now] - cubes[heir[now]])
        score[order[now]] = sums[now]
    return score
