"""What image registrations share: the points where a cost is summed, and the affine start.

A cost takes a map's `local` form (3, 4, N) at N points: the world Jacobian in the first three
columns, and the moving point in the last. It returns its value and its derivative in that shape.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform

Cost = Callable[[Array], tuple[float, Array]]
_STIFFNESS = 0.02  # the cost of a squared log stretch, which a thin slab cannot fix by itself
_INNER = 7.0  # mm between samples, below which a level is fine
_TILT = 0.5  # radians, of the starts that are tried


@dataclass(frozen=True, eq=False)
class Samples:
    """The voxels `flat` (N,) of `grid`, which are at `points` (N, 3)."""

    grid: Grid
    flat: Array
    points: Array

    @classmethod
    def within(cls, mask: Image, spacing: float, rim: int = 1) -> "Samples":
        """Take a mask's voxels about `spacing` mm apart, and `rim` more all round."""
        index = np.argwhere(mask.data)
        low, high = index.min(axis=0), index.max(axis=0)
        stride = np.clip(
            np.round(spacing / mask.grid.voxel_size), 1, np.maximum((high - low) // 4, 1)
        )
        stride = stride.astype(int)
        low = low + (high - low) % stride // 2
        low -= np.minimum(low // stride, rim + 1) * stride
        box = tuple(map(slice, low, high + (rim + 1) * stride + 1, stride))
        chosen = ndimage.maximum_filter(mask.data[box], 2 * rim + 1) if rim else mask.data[box]
        affine = mask.affine * [*stride, 1]
        affine[:3, 3] = mask.grid.to_world(low)
        grid = Grid(chosen.shape, affine)
        return cls(grid, np.flatnonzero(chosen), grid.to_world(np.argwhere(chosen)))

    def local(self, affine: Array) -> Array:
        local = np.empty((3, 4, len(self.flat)), np.float32)
        local[:, :3], local[:, 3] = affine[:3, :3, None], transform(affine, self.points).T
        return local


def in_view(grid: Grid, local: Array) -> Array:
    """Weigh points (N,) by whether a map leaves them in a scan's field of view, from 0 to 1."""
    index = grid.to_voxel(local[:, 3].T)
    depth = np.minimum(index, np.array(grid.shape) - 1 - index).min(axis=1)
    return np.clip(1 + 2 * depth, 0, 1).astype(np.float32)


def at_level(
    images: Sequence[Image], masks: Sequence[Image], spacing: float, share: float
) -> tuple[Samples, list[tuple[Image, float]]]:
    """Return samples of the first image, and each with the blur in mm that makes the scales alike.

    Fine levels leave out the edge of the brain, which is a mask's and not anatomy.
    """
    inner = spacing < _INNER
    samples = Samples.within(masks[0], spacing, 0 if inner else 1)
    sizes = np.array([g.voxel_size.min() for g in (*(one.grid for one in images), samples.grid)])
    blurs = share * np.sqrt(sizes.max() ** 2 - sizes[:-1] ** 2)
    return samples, [
        (image.extended(mask.data) if inner else image, float(blur))
        for image, mask, blur in zip(images, masks, blurs, strict=True)
    ]


def starts(fixed: Image, moving: Image) -> list[Array]:
    """Return rigid guesses from two masks: as the headers have it, and centred, shifted and tilted.

    The shifts along the thinnest axis serve a slab, which may come from any height in the other.
    """
    clouds = [mask.nonzero_points() for mask in (fixed, moving)]
    here, there = (cloud.mean(axis=0) for cloud in clouds)
    spreads = [np.cov(cloud.T) for cloud in clouds]
    sizes, vectors = np.linalg.eigh(min(spreads, key=np.linalg.det))
    spare = np.sqrt(max(vectors[:, 0] @ s @ vectors[:, 0] for s in spreads)) - np.sqrt(sizes[0])
    shifts = [k * spare * vectors[:, 0] for k in ((0, -0.6, 0.6, -1.2, 1.2) if spare > 6 else (0,))]
    turns = [np.zeros(3), *(_TILT * np.vstack([np.eye(3), -np.eye(3)]))]
    guesses = [np.eye(4)]
    for turn, shift in [(turn, shifts[0]) for turn in turns] + [(turns[0], s) for s in shifts[1:]]:
        guesses.append(np.eye(4))
        guesses[-1][:3, :3] = Rotation.from_rotvec(turn).as_matrix()
        guesses[-1][:3, 3] = there + shift - guesses[-1][:3, :3] @ here
    return guesses


def best_affine(
    levels: Sequence[tuple[Samples, Callable[[Array], Cost]]],
    guesses: Sequence[Array],
    view: Grid,
    rigid: bool = False,
) -> Array:
    """Return the 4x4 affine from fixed to moving points, refined through coarse to fine `levels`.

    Each level makes a cost from the samples' weights. All guesses compete at the first; one that
    leaves much less of the fixed scan in the moving one's `view` than the others is dropped.
    """

    def refined(level: int, affine: Array, stiffness: float, iterations: int) -> Array:
        samples, cost_of = levels[level]
        cost = cost_of(in_view(view, samples.local(affine)))
        return _refine(samples, cost, affine, None if rigid else stiffness, iterations)

    samples, cost_of = levels[0]
    seen = [in_view(view, samples.local(guess)).mean() for guess in guesses]
    fair = [guess for guess, share in zip(guesses, seen, strict=True) if share >= 0.5 * max(seen)]
    tried = [refined(0, guess, 30 * _STIFFNESS, 15) for guess in fair]
    weights = [in_view(view, samples.local(guess)) for guess in tried]
    enough = 0.5 * max(w.sum() for w in weights)
    costs = [
        cost_of(w)(samples.local(guess))[0] if w.sum() >= enough else np.inf
        for guess, w in zip(tried, weights, strict=True)
    ]
    affine = tried[int(np.argmin(costs))]
    for level in range(len(levels)):
        affine = refined(level, affine, _STIFFNESS, 25)
    return affine


def _refine(
    samples: Samples, cost: Cost, start: Array, stiffness: float | None, iterations: int
) -> Array:
    """Without a `stiffness`, the map only turns and shifts."""
    centre = samples.points.mean(axis=0)
    offset = samples.points - centre
    scale = np.append(np.full(3, 1 / np.sqrt(np.sum(offset**2, axis=1).mean() / 3)), 1) * 4

    def affine(flat: Array) -> Array:
        change, found = flat.reshape(3, 4) * scale, np.eye(4)
        found[:3, :3] = start[:3, :3] + change[:, :3]
        if stiffness is None:
            found[:3, :3] = Rotation.from_rotvec(change[:, 0]).as_matrix() @ start[:3, :3]
        found[:3, 3] = transform(start, centre) + change[:, 3] - found[:3, :3] @ centre
        return found

    def objective(flat: Array) -> tuple[float, Array]:
        found = affine(flat)
        value, slope = cost(samples.local(found))
        gradient = slope.sum(axis=2, dtype=float)
        gradient[:, :3] += slope[:, 3] @ offset + np.outer(gradient[:, 3], centre)
        if stiffness:
            left, stretch, right = np.linalg.svd(found[:3, :3])
            strain = np.log(stretch) - 0.8 * np.log(stretch).mean()  # a change of size is cheaper
            pull = 2 * stiffness * (strain - 0.8 * strain.mean()) / stretch
            gradient[:, :3] += (left * pull) @ right
            value += stiffness * np.sum(strain**2)
        ways = [affine(flat + step) - affine(flat - step) for step in 1e-4 * np.eye(12)]
        return value, np.tensordot(np.array(ways)[:, :3], gradient) / 2e-4

    best = affine(minimise(objective, np.zeros(12), iterations))
    return best if np.linalg.det(best) > 0 else start


def minimise(cost: Cost, start: Array, iterations: int, tolerance: float = 1e-6) -> Array:
    """Run L-BFGS on a function of an array of any shape that returns its value and gradient."""

    def flat(values: Array) -> tuple[float, Array]:
        value, gradient = cost(values.reshape(start.shape))
        return value, gradient.astype(float).ravel()

    options = {"maxiter": iterations, "ftol": tolerance, "gtol": 1e-9, "maxcor": 6}
    best = optimize.minimize(flat, start.ravel(), method="L-BFGS-B", jac=True, options=options)
    return best.x.reshape(start.shape)
