"""These functions make seeded point sets of the paper's size, and of a whole white matter's."""

import numpy as np
from scipy.spatial.transform import Rotation

from wmdrift import PointSet
from wmdrift.core import axes
from wmdrift.core.image import Grid
from wmdrift.simulation.variation import Deformation, Field


def callosum(seed, count=7500):
    """Return an arch of a real callosum's size on a tilted 1.5 mm lattice, bent by the seed."""
    points, origin, rng = _lattice(seed, [28, 46, 32])
    x, y, z = origin.T
    arc = np.arctan2(y / 38, z / 24)
    reach = np.hypot(y / 38, z / 24) - 0.0004 * x**2
    depth = np.abs(reach - 1) * 30 / (1 + 0.25 * arc**2)
    depth[(np.abs(arc) > 1.9) | (np.abs(x) > 20)] = np.inf
    axis = np.column_stack([np.ones(len(x)), 0.04 * x * np.sin(arc), 0.04 * x * np.cos(arc)])
    return _noisy(points, axis, 0.72 - 0.02 * depth**2 + 0.02 * arc**2, depth, count, rng)


def white_matter(seed, count=150_000):
    """Return folded sheets that fill a brain-sized ellipsoid, with fibres that run within them."""
    points, origin, rng = _lattice(seed, [70, 90, 66])
    inside = np.linalg.norm(origin / [66, 86, 62], axis=1) < 1
    folds = Field.random(np.random.default_rng(0), 1.0, 12.0, 2)
    depth = np.abs(folds(origin[inside])[:, 0])
    slopes = folds.gradient(origin[inside])
    axis = axes.unit(np.cross(slopes[:, 0], slopes[:, 1]))
    return _noisy(points[inside], axis, 0.6 - 1.5 * depth**2, depth, count, rng)


def _lattice(seed, reach):
    """Return a tilted lattice, its points after a seeded deformation, and the random generator."""
    rng = np.random.default_rng(seed)
    points = Grid.around(np.array([reach, np.negative(reach)]), 1.5).points().reshape(-1, 3)
    points = Rotation.from_rotvec(rng.normal(0, 0.05, 3)).apply(points)
    return points, Deformation.seeded([seed], 1.5, 16.0, 0.04)(points), rng


def _noisy(points, axis, fa, depth, count, rng):
    """Return the `count` points of least depth, with noise added to their axes and FA."""
    shallowest = np.argsort(depth)[:count]
    fa = np.clip(fa[shallowest] + rng.normal(0, 0.06, count), 0.05, 1)
    return PointSet(
        points[shallowest],
        axes.unit(axis[shallowest]) + rng.normal(0, 0.12, (count, 3)),
        {"fa": fa},
    )
