"""Provide what image registrations share: sample points, an affine start and an optimiser.

A cost takes a map's `local` form (3, 4, N) at N points: the world Jacobian in the first three
columns, and the moving point in the last. It returns its value, and its gradient in that shape.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform

Cost = Callable[[Array], tuple[float, Array]]
_STIFFNESS = 0.02  # the penalty on squared log stretch, which a thin slab leaves undetermined
_SIZE_DISCOUNT = 0.8  # of the mean log stretch is not penalised, so a change of size is cheaper
_FINE_SPACING = 7.0  # mm between samples, below which a level is fine
_TILT = 0.5  # radians, of the starts that are tried
_MIN_SLACK = 6  # mm by which one mask's SD exceeds the other's, before shifted starts are tried
_SHIFTS = (-0.6, 0.6, -1.2, 1.2)  # of those starts, in multiples of that difference


@dataclass(frozen=True, eq=False)
class Samples:
    """Samples are the N voxels of `grid` at which a cost is summed.

    `flat` (N,) holds their flat indices, and `points` (N, 3) their world positions.
    """

    grid: Grid
    flat: Array
    points: Array

    @classmethod
    def within(cls, mask: Image, spacing: float, rim: int = 1) -> "Samples":
        """Return samples of a mask about `spacing` mm apart, with `rim` more layers around it."""
        index = np.argwhere(mask.data)
        low, high = index.min(axis=0), index.max(axis=0)
        max_stride = np.maximum((high - low) // 4, 1)  # so that a thin slab keeps several layers
        stride = np.clip(np.round(spacing / mask.grid.voxel_size), 1, max_stride).astype(int)
        low = low + (high - low) % stride // 2
        low -= np.minimum(low // stride, rim + 1) * stride
        box = tuple(map(slice, low, high + (rim + 1) * stride + 1, stride))
        chosen = ndimage.maximum_filter(mask.data[box], 2 * rim + 1) if rim else mask.data[box]
        affine = mask.affine * [*stride, 1]
        affine[:3, 3] = mask.grid.to_world(low)
        grid = Grid(chosen.shape, affine)
        return cls(grid, np.flatnonzero(chosen), grid.to_world(np.argwhere(chosen)))

    def local(self, affine: Array) -> Array:
        """Return the local form (3, 4, N) of a 4x4 affine at the samples."""
        local = np.empty((3, 4, len(self.flat)), np.float32)
        local[:, :3] = affine[:3, :3, None]
        local[:, 3] = transform(affine, self.points).T
        return local


def in_view(grid: Grid, local: Array) -> Array:
    """Return weights (N,) that say whether a map takes each point into a grid's field of view.

    A weight falls from 1 at the outermost voxel centres to 0 half a voxel beyond them.
    """
    index = grid.to_voxel(local[:, 3].T)
    depth = np.minimum(index, np.array(grid.shape) - 1 - index).min(axis=1)
    return np.clip(1 + 2 * depth, 0, 1).astype(np.float32)


def at_level(
    images: Sequence[Image], masks: Sequence[Image], spacing: float, blur_factor: float
) -> tuple[Samples, list[tuple[Image, float]]]:
    """Return samples of the first mask for one level, and each image with its blur in mm.

    The blurs bring all images to the resolution of the coarsest of them and of the samples: each
    is `blur_factor` √(coarsest² − voxel size²). Fine levels leave out the edge of the brain, which
    comes from a mask and not from anatomy.
    """
    is_fine = spacing < _FINE_SPACING
    samples = Samples.within(masks[0], spacing, rim=0 if is_fine else 1)
    grids = [*(image.grid for image in images), samples.grid]
    sizes = np.array([grid.voxel_size.min() for grid in grids])
    blurs = blur_factor * np.sqrt(sizes.max() ** 2 - sizes[:-1] ** 2)
    return samples, [
        (image.extended(mask.data) if is_fine else image, float(blur))
        for image, mask, blur in zip(images, masks, blurs, strict=True)
    ]


def rigid_guesses(fixed: Image, moving: Image) -> list[Array]:
    """Return rigid 4x4 guesses of the map from a fixed mask to a moving mask.

    The first is the identity, which trusts the headers. The others align the centres, and may add
    a tilt about a world axis or a shift along the smaller mask's thinnest axis. The shifts serve a
    slab, which may come from any height in the other scan.
    """
    clouds = [mask.nonzero_points() for mask in (fixed, moving)]
    fixed_centre, moving_centre = (cloud.mean(axis=0) for cloud in clouds)
    covariances = [np.cov(cloud.T) for cloud in clouds]
    variances, directions = np.linalg.eigh(min(covariances, key=np.linalg.det))
    thinnest = directions[:, 0]
    slack = np.sqrt(max(thinnest @ c @ thinnest for c in covariances)) - np.sqrt(variances[0])

    def guess(rotation_vector: Array, shift: float) -> Array:
        affine = np.eye(4)
        affine[:3, :3] = Rotation.from_rotvec(rotation_vector).as_matrix()
        affine[:3, 3] = moving_centre + shift * slack * thinnest - affine[:3, :3] @ fixed_centre
        return affine

    guesses = [np.eye(4), guess(np.zeros(3), 0)]
    guesses += [guess(tilt, 0) for tilt in _TILT * np.vstack([np.eye(3), -np.eye(3)])]
    if slack > _MIN_SLACK:
        guesses += [guess(np.zeros(3), shift) for shift in _SHIFTS]
    return guesses


def best_affine(
    levels: Sequence[tuple[Samples, Callable[[Array], Cost]]],
    guesses: Sequence[Array],
    moving_grid: Grid,
    rigid: bool = False,
) -> Array:
    """Return the 4x4 affine from fixed to moving points, refined through coarse to fine `levels`.

    Each level has samples, and a function that makes a cost from their weights. Every guess is
    refined briefly at the first level, and the one with the lowest cost goes on. A guess is dropped
    if it keeps less than half as many samples within `moving_grid` as the best guess does.
    """

    def refined(level: int, affine: Array, stiffness: float, iterations: int) -> Array:
        samples, cost_of = levels[level]
        cost = cost_of(in_view(moving_grid, samples.local(affine)))
        return _refine(samples, cost, affine, None if rigid else stiffness, iterations)

    samples, cost_of = levels[0]
    overlaps = [in_view(moving_grid, samples.local(guess)).mean() for guess in guesses]
    candidates = [
        refined(0, guess, stiffness=30 * _STIFFNESS, iterations=15)
        for guess, overlap in zip(guesses, overlaps, strict=True)
        if overlap >= 0.5 * max(overlaps)
    ]
    weights = [in_view(moving_grid, samples.local(guess)) for guess in candidates]
    min_weight = 0.5 * max(w.sum() for w in weights)
    costs = [
        cost_of(w)(samples.local(guess))[0] if w.sum() >= min_weight else np.inf
        for guess, w in zip(candidates, weights, strict=True)
    ]
    affine = candidates[int(np.argmin(costs))]
    for level in range(len(levels)):
        affine = refined(level, affine, stiffness=_STIFFNESS, iterations=25)
    return affine


def _refine(
    samples: Samples, cost: Cost, start: Array, stiffness: float | None, iterations: int
) -> Array:
    """Return the 4x4 affine that minimises a cost, from `start`; or `start`, if that one mirrors.

    `stiffness` weighs a penalty on the squared logarithms of the singular values. If it is None,
    the map is only rotated and shifted.
    """
    centre = samples.points.mean(axis=0)
    offset = samples.points - centre
    # One unit of any of the twelve parameters moves the samples by about 4 mm.
    scale = np.append(np.full(3, 1 / np.sqrt(np.sum(offset**2, axis=1).mean() / 3)), 1) * 4

    def affine_of(parameters: Array) -> Array:
        change = parameters.reshape(3, 4) * scale
        affine = np.eye(4)
        if stiffness is None:
            affine[:3, :3] = Rotation.from_rotvec(change[:, 0]).as_matrix() @ start[:3, :3]
        else:
            affine[:3, :3] = start[:3, :3] + change[:, :3]
        affine[:3, 3] = transform(start, centre) + change[:, 3] - affine[:3, :3] @ centre
        return affine

    def objective(parameters: Array) -> tuple[float, Array]:
        affine = affine_of(parameters)
        value, local_gradient = cost(samples.local(affine))
        gradient = local_gradient.sum(axis=2, dtype=float)  # with respect to the affine's entries
        gradient[:, :3] += local_gradient[:, 3] @ offset + np.outer(gradient[:, 3], centre)
        if stiffness:
            left, stretch, right = np.linalg.svd(affine[:3, :3])
            strain = np.log(stretch) - _SIZE_DISCOUNT * np.log(stretch).mean()
            by_stretch = 2 * stiffness * (strain - _SIZE_DISCOUNT * strain.mean()) / stretch
            gradient[:, :3] += (left * by_stretch) @ right
            value += stiffness * np.sum(strain**2)
        # The chain rule, with central differences of the affine in each parameter.
        steps = 1e-4 * np.eye(12)
        changes = [affine_of(parameters + step) - affine_of(parameters - step) for step in steps]
        return value, np.tensordot(np.array(changes)[:, :3], gradient) / 2e-4

    best = affine_of(minimise(objective, np.zeros(12), iterations))
    return best if np.linalg.det(best) > 0 else start


def minimise(cost: Cost, start: Array, iterations: int, tolerance: float = 1e-6) -> Array:
    """Return the array that minimises a cost, by L-BFGS from `start`, which may have any shape.

    `cost` returns its value and its gradient.
    """

    def flat_cost(values: Array) -> tuple[float, Array]:
        value, gradient = cost(values.reshape(start.shape))
        return value, gradient.astype(float).ravel()

    options = {"maxiter": iterations, "ftol": tolerance, "gtol": 1e-9, "maxcor": 6}
    result = optimize.minimize(
        flat_cost, start.ravel(), method="L-BFGS-B", jac=True, options=options
    )
    return result.x.reshape(start.shape)
