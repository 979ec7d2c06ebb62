"""The local correlation of two images, and its gradient (Avants et al. 2008, MedIA 12:26).

Each patch of 5 x 5 x 5 voxels scores its squared correlation, with the sign kept. Voxels count by
how well the fixed image is known there, and patches by the square of their mean weight.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.parallel import compiled
from wmdrift.fields.filters import box, filtered, gaussian

_PATCH = box(2)
_BLUR = 0.45  # of a coarse level's voxel
_FLAT = np.float32(1e-5)  # a variance that is only noise, where the brightest parts are near 1


class Correlation:
    """The match of two images on `grid`, which has every `factor`th of the fixed image's voxels.

    `known` (X, Y, Z) is a mask on the fixed image. The grid's outermost layer has no weight.
    """

    def __init__(self, fixed: Image, moving: Image, known: Array, factor: int) -> None:
        blur = gaussian(_BLUR * factor * (factor > 1))
        both = filtered(np.stack([_scaled(fixed.data) * known, known]), blur)
        total, share = np.pad(both[:, ::factor, ::factor, ::factor], [(0, 0)] + [(1, 1)] * 3)
        weight, values = share * (share > 0.5), total / np.maximum(share, 0.5)
        size, first, second = filtered(
            np.stack([weight, *[weight * values**n for n in (1, 2)]]), _PATCH
        )
        each = (first > 0) / np.maximum(size, 1e-6)  # a patch that is all dark has no score
        mean = first * each
        gain = size / (second * each - mean**2 + _FLAT)
        self._patches = np.stack([each, mean, gain]).reshape(3, -1)
        self._fixed, self._weight = values, weight * (filtered(first, _PATCH) > 0)
        self._moving = np.pad(filtered(_scaled(moving.data), blur), (0, 1), "edge")
        self._to_moving, affine = np.linalg.inv(moving.affine), fixed.affine * [*[factor] * 3, 1]
        affine[:3, 3] -= affine[:3, :3].sum(axis=1)
        self.grid = Grid(weight.shape, affine)
        self._seen = np.zeros((7, *weight.shape), np.float32)

    def __call__(self, affine: Array, field: Array) -> tuple[float, Array]:
        """Score the map affine(x + field(x)), for a field (3, X, Y, Z) in the grid's voxels.

        Also return the score's gradient with respect to that field.
        """
        matrix, seen = (self._to_moving @ affine @ self.grid.affine).astype(np.float32), self._seen
        _sample(self._moving, matrix, field, self._fixed, self._weight, seen)
        sums = filtered(seen[:3], _PATCH)
        score = _score(_FLAT, *self._patches, *sums.reshape(3, -1)).sum()
        a, b, c = filtered(sums, _PATCH)
        return float(score), seen[4:] * (a * self._fixed - b * seen[3] - c)


def _scaled(values: Array) -> Array:
    some = np.abs(values[::2, ::2, ::2])
    return values / np.float32(np.quantile(some[some > 0], 0.99) if some.any() else 1)


@compiled
def _sample(
    moving: Array, matrix: Array, field: Array, fixed: Array, weight: Array, out: Array
) -> None:
    """Where there is weight w, read the moving value m. `out` gets w m, w m², w m f, m and w ∇m.

    Each row's places are worked out first, which the compiler can do for many voxels at once.
    """
    nx, ny, nz = fixed.shape
    flat, one = moving.reshape(-1), np.uint64(1)
    row, slab = np.uint64(moving.shape[2]), np.uint64(moving.shape[1] * moving.shape[2])
    corner, way = np.empty(nz, np.int32), np.empty((3, nz), np.float32)
    inside = np.empty((3, nz), np.float32)
    for i in range(nx):
        for j in range(ny):
            corner[:] = 0
            for a in range(3):
                p, q, r, size = matrix[a, 0], matrix[a, 1], matrix[a, 2], np.int32(moving.shape[a])
                start, last = np.float32(p * i + q * j + matrix[a, 3]), np.float32(size - 2)
                for k in range(nz):
                    at = start + p * field[0, i, j, k] + q * field[1, i, j, k]
                    at += r * (np.float32(k) + field[2, i, j, k])
                    held = min(last, max(np.float32(0), at))
                    corner[k] = corner[k] * size + np.int32(held)
                    way[a, k], inside[a, k] = held - np.floor(held), held == at
            for k in range(nz):
                share = weight[i, j, k]
                if share == 0:
                    continue
                n, u, v, w = np.uint64(corner[k]), way[0, k], way[1, k], way[2, k]
                f00, f01, f10, f11 = flat[n], flat[n + row], flat[n + slab], flat[n + slab + row]
                g00, g01 = flat[n + one] - f00, flat[n + row + one] - f01
                g10, g11 = flat[n + slab + one] - f10, flat[n + slab + row + one] - f11
                h0, h1 = f00 + w * g00, f10 + w * g10
                rise0, rise1 = f01 + w * g01 - h0, f11 + w * g11 - h1
                low, high = h0 + v * rise0, h1 + v * rise1
                up0, up1 = g00 + v * (g01 - g00), g10 + v * (g11 - g10)
                value, dx = low + u * (high - low), (high - low) * inside[0, k]
                dy = (rise0 + u * (rise1 - rise0)) * inside[1, k]
                dz = (up0 + u * (up1 - up0)) * inside[2, k]
                out[0, i, j, k], out[1, i, j, k] = share * value, share * value * value
                out[2, i, j, k], out[3, i, j, k] = share * value * fixed[i, j, k], value
                for a in range(3):
                    rise = dx * matrix[0, a] + dy * matrix[1, a] + dz * matrix[2, a]
                    out[4 + a, i, j, k] = share * rise


@compiled
def _score(
    flat: float, each: Array, mean: Array, gain: Array, a: Array, b: Array, c: Array
) -> Array:
    """Return the patches' scores (N,), and replace their sums of m, m² and m f by three factors.

    A patch's score changes with one of its moving values by a f - b m - c, times its weight.
    """
    scores = np.empty_like(each)
    for n in range(len(each)):
        m = a[n] * each[n]
        spread, covariance = b[n] * each[n] - m * m + flat, c[n] * each[n] - mean[n] * m
        half = gain[n] * abs(covariance) / spread
        scores[n] = half * covariance / max(each[n], flat)
        a[n], b[n] = half + half, (half + half) * covariance / spread
        c[n] = a[n] * mean[n] - b[n] * m
    return scores
