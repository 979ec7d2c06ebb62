"""Apply short symmetric filters along the three axes of a volume, in one pass through memory.

A filter is given by its taps, which are its weights from the middle outwards. This is kept in
place of SciPy's `correlate1d`, because it saves over 3% of a study (benchmark part `libraries`).
"""

from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined
from wmdrift.fields.lanes import WIDTH, load, store


def gaussian(sigma: float) -> Array:
    """Return the taps, from the middle outwards, of a Gaussian of `sigma` voxels."""
    taps = np.exp(-(np.arange(int(3 * sigma + 1.5)) ** 2) / (2 * max(sigma, 1e-3) ** 2))
    return (taps / (2 * taps.sum() - 1)).astype(np.float32)


def box(radius: int) -> Array:
    """Return the taps of the mean over a cube of 2 `radius` + 1 voxels a side."""
    return np.full(radius + 1, 1 / (2 * radius + 1), np.float32)


def filtered(volume: Array, taps: Array) -> Array:
    """Filter volumes (..., X, Y, Z) in single precision; their edge values continue outwards."""
    nx, ny, nz = volume.shape[-3:]
    slabs = np.ascontiguousarray(volume, np.float32).reshape(-1, ny * nz)
    out = np.empty((1, volume.size + WIDTH), np.float32)  # with room for the last lanes
    _filter(slabs, nx, ny, nz, taps, out)
    return out[0, : volume.size].reshape(volume.shape)


@inlined
def _filter_lanes(table: Array, column: int, stride: int, taps: Array) -> Any:
    """Return sixteen filtered values of a one-row table, whose neighbours lie `stride` apart."""
    total = taps[0] * load(table, 0, column)
    for t in range(1, len(taps)):
        total += taps[t] * (
            load(table, 0, column - t * stride) + load(table, 0, column + t * stride)
        )
    return total


@compiled
def _filter(slabs: Array, nx: int, ny: int, nz: int, taps: Array, out: Array) -> None:
    """Filter each slab (Y × Z) along x, y and z in turn, and write it to the one row of `out`.

    Lanes that overrun the end of a row are overwritten by the next row.
    """
    radius = len(taps) - 1
    area = ny * nz
    pad = radius * nz  # values that pad a slab on each side, along y
    length = nz + 2 * radius  # of a row that is padded along z
    after_x = np.zeros((1, area + 2 * pad + WIDTH), np.float32)
    after_y = np.zeros((1, ny * length + WIDTH), np.float32)
    for i in range(len(slabs)):
        low, high = i - i % nx, i - i % nx + nx - 1  # the first and last slab of this volume
        for k in range(0, area - WIDTH + 1, WIDTH):
            total = taps[0] * load(slabs, i, k)
            for t in range(1, radius + 1):
                before, after = max(i - t, low), min(i + t, high)
                total += taps[t] * (load(slabs, before, k) + load(slabs, after, k))
            store(after_x, 0, pad + k, total)
        for k in range(area - area % WIDTH, area):
            after_x[0, pad + k] = 0
            for t in range(-radius, radius + 1):
                after_x[0, pad + k] += taps[abs(t)] * slabs[min(max(i + t, low), high), k]
        for n in range(pad):
            after_x[0, pad - 1 - n] = after_x[0, pad - 1 - n + nz]
            after_x[0, pad + area + n] = after_x[0, pad + area + n - nz]
        for j in range(ny):
            start = j * length + radius
            for k in range(0, nz, WIDTH):
                store(after_y, 0, start + k, _filter_lanes(after_x, pad + j * nz + k, nz, taps))
            for n in range(radius):
                after_y[0, start - 1 - n] = after_y[0, start]
                after_y[0, start + nz + n] = after_y[0, start + nz - 1]
        for j in range(ny):
            for k in range(0, nz, WIDTH):
                after_z = _filter_lanes(after_y, j * length + radius + k, 1, taps)
                store(out, 0, i * area + j * nz + k, after_z)
