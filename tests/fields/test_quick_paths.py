"""Check the routines that are written for speed against the general ones that they replace."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import cKDTree
from synthetic import degrees_between, grid

from wmdrift.core import axes
from wmdrift.core.image import Grid, Image
from wmdrift.core.points import usual_gap
from wmdrift.fields import filters, morphology, tensors
from wmdrift.fields.painting import Painter
from wmdrift.io.images import load_volume


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 5), (2, 9, 17, 35), (20, 16, 16)])
@pytest.mark.parametrize("taps", [filters.box(2), filters.gaussian(1.7), filters.gaussian(0)])
def test_filters_match_scipys(rng, shape, taps):
    volume = expected = rng.normal(size=shape)
    for axis in (-3, -2, -1):
        expected = ndimage.correlate1d(expected, np.r_[taps[:0:-1], taps], axis, mode="nearest")
    np.testing.assert_allclose(filters.filtered(volume, taps), expected, atol=1e-5)
    assert 2 * taps.sum() - taps[0] == pytest.approx(1)


def test_masks_match_scipys(rng):
    mask = ndimage.gaussian_filter(rng.normal(size=(30, 22, 26)), 2) > -0.07
    np.testing.assert_array_equal(morphology.filled(mask), ndimage.binary_fill_holes(mask))
    for border_value in (False, True):
        expected = ndimage.binary_erosion(mask, np.ones((3, 3, 3)), border_value=border_value)
        np.testing.assert_array_equal(morphology.eroded(mask, border_value), expected)
    depth = morphology.depth(mask, 3.5)
    expected = ndimage.distance_transform_edt(mask)
    assert expected.max() > 5
    np.testing.assert_allclose(depth.clip(0, 3.5), expected.clip(0, 3.5), 1e-6)


def test_interpolation_matches_scipys_within_and_beyond_the_grid(rng):
    shape, affine = grid("oblique", (7, 1, 9))
    image = Image(rng.normal(size=shape), affine)
    index = rng.uniform(-2, 10, (3000, 3)) * [1, 0.1, 1]
    points = image.grid.to_world(index)
    expected = ndimage.map_coordinates(image.data, index.T, order=1, mode="nearest")
    np.testing.assert_allclose(image.linear(points), expected, atol=1e-9)
    np.testing.assert_allclose(
        image.linear_or_zero(points), expected * image.grid.contains(points), atol=1e-9
    )
    assert image.linear(points[0]).shape == image.nearest(points[0]).shape == ()
    assert np.isnan(image.linear(np.array([[0, np.nan, 0], [np.inf, 0, 0]]))).all()


def test_many_leading_axes_match_lapacks_even_near_ties(rng):
    frames = np.linalg.qr(rng.normal(size=(20_000, 3, 3)))[0]
    values = np.tile([1.0, 1.0, 0.2], (len(frames), 1))
    values[:, 0] += 10 ** rng.uniform(-7, 1, len(frames))
    scales = 10 ** rng.uniform(-9, 9, (len(frames), 1))
    packed = axes.pack(frames * values[:, None] @ frames.mT) * scales
    packed[:3] = [[0] * 6, [np.nan] * 6, [1, 1, 1, 0, 0, 0]]
    leading = axes.principal(packed)
    assert np.isnan(leading[:2]).all() and np.linalg.norm(leading[2]) == pytest.approx(1)
    assert degrees_between(leading, frames[..., 0])[3:].max() < 1e-3


def test_closed_form_eigenvectors_make_any_matrix_diagonal(rng):
    packed = rng.normal(size=(3000, 6)) * (rng.random((3000, 6)) < 0.7)
    packed[:500] = packed[:500].round()  # with ties
    rows = axes.eigenvectors(packed, many_calls=True)
    matrices = axes.unpack(packed)
    diagonal = np.linalg.eigvalsh(matrices)[:, None] * np.eye(3)
    np.testing.assert_allclose(rows @ matrices @ rows.mT, diagonal, atol=1e-7)
    np.testing.assert_allclose(rows @ rows.mT - np.eye(3), 0, atol=1e-12)


def test_each_voxel_is_painted_by_its_nearest_point(rng):
    canvas = Grid(*grid("oblique", (20, 24, 18)))
    points = rng.uniform(-25, 25, (400, 3))
    gaps, nearest = cKDTree(points).query(canvas.points())
    expected = (nearest + 1) * (gaps < 0.95 * usual_gap(points))
    np.testing.assert_array_equal(
        Painter.near(points, canvas).paint(np.arange(1, 401)).data, expected
    )


@pytest.mark.parametrize("stray", [b"", b"\n", b"stray bytes!"])
def test_a_gzipped_image_with_trailing_bytes_is_read_as_nibabel_reads_it(tmp_path, rng, stray):
    path = tmp_path / "scaled.nii.gz"
    nib.Nifti1Image(rng.normal(size=(9, 8, 7)), np.eye(4), dtype=np.int16).to_filename(path)
    path.write_bytes(path.read_bytes() + stray)
    np.testing.assert_allclose(load_volume(path).data, nib.load(path).get_fdata(), 1e-6)


def test_neighbourhoods_of_a_voxel_match_scipys(rng):
    values = rng.normal(size=(9, 1, 14))
    np.testing.assert_array_equal(
        morphology.local_maximum(values), ndimage.maximum_filter(values, 3)
    )
    mask = np.pad(rng.random((12, 9, 10)) < 0.8, [(3, 0), (0, 0), (2, 4)])
    np.testing.assert_array_equal(morphology.filled(mask), ndimage.binary_fill_holes(mask))


def test_surface_points_reach_as_far_as_all_nonzero_points(rng):
    shape, affine = grid("oblique", (9, 11, 7))
    image = Image(rng.random(shape) < 0.1, affine)
    directions = rng.normal(size=(3, 50))
    reach = [(p @ directions).max(axis=0) for p in (image.surface_points(), image.nonzero_points())]
    np.testing.assert_allclose(*reach)


def test_tensors_in_closed_form_match_lapacks(rng):
    packed = rng.normal([1, 1, 1, 0, 0, 0], 0.3, (20_000, 6)) * 1e-3
    axis, scalars = tensors.decompose(packed, closed_form=True)
    exact_axis, exact = tensors.decompose(packed, closed_form=False)
    assert degrees_between(axis, exact_axis).max() < 1e-3
    for name in exact:
        np.testing.assert_allclose(scalars[name], exact[name], 1e-6)
