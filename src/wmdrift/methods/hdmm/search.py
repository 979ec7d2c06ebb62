"""The compiled search for the components that matter to each block of points.

Distance alone cannot decide which they are: Student's t has heavy tails, so a point with an odd
axis may belong to a far component. Instead, each component's density has an upper bound, its
ceiling, over the box around a block. A few near components give a lower bound on each point's
likelihood, and all components whose ceiling comes close to that bound are evaluated exactly.

The arguments are those of `kernels`.
"""

from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined
from wmdrift.fields.lanes import (
    WIDTH,
    at_least_bits,
    broadcast,
    first_lane,
    largest,
    load,
    log2,
    maximum,
    store,
)
from wmdrift.methods.hdmm.kernels import (
    LOG,
    LOWEST,
    PEAK,
    POWER,
    RATE,
    WORK,
    X,
    Y,
    Z,
    allocate,
    component_rows,
    exponentiate,
    load_block,
    log_densities,
)

_BLOCKS_PER_GROUP = 16  # blocks whose common box rules out most components for all of them
_FIRST_RANGE = 6.0  # how far below the highest ceiling the first components are sought, in bits


@compiled
def _tiles(rows: Array, order: Array) -> Array:
    """Return the components as columns, in the given order. Each sixteen columns are a tile."""
    tiles = allocate(Z + 1, len(order))
    tiles[:] = 0
    tiles[PEAK] = -np.inf
    for position, j in enumerate(order):
        for field in (PEAK, RATE, POWER, X, Y, Z):
            tiles[field, position] = rows[j, field]
    return tiles


@inlined
def _widen(box: Array, block: Array) -> None:
    """Enlarge `box` (2, 3) to hold a block. Its rows are the top corner, and minus the bottom."""
    for a in range(3):
        box[0, a] = max(box[0, a], largest(load(block, a, 0)))
        box[1, a] = max(box[1, a], largest(0 - load(block, a, 0)))


@inlined
def _ceiling(box: Array, tiles: Array, first: int) -> Any:
    """Return upper bounds on the log-densities over a box, for the tile at column `first`."""
    x, y, z = load(tiles, X, first), load(tiles, Y, first), load(tiles, Z, first)
    dx = maximum(maximum(-box[1, 0] - x, x - box[0, 0]), 0)
    dy = maximum(maximum(-box[1, 1] - y, y - box[0, 1]), 0)
    dz = maximum(maximum(-box[1, 2] - z, z - box[0, 2]), 0)
    tail = log2((dx * dx + dy * dy + dz * dz) * load(tiles, RATE, first) + 1)
    return load(tiles, PEAK, first) - load(tiles, POWER, first) * tail


@inlined
def _with_ceiling_between(
    box: Array, tiles: Array, tile_ceilings: Array, order: Array, low: float, high: float,
    out: Array, masks: Array,
) -> Array:  # fmt: skip
    """Return the components whose ceiling over the box reaches `low` but not `high`.

    `tile_ceilings` bounds each tile's ceilings, and `masks` (2, tiles) is scratch.
    """
    tile_count = 0
    count = 0
    for tile in range(len(tile_ceilings)):
        masks[0, tile_count] = tile * WIDTH
        tile_count += tile_ceilings[tile] >= low
    for n in range(tile_count):
        ceiling = _ceiling(box, tiles, masks[0, n])
        masks[1, n] = at_least_bits(ceiling, low) & ~at_least_bits(ceiling, high)
    for n in range(tile_count):
        lanes = masks[1, n]
        while lanes:
            out[count] = order[masks[0, n] + first_lane(lanes)]
            count += 1
            lanes = lanes & (lanes - 1)  # clears the lowest bit that is set
    return out[:count]


@inlined
def _keep_reaching(components: Array, work: Array, floor: Any) -> Array:
    """Return the components whose `LOG` reaches `floor` at any point.

    They are moved to the front of `components`, and their `LOG` to the first rows of `work`.
    """
    count = 0
    for c in range(len(components)):
        value = load(work, c, LOG)
        store(work, count, LOG, value)
        components[count] = components[c]
        count += at_least_bits(value, floor) != 0
    return components[:count]


@compiled
def search(
    points: Array, pose: Array, scale: float, centres: Array, table: Array, fa_rate: float,
    order: Array, cutoff: float,
) -> tuple[Array, Array]:  # fmt: skip
    """List, for each block, every component whose responsibility for any point reaches `cutoff`.

    Return `starts` and `listed`. `order` (M,) runs through the components, and the search is quick
    if near ones come together in it.
    """
    count = len(table)
    block_count = points.shape[1] // WIDTH
    rows = component_rows(centres, table, scale)
    tiles = _tiles(rows, order)
    block = allocate(7)
    work = allocate(count, WORK)
    box = np.empty((2, 3), np.float32)
    tile_ceilings = np.empty(tiles.shape[1] // WIDTH, np.float32)
    candidates = np.empty(count, np.uint32)
    masks = np.empty((2, len(tile_ceilings)), np.int64)
    starts = np.zeros(block_count + 1, np.int64)
    listed = np.empty(64 * block_count, np.uint32)  # it grows when it is full
    log_cutoff = np.log2(cutoff)
    top_ceiling = 0.0
    for b in range(block_count):
        if b % _BLOCKS_PER_GROUP == 0:
            box[:] = LOWEST
            for member in range(b, min(b + _BLOCKS_PER_GROUP, block_count)):
                load_block(points, member, pose, scale, block)
                _widen(box, block)
            for tile in range(len(tile_ceilings)):
                tile_ceilings[tile] = largest(_ceiling(box, tiles, tile * WIDTH))
            top_ceiling = tile_ceilings.max()
        load_block(points, b, pose, scale, block)
        box[:] = LOWEST
        _widen(box, block)
        evaluated = 0
        highest = broadcast(LOWEST)
        # Evaluate ever lower ranges of ceilings, until no other component can reach the cutoff.
        low, high = top_ceiling - _FIRST_RANGE, np.inf
        while low < high:
            in_range = _with_ceiling_between(
                box, tiles, tile_ceilings, order, low, high, candidates[evaluated:], masks
            )
            highest = maximum(
                highest, log_densities(block, in_range, rows, fa_rate, work[evaluated:])
            )
            evaluated += len(in_range)
            low, high = max(log_cutoff - largest(0 - highest), low - 4 * (top_ceiling - low)), low
        components = _keep_reaching(candidates[:evaluated], work, highest + log_cutoff)
        sums = exponentiate(work, len(components), highest)
        components = _keep_reaching(components, work, sums * min(cutoff, 0.5 / len(components)))
        starts[b + 1] = starts[b] + len(components)
        if starts[b + 1] > len(listed):
            listed = np.concatenate((listed, np.empty(len(listed) + count, np.uint32)))
        for c in range(len(components)):
            listed[starts[b] + c] = components[c]
    return starts, listed[: starts[-1]].copy()
