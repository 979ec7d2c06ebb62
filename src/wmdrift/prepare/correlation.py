"""Compute the local correlation of two images, and its gradient (Avants et al. 2008, MedIA 12:26).

Each patch of 5 x 5 x 5 voxels scores its squared correlation, with the sign kept. Voxels are
weighted by the fixed image's mask, and patches by the square of their mean weight.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.parallel import compiled
from wmdrift.fields.filters import box, filtered, gaussian

_PATCH_MEAN = box(2)
_BLUR = 0.45  # the SD of the smoothing at a coarse level, in that level's voxels
_NOISE_VARIANCE = np.float32(1e-5)  # added to each patch's variance; bright voxels are near 1


class Correlation:
    """The local correlation of two images, as a function of the map from fixed to moving points.

    It is computed on `grid`, which has every `factor`th of the fixed image's voxels, and an outer
    layer with no weight. `fixed_mask` (X, Y, Z) marks the fixed image's voxels that count.
    """

    def __init__(self, fixed: Image, moving: Image, fixed_mask: Array, factor: int) -> None:
        blur = gaussian(_BLUR * factor if factor > 1 else 0.0)
        blurred = filtered(np.stack([_normalised(fixed.data) * fixed_mask, fixed_mask]), blur)
        padding = [(0, 0), (1, 1), (1, 1), (1, 1)]
        masked_values, coverage = np.pad(blurred[:, ::factor, ::factor, ::factor], padding)
        weight = coverage * (coverage > 0.5)
        values = masked_values / np.maximum(coverage, 0.5)
        patch_weight, first_moment, second_moment = filtered(
            np.stack([weight, *[weight * values**n for n in (1, 2)]]), _PATCH_MEAN
        )
        # A patch that is all dark has no score.
        inverse_weight = (first_moment > 0) / np.maximum(patch_weight, 1e-6)
        mean = first_moment * inverse_weight
        variance = second_moment * inverse_weight - mean**2 + _NOISE_VARIANCE
        weight_over_variance = patch_weight / variance
        self._fixed_patches = np.stack([inverse_weight, mean, weight_over_variance]).reshape(3, -1)
        self._fixed = values
        self._weight = weight * (filtered(first_moment, _PATCH_MEAN) > 0)
        self._moving = np.pad(filtered(_normalised(moving.data), blur), (0, 1), "edge")
        self._to_moving_voxels = np.linalg.inv(moving.affine)
        affine = fixed.affine * [factor, factor, factor, 1]
        affine[:3, 3] -= affine[:3, :3].sum(axis=1)  # for the outer layer
        self.grid = Grid(weight.shape, affine)
        self._samples = np.zeros((7, *weight.shape), np.float32)

    def __call__(self, affine: Array, field: Array) -> tuple[float, Array]:
        """Return the score of the map affine(x + field(x)), and its gradient by the field.

        The field and the gradient are (3, X, Y, Z), in the voxels of `grid`.
        """
        matrix = (self._to_moving_voxels @ affine @ self.grid.affine).astype(np.float32)
        _sample_moving(self._moving, matrix, field, self._fixed, self._weight, self._samples)
        products, warped, weighted_gradient = self._samples[:3], self._samples[3], self._samples[4:]
        patch_terms = filtered(products, _PATCH_MEAN)
        score = _score_patches(
            _NOISE_VARIANCE, *self._fixed_patches, *patch_terms.reshape(3, -1)
        ).sum()
        # Scoring has overwritten the patches' terms with the factors of the gradient.
        a, b, c = filtered(patch_terms, _PATCH_MEAN)
        return float(score), weighted_gradient * (a * self._fixed - b * warped - c)


def _normalised(values: Array) -> Array:
    """Divide an image (X, Y, Z) by the 99th percentile of a sample of its non-zero magnitudes."""
    magnitudes = np.abs(values[::2, ::2, ::2])
    scale = np.quantile(magnitudes[magnitudes > 0], 0.99) if magnitudes.any() else 1
    return values / np.float32(scale)


@compiled
def _sample_moving(
    moving: Array, matrix: Array, field: Array, fixed: Array, weight: Array, out: Array
) -> None:
    """Interpolate the moving image trilinearly at matrix(x + field(x)), wherever x has weight.

    With weight w, moving value m and fixed value f, `out` (7, X, Y, Z) gets w m, w m², w m f, m and
    the three components of w ∇m, per voxel of the fixed grid. `matrix` (4, 4) takes fixed to moving
    voxel indices. Each row's positions are computed first, which the compiler can vectorise.

    This is kept in place of `fields.trilinear`, because it saves well over 3% of a whole study
    (benchmark part `libraries`).
    """
    nx, ny, nz = fixed.shape
    flat = moving.reshape(-1)
    z_step = np.uint64(1)
    y_step, x_step = np.uint64(moving.shape[2]), np.uint64(moving.shape[1] * moving.shape[2])
    corner = np.empty(nz, np.int32)
    fraction = np.empty((3, nz), np.float32)
    inside = np.empty((3, nz), np.float32)
    for i in range(nx):
        for j in range(ny):
            corner[:] = 0
            for a in range(3):
                p, q, r = matrix[a, 0], matrix[a, 1], matrix[a, 2]
                size = np.int32(moving.shape[a])
                start = np.float32(p * i + q * j + matrix[a, 3])
                last = np.float32(size - 2)
                for k in range(nz):
                    position = start + p * field[0, i, j, k] + q * field[1, i, j, k]
                    position += r * (np.float32(k) + field[2, i, j, k])
                    clamped = min(last, max(np.float32(0), position))
                    corner[k] = corner[k] * size + np.int32(clamped)
                    fraction[a, k] = clamped - np.floor(clamped)
                    inside[a, k] = clamped == position
            for k in range(nz):
                voxel_weight = weight[i, j, k]
                if voxel_weight == 0:
                    continue
                n = np.uint64(corner[k])
                u, v, w = fraction[0, k], fraction[1, k], fraction[2, k]
                # f holds the cell's four corners at its lower z, and g their differences along z.
                f00, f01 = flat[n], flat[n + y_step]
                f10, f11 = flat[n + x_step], flat[n + x_step + y_step]
                g00 = flat[n + z_step] - f00
                g01 = flat[n + y_step + z_step] - f01
                g10 = flat[n + x_step + z_step] - f10
                g11 = flat[n + x_step + y_step + z_step] - f11
                h0, h1 = f00 + w * g00, f10 + w * g10
                dy0, dy1 = f01 + w * g01 - h0, f11 + w * g11 - h1
                low, high = h0 + v * dy0, h1 + v * dy1
                dz0, dz1 = g00 + v * (g01 - g00), g10 + v * (g11 - g10)
                value = low + u * (high - low)
                dx = (high - low) * inside[0, k]
                dy = (dy0 + u * (dy1 - dy0)) * inside[1, k]
                dz = (dz0 + u * (dz1 - dz0)) * inside[2, k]
                out[0, i, j, k] = voxel_weight * value
                out[1, i, j, k] = voxel_weight * value * value
                out[2, i, j, k] = voxel_weight * value * fixed[i, j, k]
                out[3, i, j, k] = value
                for a in range(3):
                    derivative = dx * matrix[0, a] + dy * matrix[1, a] + dz * matrix[2, a]
                    out[4 + a, i, j, k] = voxel_weight * derivative


@compiled
def _score_patches(
    noise_variance: float,
    inverse_weight: Array,
    fixed_mean: Array,
    weight_over_variance: Array,
    a: Array,
    b: Array,
    c: Array,
) -> Array:
    """Return the patches' scores (N,), and overwrite `a`, `b` and `c` with factors of the gradient.

    A patch of mean weight W scores W² cov |cov| / (var_f var_m), for fixed values f and moving
    values m. `weight_over_variance` is W / var_f. On entry `a`, `b` and `c` (N,) hold the patches'
    means of w m, w m² and w m f. On return, a patch's score changes with one of its moving values
    by a f - b m - c, times that voxel's weight w over the number of voxels in a patch.
    """
    scores = np.empty_like(inverse_weight)
    for n in range(len(inverse_weight)):
        moving_mean = a[n] * inverse_weight[n]
        moving_variance = b[n] * inverse_weight[n] - moving_mean * moving_mean + noise_variance
        covariance = c[n] * inverse_weight[n] - fixed_mean[n] * moving_mean
        half_a = weight_over_variance[n] * abs(covariance) / moving_variance
        scores[n] = half_a * covariance / max(inverse_weight[n], noise_variance)
        a[n] = half_a + half_a
        b[n] = (half_a + half_a) * covariance / moving_variance
        c[n] = a[n] * fixed_mean[n] - b[n] * moving_mean
    return scores
