"""Test one round of building the template, with the true warps."""

import numpy as np
from scipy.spatial.transform import Rotation

from wmdrift.core.image import Grid, Image, transform
from wmdrift.prepare import template


def blobs(points):
    """Return a smooth pattern of FA within an ellipsoid, at points (..., 3)."""
    inside = np.linalg.norm(points / [30, 36, 26], axis=-1) < 1
    return inside * (0.4 + 0.3 * np.prod(np.sin(points / 6 + [1, 2, 3]), axis=-1))


def test_the_first_scans_shape_size_and_pose_leave_no_trace():
    """Everyone is `blobs`, up to shifts that cancel, but the first template is bent and turned."""
    pose = np.eye(4)
    pose[:3, :3] = 1.1 * Rotation.from_rotvec([0.1, -0.2, 0]).as_matrix()
    pose[:3, 3] = [3, 0, -2]

    def bend(points):
        return 2 * np.sin(points[..., [1, 2, 0]] / 15)

    grid = Grid.around(np.array([[-44.0] * 3, [44] * 3]), 2.0)
    first_template = Image(blobs(transform(pose, grid.points() + bend(grid.points()))), grid.affine)
    points = template._padded_grid(first_template).points()
    aligned_fa = blobs(transform(pose, points + bend(points)))
    cohort = [
        template.Aligned(fa_factor * aligned_fa, pose, bend(points) + offset)
        for fa_factor, offset in ((0.8, 1), (1.2, -1))
    ]
    cohort.append(
        template.Aligned(np.where(points[..., 2] > 0, aligned_fa, np.nan), pose, bend(points))
    )
    next_template = template.average(first_template, cohort)[0]
    deep = np.random.default_rng(0).uniform(-14, 14, (500, 3))
    assert np.abs(first_template.linear(deep) - blobs(deep)).mean() > 0.05
    assert np.abs(next_template.linear(deep) - blobs(deep)).mean() < 0.005
