"""Test the automatic brain mask of a raw series."""

import numpy as np
import pytest
from scipy import ndimage
from synthetic import centres, gradient_scheme, grid, rings, signal, tensors_of

from wmdrift.core.image import Image
from wmdrift.fields import morphology
from wmdrift.io import images
from wmdrift.prepare.series_mask import brain_mask

B_VALUES, DIRECTIONS = gradient_scheme(12)
SHAPE, AFFINE = grid("LAS", (40, 40, 40), 1.8)
POINTS = centres(SHAPE, AFFINE)
RADIUS = np.linalg.norm(POINTS, axis=-1)
CLEAN = signal(tensors_of(*rings(POINTS)[:2]), B_VALUES, DIRECTIONS)
BRAIN = CLEAN[..., 0] > 0


def noisy(clean, sd):
    """Return a signal with Rician noise of standard deviation `sd`."""
    real, imaginary = np.random.default_rng(0).normal(0, sd, (2, *clean.shape))
    return np.float32(np.hypot(clean + real, imaginary))


SHADINGS = {
    "even": np.ones(SHAPE),
    "dark centre": 1 - 0.75 * np.exp(-(RADIUS**2) / 400),
    "dark side": np.exp(POINTS[..., 2] / 28),
}


@pytest.mark.parametrize("shading", SHADINGS)
def test_the_brain_is_found_under_shading_and_a_scalp(shading):
    scalp = ((RADIUS > 29) & (RADIUS < 31))[..., None] * 400 * np.exp(-B_VALUES / 1000)
    series = noisy((CLEAN + scalp) * SHADINGS[shading][..., None], 25)
    mask = brain_mask(Image(series, AFFINE), B_VALUES)
    assert mask[RADIUS < 22].all() and not mask[RADIUS > 28.5].any()


def test_negative_values_in_the_air_change_nothing():
    series = noisy(CLEAN, 20)
    expected = brain_mask(Image(series, AFFINE), B_VALUES)
    series[:6, :6, :6] = -5000
    assert np.mean(brain_mask(Image(series, AFFINE), B_VALUES) != expected) < 0.002


@pytest.mark.parametrize("shading", SHADINGS)
def test_a_masked_series_keeps_its_mask(shading):
    series = noisy(CLEAN * SHADINGS[shading][..., None], 10) * BRAIN[..., None]
    np.testing.assert_array_equal(brain_mask(Image(series, AFFINE), B_VALUES), BRAIN)


def test_holes_are_filled_as_scipy_fills_each_slice(rng):
    mask = ndimage.gaussian_filter(rng.normal(size=(14, 15, 16)), 1) > -0.03
    in_plane = ndimage.generate_binary_structure(2, 1)
    count = sum(
        ndimage.binary_fill_holes(mask, np.expand_dims(in_plane, axis)) for axis in range(3)
    )
    for planes in (1, 2, 3):
        np.testing.assert_array_equal(morphology.filled_in_slices(mask, planes), count >= planes)


@pytest.mark.slow
def test_the_inner_brain_of_every_real_series_is_kept(real_data):
    fits = {"prisma_ortho": "ortho", "prisma_tilted": "axis"}
    for path in sorted(real_data.glob("dwi/*.nii.gz")):
        name = path.name.removesuffix("_dwi.nii.gz")
        source = real_data / f"retest/{fits[name]}_tensor.nii.gz" if name in fits else path
        series, fit = (images.read_image(images.open_image(file)) for file in (path, source))
        brain = fit.data.any(axis=-1)
        depth = ndimage.distance_transform_edt(brain, series.grid.voxel_size)
        shaded = series.data * np.exp(-depth / 60)[..., None]
        for data in (series.data, noisy(shaded, np.median(shaded[brain, 0]) / 15)):
            b_values = np.loadtxt(path.with_name(f"{name}_dwi.bval"))
            mask = brain_mask(Image(data, series.affine), b_values)
            assert mask[depth > 9].mean() > 0.98 and mask.sum() < 1.1 * brain.sum(), name
