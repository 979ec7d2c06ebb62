"""Score a registration by comparing the two images that it aligns."""

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.maps import interpolate_finite
from wmdrift.core.warp import Warp
from wmdrift.fields.separable import linear_matrix, separable
from wmdrift.prepare import greedy

_MAX_VOXELS_ACROSS = 90  # the reference, in the grid on which slip is scored; about 2 mm in people
_STRONG_FA, _DARK_FA = 0.55, 0.22  # as shares of the FA of the strongest tracts
_SHIFTS = (-4, -2, 2, 4)  # in that grid's voxels
_WORST_SHARE = 0.02  # of the patches


def agreement(fa: Image, reference: Image, to_reference: Warp) -> float:
    """Return the correlation of a participant's FA with the warped FA of the reference.

    Only the reference's white matter and its borders count, since the rim of a brain is mostly
    noise.
    """
    observed = fa.data[fa.data != 0]
    expected = reference.linear(to_reference(fa.nonzero_points()))
    near_white_matter = expected >= np.quantile(expected, 0.4)
    return float(np.corrcoef(observed[near_white_matter], expected[near_white_matter])[0, 1])


def slip(fa: Image, reference: Image, from_reference: Warp) -> float | None:
    """Return the mean gain in local correlation that a shift brings to the worst 2% of patches.

    The patches lie in the reference's strong tracts; return None if there is no such patch. Noise
    lowers a correlation wherever the patch is put, so it adds nothing to this score.
    """
    spacing = max(reference.extent() / _MAX_VOXELS_ACROSS, reference.grid.voxel_size.min())
    grid = greedy.working_grid(reference, spacing)
    expected = greedy.resample(reference, grid).data
    fa_with_gaps = Image(np.where(fa.data > 0, fa.data, np.nan), fa.affine)
    observed = interpolate_finite(fa_with_gaps, from_reference(grid.points()))[0]
    is_valid = ndimage.binary_erosion(np.isfinite(observed) & (expected > 0))
    observed = np.nan_to_num(observed.astype(np.float32))
    patches = _patch_matrices(is_valid.shape)
    weight = separable(is_valid.astype(np.float32), patches)
    in_strong_tract = is_valid & (expected > _STRONG_FA * np.quantile(expected[expected > 0], 0.99))
    is_scored = in_strong_tract[1::2, 1::2, 1::2] & (weight > 0.7)
    if not is_scored.any():
        return None

    def patch_means(values: Array) -> Array:
        return separable(values * is_valid, patches)[is_scored] / weight[is_scored]

    observed_mean = patch_means(observed)
    observed_variance = patch_means(observed**2) - observed_mean**2

    def correlation(candidate: Array) -> Array:
        """Return each scored patch's correlation of the observed FA with a candidate image."""
        mean = patch_means(candidate)
        variance = patch_means(candidate**2) - mean**2
        covariance = patch_means(observed * candidate) - observed_mean * mean
        return covariance / np.sqrt(np.maximum(observed_variance * variance, 1e-12))

    shifted = [correlation(np.roll(expected, n, axis)) for axis in range(3) for n in _SHIFTS]
    gains = np.sort(np.max(shifted, axis=0) - correlation(expected))
    return max(float(gains[-1 - int(_WORST_SHARE * len(gains)) :].mean()), 0.0)


def _patch_matrices(shape: tuple[int, ...]) -> list[Array]:
    """Return a matrix for each axis that averages Gaussian patches around every second voxel.

    The patches have an SD of about 3 voxels.
    """
    downsamplers = (linear_matrix(np.arange(0.5, n - 1, 2), n) for n in shape)
    return [ndimage.gaussian_filter1d(matrix, 1.4, axis=0) for matrix in downsamplers]


def dark_tracts(fa: Image, reference: Image, to_reference: Warp) -> float | None:
    """Return the share of the voxels in strong tracts of the reference that are as dark as fluid.

    It is counted on the participant's grid, since a warp that stretches tracts over enlarged
    ventricles looks right from the reference's side. Return None if the brain has no inner voxels.
    """
    inner = Image(ndimage.binary_erosion(fa.data > 0, border_value=1), fa.affine)
    observed = fa.data[inner.data]
    expected = reference.linear(to_reference(inner.nonzero_points()))
    if not len(observed):
        return None
    in_strong_tract = expected >= _STRONG_FA * np.quantile(expected, 0.99)
    return float(np.mean(observed[in_strong_tract] < _DARK_FA * np.quantile(observed, 0.99)))
