"""Threshold-free cluster enhancement (Smith and Nichols 2009) on a graph, integrated exactly."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled


def enhance(statistic: Array, graph: sparse.csr_array, extent_power: float) -> Array:
    """Return ∫ extent(h)^E h² dh from 0 to |statistic| (M,). Clusters never mix signs."""
    # Sorting numbers is much quicker than sorting indices by them, so each number carries its
    # index. As integers, these put the negative values first, each sign from its highest down.
    bits = statistic.astype(np.float32).view(np.uint32)
    keys = (~bits).astype(np.uint64) << 32 | np.arange(len(bits), dtype=np.uint64)
    order = np.sort(keys).astype(np.uint32)
    links = (
        part.astype(np.int32, copy=False).view(np.uint32) for part in (graph.indptr, graph.indices)
    )
    return _enhance(statistic.astype(float), order, *links, _powers(len(bits), extent_power))


@lru_cache(1)
def _powers(most: int, power: float) -> Array:
    return np.arange(most + 1.0) ** power


@compiled
def _enhance(statistic: Array, order: Array, starts: Array, listed: Array, powers: Array) -> Array:
    """Lower the threshold point by point. Each point starts a cluster that swallows those it
    touches, and that lasts until a lower point swallows it in turn.

    Points are numbered by their turn. Clusters are disjoint sets, whose `root` knows their `size`
    and their `latest` point.
    """
    count = len(order)
    turn, heir = np.full(count, count, np.uint32), np.full(count, count, np.uint32)
    root, latest = np.arange(count).astype(np.uint32), np.empty(count, np.uint32)
    size, extent, near = np.ones(count, np.uint32), np.empty(count), np.empty(count + 1, np.uint32)
    cubes, first = np.zeros(count + 1), 0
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
    sums, score = np.zeros(count + 1), np.empty(count)
    for now in range(count - 1, -1, -1):
        sums[now] = sums[heir[now]] + extent[now] * (cubes[now] - cubes[heir[now]])
        score[order[now]] = sums[now]
    return score
