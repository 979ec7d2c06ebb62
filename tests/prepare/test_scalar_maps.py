"""Test how zeros in a map are judged: as values, or as a lack of coverage."""

import numpy as np
import pytest
from mapped import AFFINE, NOISE, SHAPE, X
from scipy import ndimage
from synthetic import save

from wmdrift.core.errors import collect_warnings
from wmdrift.core.image import Image
from wmdrift.io.images import open_image
from wmdrift.prepare.scalar_maps import read_map

BLOBS = ndimage.gaussian_filter(NOISE, 2.5) * 30


def read(folder, values, zeros="auto", affine=AFFINE):
    """Save a map, and return its values on the scan's grid and the warnings from reading it."""
    header = open_image(save(folder / "m.nii", values, affine))
    with collect_warnings() as warnings:
        map_values = read_map("m", header, Image(np.ones(SHAPE, bool), AFFINE), zeros)
    return map_values.reshape(SHAPE), warnings


@pytest.mark.parametrize(
    "covered", [X > 0, np.abs(X) < 3, np.isin(X, X[5], invert=True), BLOBS < 0.5]
)
def test_zeros_for_want_of_coverage_are_missing(tmp_path, covered):
    map_values, warnings = read(tmp_path, (0.6 + 0.05 * NOISE) * covered)
    assert np.nanmean(map_values) == pytest.approx(0.6, abs=0.015)
    assert "taken to be missing" in warnings[0]
    assert np.isfinite(map_values[covered]).all()
    assert read(tmp_path, (0.6 + 0.05 * NOISE) * covered, "values")[0].min() == 0


def test_missing_zeros_do_not_bleed_in_from_another_grid(tmp_path):
    map_values, _ = read(tmp_path, 0.6 * (X > 0), affine=AFFINE + 0.7 * np.eye(4, k=3))
    assert np.nanmin(map_values) == pytest.approx(0.6)


@pytest.mark.parametrize(
    "values",
    [
        1.0 * (X > 0),
        BLOBS.clip(0),
        (0.05 + 0.05 * NOISE).clip(0),
        BLOBS * (BLOBS > 2),
        np.zeros_like(X),
    ],
    ids=["mask", "tapering", "scattered", "lesions", "no lesion"],
)
def test_zeros_that_are_values_stay(tmp_path, values):
    map_values, warnings = read(tmp_path, values)
    np.testing.assert_allclose(map_values, values, 1e-6)
    assert not warnings
