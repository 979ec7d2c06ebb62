"""The affine start brings a bundle from its own space into that of the fixed bundles."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from wmdrift.core.arrays import Array
from wmdrift.core.image import transform
from wmdrift.core.streamlines import Bundle
from wmdrift.methods.bundles.density import Density, of_bundles
from wmdrift.methods.bundles.similarity import Similarity

RADII = (40.0, 24.0, 14.0)  # mm, of the covariance at each scale
_MAX_LINES = 500  # of the moving bundle are used
_STIFFNESS = 0.1  # the cost of a squared log stretch, which keeps a thin bundle from flattening
_FLIPS = ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))  # signs of axes that keep handedness


def targets(fixed: Sequence[Bundle]) -> list[Density]:
    """Return the mean map of the fixed bundles at each of `RADII`."""
    return [of_bundles(fixed, radius) for radius in RADII]


def align(fixed: Sequence[Density], moving: Bundle, start: Array | None = None) -> Array:
    """Return the 4x4 affine that takes `moving` onto the maps from `targets`.

    Without `start`, the orientation in the files competes with the four that match principal axes.
    Many bundles fit themselves upside down nearly as well, so the files' orientation yields only to
    one that costs 0.1 less, or a fifth as much.
    """
    moving = moving.thinned(_MAX_LINES).resampled(RADII[-1] / 4)
    if start is not None:
        return _refine(fixed, moving, start)[0]
    fixed_map = fixed[-1]
    moving_map = Density.of(moving, fixed_map.radius)
    fixed_axes, moving_axes = _principal_axes(fixed_map), _principal_axes(moving_map)
    rotations = [np.eye(3), *((fixed_axes * flip) @ moving_axes.T for flip in _FLIPS)]
    candidates = []
    for rotation in rotations:
        pose = np.eye(4)
        pose[:3, :3] = rotation
        pose[:3, 3] = fixed_map.centre() - rotation @ moving_map.centre()
        candidates.append(_refine(fixed, moving, pose))
    file_affine, file_cost = candidates[0]
    best_affine, best_cost = min(candidates, key=lambda candidate: candidate[1])
    if file_cost - best_cost > min(0.1, 0.01 + 4 * best_cost):
        return best_affine
    return file_affine


def _principal_axes(density: Density) -> Array:
    """Return a map's principal axes, as the columns of a rotation matrix."""
    axes = np.linalg.eigh(density.scatter())[1]
    return axes * np.linalg.det(axes)


def _refine(fixed: Sequence[Density], moving: Bundle, affine: Array) -> tuple[Array, float]:
    """Improve an affine against each fixed map in turn, and return it with its last cost."""
    for target in fixed:
        moving_map = of_bundles([moving.at(transform(affine, moving.points))], target.radius)
        step, cost = _best_step(target, moving_map, affine[:3, :3])
        affine = step @ affine
    return affine, cost


def _best_step(fixed: Density, moving: Density, applied: Array) -> tuple[Array, float]:
    """Return the 4x4 affine of `moving` that minimises equation 4, and its cost.

    `applied` (3, 3) is the linear map that the bundle has undergone already. The stretch of both
    together is penalised. The twelve parameters are scaled so that each moves sites by about a mm.
    """
    similarity = Similarity(fixed, moving)
    centre = moving.centre()
    offset = moving.sites - centre
    size = np.sqrt(abs(moving.scatter().trace())) + 1

    def objective(parameters: Array) -> tuple[float, Array]:
        linear = np.eye(3) + parameters[:9].reshape(3, 3) / size
        shift = parameters[9:]
        cost, forces = similarity(offset @ linear.T + centre + shift)
        left, stretch, right = np.linalg.svd(linear @ applied)
        penalty_gradient = (left * 2 * _STIFFNESS * np.log(stretch) / stretch) @ right @ applied.T
        gradient = np.append((forces.T @ offset + penalty_gradient) / size, forces.sum(axis=0))
        return cost + _STIFFNESS * np.sum(np.log(stretch) ** 2), gradient

    options = {"maxiter": 25, "ftol": 1e-6}
    result = optimize.minimize(
        objective, np.zeros(12), method="L-BFGS-B", jac=True, options=options
    )
    step = np.eye(4)
    step[:3, :3] += result.x[:9].reshape(3, 3) / size
    step[:3, 3] = centre + result.x[9:] - step[:3, :3] @ centre
    keeps_handedness = np.linalg.det(step) > 0
    return (step if keeps_handedness else np.eye(4)), float(result.fun)
