"""Which components matter to each block of points. The arguments are those of `kernels`.

Distance alone cannot decide that: Student's t has heavy tails, so a point with an odd axis may
belong to a far component. Each component's density has a ceiling over a box. A few near ones give
each point's likelihood a floor, and all whose ceiling comes close to it are evaluated exactly.
"""

from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined
from wmdrift.fields.lanes import (
    WIDTH,
    first_lane,
    largest,
    load,
    log2,
    maximum,
    reaching,
    spread,
    store,
)
from wmdrift.methods.hdmm.kernels import (
    LOG,
    NEVER,
    PEAK,
    POWER,
    RATE,
    WORK,
    X,
    Y,
    Z,
    align,
    allocate,
    exponentiate,
    in_rows,
    log_densities,
)  # fmt: skip

_GROUP = 16  # blocks whose common box rules out most components for all of them
_NEAR = 6.0  # how far below the highest ceiling the first components are sought, in bits


@compiled
def _side_by_side(rows: Array, order: Array) -> Array:
    """Transpose the components in the given order, so that each sixteen are a tile."""
    tiles = allocate(Z + 1, len(order))
    tiles[:] = 0
    tiles[PEAK] = -np.inf
    for at, j in enumerate(order):
        for column in (PEAK, RATE, POWER, X, Y, Z):
            tiles[column, at] = rows[j, column]
    return tiles


@inlined
def _widen(box: Array, block: Array) -> None:
    """Make a box hold a block. Its rows are the highest corner, and minus the lowest."""
    for a in range(3):
        box[0, a] = max(box[0, a], largest(load(block, a, 0)))
        box[1, a] = max(box[1, a], largest(0 - load(block, a, 0)))


@inlined
def _ceiling(box: Array, tiles: Array, at: int) -> Any:
    """Bound the log-densities of sixteen components over a box from above."""
    x, y, z = load(tiles, X, at), load(tiles, Y, at), load(tiles, Z, at)
    dx = maximum(maximum(-box[1, 0] - x, x - box[0, 0]), 0)
    dy = maximum(maximum(-box[1, 1] - y, y - box[0, 1]), 0)
    dz = maximum(maximum(-box[1, 2] - z, z - box[0, 2]), 0)
    tail = log2((dx * dx + dy * dy + dz * dz) * load(tiles, RATE, at) + 1)
    return load(tiles, PEAK, at) - load(tiles, POWER, at) * tail


@inlined
def _between(
    box: Array, tiles: Array, coarse: Array, order: Array, low: float, high: float, out: Array,
    masks: Array,
) -> Array:  # fmt: skip
    """Return the components whose ceiling over the box reaches `low` but not `high`.

    `coarse` bounds each tile's ceilings, and `masks` (2, tiles) is scratch.
    """
    count = found = 0
    for tile in range(len(coarse)):
        masks[0, count] = tile * WIDTH
        count += coarse[tile] >= low
    for n in range(count):
        ceiling = _ceiling(box, tiles, masks[0, n])
        masks[1, n] = reaching(ceiling, low) & ~reaching(ceiling, high)
    for n in range(count):
        lanes = masks[1, n]
        while lanes:
            out[found] = order[masks[0, n] + first_lane(lanes)]
            found, lanes = found + 1, lanes & (lanes - 1)
    return out[:found]


@inlined
def _keep(chosen: Array, work: Array, floor: Any) -> Array:
    """Move to the front those whose `LOG` reaches any point's floor, and return them."""
    found = 0
    for c in range(len(chosen)):
        value = load(work, c, LOG)
        store(work, found, LOG, value)
        chosen[found] = chosen[c]
        found += reaching(value, floor) != 0
    return chosen[:found]


@compiled
def search(
    points: Array, pose: Array, scale: float, centres: Array, table: Array, fa_rate: float,
    order: Array, cutoff: float,
) -> tuple[Array, Array]:  # fmt: skip
    """List, for each block, every component whose responsibility for any point reaches `cutoff`.

    `order` (M,) runs through the components; the search is quick if near ones come together.
    """
    count, blocks, rows = len(table), points.shape[1] // WIDTH, in_rows(centres, table, scale)
    tiles, block, work = _side_by_side(rows, order), allocate(7), allocate(count, WORK)
    box, coarse = np.empty((2, 3), np.float32), np.empty(tiles.shape[1] // WIDTH, np.float32)
    candidates, masks = np.empty(count, np.uint32), np.empty((2, len(coarse)), np.int64)
    starts, listed = np.zeros(blocks + 1, np.int64), np.empty(64 * blocks, np.uint32)
    margin, highest = np.log2(cutoff), 0.0
    for b in range(blocks):
        if b % _GROUP == 0:
            box[:] = NEVER
            for member in range(b, min(b + _GROUP, blocks)):
                align(points, member, pose, scale, block)
                _widen(box, block)
            for tile in range(len(coarse)):
                coarse[tile] = largest(_ceiling(box, tiles, tile * WIDTH))
            highest = coarse.max()
        align(points, b, pose, scale, block)
        box[:] = NEVER
        _widen(box, block)
        found, top, low, high = 0, spread(NEVER), highest - _NEAR, np.inf
        while low < high:
            more = _between(box, tiles, coarse, order, low, high, candidates[found:], masks)
            top = maximum(top, log_densities(block, more, rows, fa_rate, work[found:]))
            found += len(more)
            low, high = max(margin - largest(0 - top), low - 4 * (highest - low)), low
        chosen = _keep(candidates[:found], work, top + margin)
        sums = exponentiate(work, len(chosen), top)
        chosen = _keep(chosen, work, sums * min(cutoff, 0.5 / len(chosen)))
        starts[b + 1] = starts[b] + len(chosen)
        if starts[b + 1] > len(listed):
            listed = np.concatenate((listed, np.empty(len(listed) + count, np.uint32)))
        for c in range(len(chosen)):
            listed[starts[b] + c] = chosen[c]
    return starts, listed[: starts[-1]].copy()
