"""Short symmetric filters along the three axes of a volume, in one pass through memory."""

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
    """Return the taps of the mean over a cube."""
    return np.full(radius + 1, 1 / (2 * radius + 1), np.float32)


def filtered(volume: Array, taps: Array) -> Array:
    """Filter volumes (..., X, Y, Z) in single precision; their edge values continue outwards."""
    nx, ny, nz = volume.shape[-3:]
    slabs = np.ascontiguousarray(volume, np.float32).reshape(-1, ny * nz)
    out = np.empty((1, volume.size + WIDTH), np.float32)  # with room for the last lanes
    _filter(slabs, nx, ny, nz, taps, out)
    return out[0, : volume.size].reshape(volume.shape)


@inlined
def _along(table: Array, at: int, stride: int, taps: Array) -> Any:
    """Filter sixteen values of a one-row table, whose neighbours lie `stride` apart."""
    total = taps[0] * load(table, 0, at)
    for t in range(1, len(taps)):
        total += taps[t] * (load(table, 0, at - t * stride) + load(table, 0, at + t * stride))
    return total


@compiled
def _filter(slabs: Array, nx: int, ny: int, nz: int, taps: Array, out: Array) -> None:
    """Finish one slab after another. Lanes that overrun a row are overwritten by the next."""
    reach, area = len(taps) - 1, ny * nz
    first, length = reach * nz, nz + 2 * reach
    once = np.zeros((1, area + 2 * first + WIDTH), np.float32)
    twice = np.zeros((1, ny * length + WIDTH), np.float32)
    for i in range(len(slabs)):
        low, high = i - i % nx, i - i % nx + nx - 1
        for at in range(0, area - WIDTH + 1, WIDTH):
            total = taps[0] * load(slabs, i, at)
            for t in range(1, reach + 1):
                before, after = max(i - t, low), min(i + t, high)
                total += taps[t] * (load(slabs, before, at) + load(slabs, after, at))
            store(once, 0, first + at, total)
        for at in range(area - area % WIDTH, area):
            once[0, first + at] = 0
            for t in range(-reach, reach + 1):
                once[0, first + at] += taps[abs(t)] * slabs[min(max(i + t, low), high), at]
        for n in range(first):
            once[0, first - 1 - n] = once[0, first - 1 - n + nz]
            once[0, first + area + n] = once[0, first + area + n - nz]
        for j in range(ny):
            start = j * length + reach
            for at in range(0, nz, WIDTH):
                store(twice, 0, start + at, _along(once, first + j * nz + at, nz, taps))
            for n in range(reach):
                twice[0, start - 1 - n] = twice[0, start]
                twice[0, start + nz + n] = twice[0, start + nz - 1]
        for j in range(ny):
            for at in range(0, nz, WIDTH):
                store(
                    out, 0, i * area + j * nz + at, _along(twice, j * length + reach + at, 1, taps)
                )
