"""Scores of a registration, from the two images that it aligns."""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.maps import known_at
from wmdrift.core.warp import Warp
from wmdrift.fields.separable import linear_matrix, separable
from wmdrift.prepare import greedy

_CELLS = 90  # across the reference, at most; about 2 mm in people
_STRONG, _DARK = 0.55, 0.22  # as shares of the FA of the strongest tracts
_SHIFTS = (-4, -2, 2, 4)  # cells
_WORST = 0.02  # of the patches


def agreement(fa: Image, atlas: Image, to_reference: Warp) -> float:
    """Return the correlation of a participant's FA with the warped atlas FA.

    Only the atlas's white matter and its borders count, since the rim of a brain is mostly noise.
    """
    own, expected = fa.data[fa.data != 0], atlas.linear(to_reference(fa.nonzero_points()))
    inner = expected >= np.quantile(expected, 0.4)
    return float(np.corrcoef(own[inner], expected[inner])[0, 1])


def slip(fa: Image, atlas: Image, from_reference: Warp) -> float | None:
    """Return how much the worst patches of strong tracts would gain in correlation by a shift.

    Noise lowers a correlation wherever the patch is put, so it adds nothing to this.
    """
    extent = atlas.extent()
    grid = greedy.working_grid(atlas, max(extent / _CELLS, atlas.grid.voxel_size.min()))
    expected = greedy.resample(atlas, grid).data
    data = Image(np.where(fa.data > 0, fa.data, np.nan), fa.affine)
    own = known_at(data, from_reference(grid.points()))[0]
    known = ndimage.binary_erosion(np.isfinite(own) & (expected > 0))
    own, patches = np.nan_to_num(own.astype(np.float32)), _patches(known.shape)
    weight = separable(known.astype(np.float32), patches)
    strong = known & (expected > _STRONG * np.quantile(expected[expected > 0], 0.99))
    chosen = strong[1::2, 1::2, 1::2] & (weight > 0.7)
    if not chosen.any():
        return None

    def mean(values: Array) -> Array:
        return separable(values * known, patches)[chosen] / weight[chosen]

    level, square = mean(own), mean(own**2)

    def correlation(other: Array) -> Array:
        theirs = mean(other)
        variances = (square - level**2) * (mean(other**2) - theirs**2)
        return (mean(own * other) - level * theirs) / np.sqrt(np.maximum(variances, 1e-12))

    shifted = [correlation(np.roll(expected, n, axis)) for axis in range(3) for n in _SHIFTS]
    gains = np.sort(np.max(shifted, axis=0) - correlation(expected))
    return max(float(gains[-1 - int(_WORST * len(gains)) :].mean()), 0.0)


def _patches(shape: tuple[int, ...]) -> list[Array]:
    """Return the matrices that average Gaussian patches (SD 3 cells) around every second cell."""
    halves = (linear_matrix(np.arange(0.5, n - 1, 2), n) for n in shape)
    return [ndimage.gaussian_filter1d(half, 1.4, axis=0) for half in halves]


def dark_tracts(fa: Image, atlas: Image, to_reference: Warp) -> float | None:
    """Return the share of the voxels that should be strong tracts, but are as dark as fluid.

    A warp that stretches tracts over enlarged ventricles looks right from the atlas's side.
    """
    inner = Image(ndimage.binary_erosion(fa.data > 0, border_value=1), fa.affine)
    own, expected = fa.data[inner.data], atlas.linear(to_reference(inner.nonzero_points()))
    if not len(own):
        return None
    strong = expected >= _STRONG * np.quantile(expected, 0.99)
    return float(np.mean(own[strong] < _DARK * np.quantile(own, 0.99)))
