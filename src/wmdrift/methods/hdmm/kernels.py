"""The compiled E-step (equation 1c) for one participant.

Points come in compact blocks of sixteen, which are evaluated at once, and each block has a list
of the components that matter to it. Everything is single precision, in the template's frame,
with logarithms to base 2. Work is split into short loops, whose passes a processor can overlap.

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
    broadcast,
    exp2,
    load,
    log2,
    maximum,
    store,
    total,
    totals,
)

# The columns of `table`:
#   AX, AY, AZ  the mean axis times √(κ log2(e))
#   FA          the mean FA
#   PEAK        log2 of the highest density times the mixing weight
#   KAPPA       κ log2(e)
#   RATE        1 / (ν σ²)
#   POWER       (ν + 3) / 2
#   X, Y, Z     the centre, which `component_rows` adds
AX, AY, AZ, FA, PEAK, KAPPA, RATE, POWER, X, Y, Z = range(11)
# Rows of the sums over points; `estep.Sums` says what they are.
COUNT, WEIGHT, OFFSET = range(3)
SQUARED_OFFSET, LOG_TAIL, FA_OFFSET, SQUARED_FA_OFFSET, SCATTER = range(5, 10)
ROWS = 15
# A row of the scratch table `work` is WORK wide, and holds for one component and sixteen points:
#   LOG   log2 of π S W N (equation 1a)
#   BASE  1 + d² / ν σ², where d is the distance to the centre
#   TAIL  log2 of BASE
LOG, BASE, TAIL, WORK = range(0, 4 * WIDTH, WIDTH)
LOWEST = -1e30  # the start of a running maximum, below any real value


@compiled
def allocate(rows: int, columns: int = WIDTH) -> Array:
    """Return an empty float32 table that starts on a cache line, and is whole lanes wide."""
    width = -(-columns // WIDTH) * WIDTH
    buffer = np.empty(rows * width + WIDTH, np.float32)
    skip = -np.int64(buffer.ctypes.data // 4) % WIDTH
    return buffer[skip : skip + rows * width].reshape(rows, width)


@inlined
def load_block(points: Array, b: int, pose: Array, scale: float, block: Array) -> None:
    """Write the points of block b to `block` (7, 16), moved into the template's frame."""
    first = b * WIDTH
    x, y, z = load(points, 0, first), load(points, 1, first), load(points, 2, first)
    x, y, z = x - pose[3, 0], y - pose[3, 1], z - pose[3, 2]
    nx, ny, nz = load(points, 3, first), load(points, 4, first), load(points, 5, first)
    for a in range(3):
        store(block, a, 0, (x * pose[0, a] + y * pose[1, a] + z * pose[2, a]) * (1 / scale))
        store(block, 3 + a, 0, nx * pose[0, a] + ny * pose[1, a] + nz * pose[2, a])
    store(block, 6, 0, load(points, 6, first))


@compiled
def component_rows(centres: Array, table: Array, scale: float) -> Array:
    """Return `table` with each component's centre added to its row.

    `RATE` is multiplied by the squared scale, so that it applies in the template's frame.
    """
    rows = allocate(len(table))
    for j in range(len(table)):
        for column in range(X):
            rows[j, column] = table[j, column]
        for a in range(3):
            rows[j, X + a] = centres[a, j]
        rows[j, RATE] *= scale * scale
    return rows


@inlined
def log_densities(block: Array, components: Array, rows: Array, fa_rate: float, work: Array) -> Any:
    """Evaluate some components at a block's points, and return each point's highest `LOG`.

    Row c of `work` gets the `LOG`, `BASE` and `TAIL` of `components[c]`.
    """
    x, y, z = load(block, 0, 0), load(block, 1, 0), load(block, 2, 0)
    for c in range(len(components)):
        j = components[c]
        dx, dy, dz = x - rows[j, X], y - rows[j, Y], z - rows[j, Z]
        store(work, c, BASE, (dx * dx + dy * dy + dz * dz) * rows[j, RATE] + 1)
    for c in range(len(components)):
        store(work, c, TAIL, log2(load(work, c, BASE)))
    nx, ny, nz, fa = load(block, 3, 0), load(block, 4, 0), load(block, 5, 0), load(block, 6, 0)
    highest = broadcast(LOWEST)
    for c in range(len(components)):
        j = components[c]
        scaled_cosine = nx * rows[j, AX] + ny * rows[j, AY] + nz * rows[j, AZ]
        fa_offset = fa - rows[j, FA]
        log_density = (
            scaled_cosine * scaled_cosine - rows[j, KAPPA] - fa_offset * fa_offset * fa_rate
        )
        log_density += rows[j, PEAK] - load(work, c, TAIL) * rows[j, POWER]
        store(work, c, LOG, log_density)
        highest = maximum(highest, log_density)
    return highest


@inlined
def exponentiate(work: Array, count: int, highest: Any) -> Any:
    """Replace each `LOG` by 2^(`LOG` − highest), and return each point's sum of those.

    A value divided by its point's sum is the responsibility P.
    """
    sums = broadcast(0)
    for c in range(count):
        density = exp2(load(work, c, LOG) - highest)
        store(work, c, LOG, density)
        sums += density
    return sums


@inlined
def _add_moments(block: Array, components: Array, work: Array, norm: Any, moments: Array) -> None:
    """Add a block's sums over its points to each component's row of `moments`.

    `norm` turns the exponentiated `LOG` into P. With w = P / `BASE`, f the FA and n the axis, the
    columns of `moments` are the sums of:

        0      P
        1      w
        2-4    w x, w y, w z
        5      P `TAIL`
        6-7    P f, P f²
        8-12   P times the xx, yy, xy, xz and yz of n nᵀ

    Rows 7 to 12 of `block` are scratch.
    """
    nx, ny, nz, fa = load(block, 3, 0), load(block, 4, 0), load(block, 5, 0), load(block, 6, 0)
    for row, product in enumerate((fa * fa, nx * nx, ny * ny, nx * ny, nx * nz, ny * nz)):
        store(block, 7 + row, 0, product)
    for c in range(len(components)):
        p = load(work, c, LOG) * norm
        store(work, c, LOG, p)
        store(work, c, BASE, p / load(work, c, BASE))
    for c in range(len(components)):
        p, w = load(work, c, LOG), load(work, c, BASE)
        terms = (
            p, w, w * load(block, 0, 0), w * load(block, 1, 0), w * load(block, 2, 0),
            p * load(work, c, TAIL), p * load(block, 6, 0), p * load(block, 7, 0),
            p * load(block, 8, 0), p * load(block, 9, 0), p * load(block, 10, 0),
            p * load(block, 11, 0), p * load(block, 12, 0),
        )  # fmt: skip
        store(moments, components[c], 0, load(moments, components[c], 0) + totals(terms))


@compiled
def _centre_moments(moments: Array, rows: Array, out: Array) -> None:
    """Write to `out` the sums about each component's means, given `moments` about zero."""
    for j in range(len(rows)):
        count, weight = moments[j, 0], moments[j, 1]
        fa = np.float64(rows[j, FA])
        gain = rows[j, POWER] / (rows[j, POWER] - 1.5)  # (ν + 3) / ν
        out[COUNT, j] = count
        out[WEIGHT, j] = gain * weight
        out[LOG_TAIL, j] = moments[j, 5]
        for a in range(3):
            out[OFFSET + a, j] = gain * (moments[j, 2 + a] - weight * rows[j, X + a])
            out[SCATTER + 3 + a, j] = moments[j, 10 + a]
        # This follows from P = w (1 + rate d²).
        out[SQUARED_OFFSET, j] = gain * (count - weight) / rows[j, RATE]
        out[FA_OFFSET, j] = moments[j, 6] - fa * count
        out[SQUARED_FA_OFFSET, j] = moments[j, 7] - fa * (2 * moments[j, 6] - fa * count)
        out[SCATTER, j], out[SCATTER + 1, j] = moments[j, 8], moments[j, 9]
        out[SCATTER + 2, j] = count - moments[j, 8] - moments[j, 9]


@compiled
def accumulate(
    points: Array, pose: Array, scale: float, centres: Array, table: Array, fa_rate: float,
    starts: Array, listed: Array, out: Array,
) -> float:  # fmt: skip
    """Write the sufficient statistics to `out` (ROWS, M); return the log-likelihood in nats."""
    rows = component_rows(centres, table, scale)
    block = allocate(13)
    work = allocate(np.diff(starts).max(), WORK)
    moments = allocate(len(table))
    moments[:] = 0
    log_likelihood = 0.0
    for b in range(len(starts) - 1):
        load_block(points, b, pose, scale, block)
        components = listed[starts[b] : starts[b + 1]]
        is_point = load(points, 7, b * WIDTH)
        highest = log_densities(block, components, rows, fa_rate, work)
        sums = exponentiate(work, len(components), highest)
        log_likelihood += total(is_point * (highest + log2(sums)))
        _add_moments(block, components, work, is_point / sums, moments)
    _centre_moments(moments, rows, out)
    return log_likelihood * np.log(2)


@compiled
def weighted_sums(
    points: Array, pose: Array, scale: float, centres: Array, table: Array, fa_rate: float,
    starts: Array, listed: Array, values: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Return Σ_i P_ij values[i] (M, C) for values (N, C), and each point's likeliest component."""
    rows = component_rows(centres, table, scale)
    block = allocate(7)
    sums = allocate(1)
    work = allocate(np.diff(starts).max(), WORK)
    out = np.zeros((len(table), values.shape[1]))
    likeliest = np.empty(len(values), np.int32)
    for b in range(len(starts) - 1):
        load_block(points, b, pose, scale, block)
        components = listed[starts[b] : starts[b + 1]]
        highest = log_densities(block, components, rows, fa_rate, work)
        store(sums, 0, 0, exponentiate(work, len(components), highest))
        for i in range(b * WIDTH, min((b + 1) * WIDTH, len(values))):
            densities = work[: len(components), LOG + i % WIDTH]
            likeliest[i] = components[densities.argmax()]
            for c in range(len(components)):
                if densities[c] > 1e-9:
                    responsibility = densities[c] / sums[0, i % WIDTH]
                    for column in range(values.shape[1]):
                        out[components[c], column] += responsibility * values[i, column]
    return out, likeliest
