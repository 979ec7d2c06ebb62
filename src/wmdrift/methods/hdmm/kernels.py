"""The compiled E-step (equation 1c) for one participant.

Points come in compact blocks of sixteen, which are evaluated at once, and each block has a list
of the components that matter to it. Everything is single precision, in the template's frame,
with logarithms to base 2. Work is split into short loops, whose rounds a processor can overlap.

Common arguments:
    points   (8, 16 B)  position, axis and FA in the participant's frame; 1, or 0 for padding
    pose     (4, 3)  rows 0-2: the rotation R; row 3: the translation
    scale            the similarity's scale
    centres  (3, M)  component centres, deformed to this participant
    table    (M, 8)  the columns named below
    fa_rate          log2(e) / (2 σ_f²)
    starts, listed   the components of block b are listed[starts[b] : starts[b + 1]]
"""

from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined
from wmdrift.fields.lanes import (
    WIDTH,
    exp2,
    load,
    log2,
    maximum,
    spread,
    store,
    total,
    totals,
)

# Columns of `table`: mean axis times √(κ log2(e)), mean FA, log2 of the highest density times the
# mixing weight, κ log2(e), 1 / (ν σ²) and (ν + 3) / 2. `in_rows` adds the centre.
AX, AY, AZ, FA, PEAK, KAPPA, RATE, POWER, X, Y, Z = range(11)
# Rows of the sums over points; `estep.Sums` says what they are.
COUNT, WEIGHT, PULL = range(3)
SPREAD, LOG_TAIL, FA_SUM, FA_SQUARES, SCATTER = range(5, 10)
ROWS = 15
# Where a row of scratch holds, for a component and sixteen points: log2 of π S W N (equation 1a),
# 1 + d² / ν σ², and the log2 of that.
LOG, BASE, TAIL, WORK = range(0, 4 * WIDTH, WIDTH)
NEVER = -1e30


@compiled
def allocate(rows: int, columns: int = WIDTH) -> Array:
    """Allocate a table of whole lanes, which starts on a cache line."""
    width = -(-columns // WIDTH) * WIDTH
    room = np.empty(rows * width + WIDTH, np.float32)
    skip = -np.int64(room.ctypes.data // 4) % WIDTH
    return room[skip : skip + rows * width].reshape(rows, width)


@inlined
def align(points: Array, b: int, pose: Array, scale: float, block: Array) -> None:
    """Copy block b into the template's frame, as (7, 16)."""
    at = b * WIDTH
    x, y, z = load(points, 0, at), load(points, 1, at), load(points, 2, at)
    x, y, z = x - pose[3, 0], y - pose[3, 1], z - pose[3, 2]
    nx, ny, nz = load(points, 3, at), load(points, 4, at), load(points, 5, at)
    for a in range(3):
        store(block, a, 0, (x * pose[0, a] + y * pose[1, a] + z * pose[2, a]) * (1 / scale))
        store(block, 3 + a, 0, nx * pose[0, a] + ny * pose[1, a] + nz * pose[2, a])
    store(block, 6, 0, load(points, 6, at))


@compiled
def in_rows(centres: Array, table: Array, scale: float) -> Array:
    """Put all that is known of a component in one row."""
    rows = allocate(len(table))
    for j in range(len(table)):
        for column in range(X):
            rows[j, column] = table[j, column]
        for a in range(3):
            rows[j, X + a] = centres[a, j]
        rows[j, RATE] *= scale * scale
    return rows


@inlined
def log_densities(block: Array, chosen: Array, rows: Array, fa_rate: float, work: Array) -> Any:
    """Fill the `LOG`, `BASE` and `TAIL` of `work`; return each point's highest `LOG`."""
    x, y, z = load(block, 0, 0), load(block, 1, 0), load(block, 2, 0)
    for c in range(len(chosen)):
        j = chosen[c]
        dx, dy, dz = x - rows[j, X], y - rows[j, Y], z - rows[j, Z]
        store(work, c, BASE, (dx * dx + dy * dy + dz * dz) * rows[j, RATE] + 1)
    for c in range(len(chosen)):
        store(work, c, TAIL, log2(load(work, c, BASE)))
    nx, ny, nz, fa = load(block, 3, 0), load(block, 4, 0), load(block, 5, 0), load(block, 6, 0)
    top = spread(NEVER)
    for c in range(len(chosen)):
        j = chosen[c]
        cosine, df = nx * rows[j, AX] + ny * rows[j, AY] + nz * rows[j, AZ], fa - rows[j, FA]
        value = cosine * cosine - rows[j, KAPPA] - df * df * fa_rate
        value += rows[j, PEAK] - load(work, c, TAIL) * rows[j, POWER]
        store(work, c, LOG, value)
        top = maximum(top, value)
    return top


@inlined
def exponentiate(work: Array, count: int, top: Any) -> Any:
    """Replace each `LOG` by 2^(`LOG` − top), and return their sums, which divide them to P."""
    running = spread(0)
    for c in range(count):
        value = exp2(load(work, c, LOG) - top)
        store(work, c, LOG, value)
        running += value
    return running


@inlined
def _add_moments(block: Array, chosen: Array, work: Array, norm: Any, moments: Array) -> None:
    """Add to each component's row the sums of: P; w = P / `BASE`; w x, w y, w z; P `TAIL`; and P
    times f, f², and the axis's xx, yy, xy, xz and yz. Rows 7 to 12 of `block` are scratch.
    """
    nx, ny, nz, fa = load(block, 3, 0), load(block, 4, 0), load(block, 5, 0), load(block, 6, 0)
    for row, product in enumerate((fa * fa, nx * nx, ny * ny, nx * ny, nx * nz, ny * nz)):
        store(block, 7 + row, 0, product)
    for c in range(len(chosen)):
        p = load(work, c, LOG) * norm
        store(work, c, LOG, p)
        store(work, c, BASE, p / load(work, c, BASE))
    for c in range(len(chosen)):
        p, w = load(work, c, LOG), load(work, c, BASE)
        terms = (
            p, w, w * load(block, 0, 0), w * load(block, 1, 0), w * load(block, 2, 0),
            p * load(work, c, TAIL), p * load(block, 6, 0), p * load(block, 7, 0),
            p * load(block, 8, 0), p * load(block, 9, 0), p * load(block, 10, 0),
            p * load(block, 11, 0), p * load(block, 12, 0),
        )  # fmt: skip
        store(moments, chosen[c], 0, load(moments, chosen[c], 0) + totals(terms))


@compiled
def _restate(moments: Array, rows: Array, out: Array) -> None:
    """Turn sums about zero into sums about each component, in the rows of `out`."""
    for j in range(len(rows)):
        count, weight, fa = moments[j, 0], moments[j, 1], np.float64(rows[j, FA])
        gain = rows[j, POWER] / (rows[j, POWER] - 1.5)  # (ν + 3) / ν
        out[COUNT, j], out[WEIGHT, j], out[LOG_TAIL, j] = count, gain * weight, moments[j, 5]
        for a in range(3):
            out[PULL + a, j] = gain * (moments[j, 2 + a] - weight * rows[j, X + a])
            out[SCATTER + 3 + a, j] = moments[j, 10 + a]
        out[SPREAD, j] = gain * (count - weight) / rows[j, RATE]  # as P = w (1 + rate d²)
        out[FA_SUM, j] = moments[j, 6] - fa * count
        out[FA_SQUARES, j] = moments[j, 7] - fa * (2 * moments[j, 6] - fa * count)
        out[SCATTER, j], out[SCATTER + 1, j] = moments[j, 8], moments[j, 9]
        out[SCATTER + 2, j] = count - moments[j, 8] - moments[j, 9]


@compiled
def accumulate(
    points: Array, pose: Array, scale: float, centres: Array, table: Array, fa_rate: float,
    starts: Array, listed: Array, out: Array,
) -> float:  # fmt: skip
    """Write the sufficient statistics to `out` (ROWS, M); return the log-likelihood in nats."""
    rows, block = in_rows(centres, table, scale), allocate(13)
    work, moments = allocate(np.diff(starts).max(), WORK), allocate(len(table))
    moments[:] = 0
    likelihood = 0.0
    for b in range(len(starts) - 1):
        align(points, b, pose, scale, block)
        chosen, real = listed[starts[b] : starts[b + 1]], load(points, 7, b * WIDTH)
        top = log_densities(block, chosen, rows, fa_rate, work)
        sums = exponentiate(work, len(chosen), top)
        likelihood += total(real * (top + log2(sums)))
        _add_moments(block, chosen, work, real / sums, moments)
    _restate(moments, rows, out)
    return likelihood * np.log(2)


@compiled
def weighted_sums(
    points: Array, pose: Array, scale: float, centres: Array, table: Array, fa_rate: float,
    starts: Array, listed: Array, values: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Return Σ_i P_ij values[i] (M, C) for values (N, C), and each point's likeliest component."""
    rows, block, sums = in_rows(centres, table, scale), allocate(7), allocate(1)
    work = allocate(np.diff(starts).max(), WORK)
    out, likeliest = np.zeros((len(table), values.shape[1])), np.empty(len(values), np.int32)
    for b in range(len(starts) - 1):
        align(points, b, pose, scale, block)
        chosen = listed[starts[b] : starts[b + 1]]
        top = log_densities(block, chosen, rows, fa_rate, work)
        store(sums, 0, 0, exponentiate(work, len(chosen), top))
        for i in range(b * WIDTH, min((b + 1) * WIDTH, len(values))):
            shares = work[: len(chosen), LOG + i % WIDTH]
            likeliest[i] = chosen[shares.argmax()]
            for c in range(len(chosen)):
                if shares[c] > 1e-9:
                    share = shares[c] / sums[0, i % WIDTH]
                    for column in range(values.shape[1]):
                        out[chosen[c], column] += share * values[i, column]
    return out, likeliest
