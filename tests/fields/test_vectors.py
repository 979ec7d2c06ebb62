"""Check the compiled operations on vector fields against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import linalg, ndimage
from shapes import SHAPE, smooth_field

from wmdrift.core.image import Grid, transform
from wmdrift.core.warp import Warp, mean_affine
from wmdrift.fields import vectors

INDEX = np.moveaxis(np.indices(SHAPE, float), 0, -1)


def interpolate_by_scipy(field, index):
    """Interpolate a field (X, Y, Z, 3) trilinearly at indices (..., 3)."""
    index = np.moveaxis(index, -1, 0)
    components = [
        ndimage.map_coordinates(field[..., d], index, order=1, mode="nearest") for d in range(3)
    ]
    return np.stack(components, -1)


def test_composition_matches_scipy():
    first, second = smooth_field(0, 1.5), smooth_field(1, 1.0)
    expected = first + interpolate_by_scipy(second, INDEX + first)
    np.testing.assert_allclose(vectors.compose(first, second), expected, atol=1e-5)


def test_the_exponential_of_a_linear_flow_is_the_matrix_exponential():
    rate = np.random.default_rng(0).normal(0, 0.1, (3, 3))
    offset = INDEX - 6
    actual = vectors.exponential((offset @ rate.T).astype(np.float32), 8)
    expected = offset @ (linalg.expm(rate) - np.eye(3)).T
    np.testing.assert_allclose(actual[3:-3, 3:-3, 3:-3], expected[3:-3, 3:-3, 3:-3], atol=2e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_relaxing_removes_folds_and_leaves_the_rest(seed):
    field = smooth_field(seed, 0.1)
    field[7, 6, 6] += 2
    before = field.copy()

    def central_determinants():
        return np.linalg.det(np.eye(3) + np.stack(np.gradient(field, axis=(0, 1, 2)), -1))

    least, most = vectors.volume_range(field)
    assert least.min() < 0
    assert (least <= central_determinants() + 1e-5).all()
    assert (most >= central_determinants() - 1e-5).all()
    assert vectors.relax(field, 0.2, 5) and central_determinants().min() >= 0.2
    np.testing.assert_array_equal(field[:2], before[:2])


@pytest.mark.parametrize("seed", range(4))
def test_strong_warps_are_inverted(seed):
    field = vectors.exponential(smooth_field(seed, 1.5))
    assert vectors.relax(field, 0.05, 20)
    grid = Grid(SHAPE, np.diag([-2.0, 2, 3, 1]))
    warp = Warp.from_targets(grid, grid.to_world(INDEX + field) + 30)
    points = grid.to_world(np.random.default_rng(seed).uniform(0, 11, (2000, 3)))
    assert warp.min_jacobian_determinant() >= 0.049
    assert np.abs(warp(warp.preimage(warp(points))) - warp(points)).max() < 0.01


def test_the_mean_of_opposite_affines_is_no_change():
    stretch = np.diag([1.3, 0.8, 1.0, 1.0])
    rotation = np.eye(4)
    rotation[:3, :3] = linalg.expm(np.cross(np.eye(3), [0.2, 0.3, -0.1]))
    mean = mean_affine(
        np.array([rotation, rotation.T, stretch, np.linalg.inv(stretch)]), np.zeros(3)
    )
    np.testing.assert_allclose(transform(mean, INDEX), INDEX, atol=1e-9)
