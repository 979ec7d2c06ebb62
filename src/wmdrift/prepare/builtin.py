"""Our own `Engine`: affine and greedy diffeomorphic registration by local correlation.

The deformable stage is that of Joshi et al. 2004 (NeuroImage 23:S151), with the second smoothing
of Yushkevich et al. 2016: each step follows the smoothed gradient, and the sum is smoothed again.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial.transform import Rotation

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.parallel import compiled
from wmdrift.core.warp import Warp
from wmdrift.fields.filters import filtered, gaussian
from wmdrift.fields.separable import linear_matrix, separable
from wmdrift.prepare.correlation import Correlation

_TILTS = (0, -25, 25)  # degrees of nodding from which the affine is sought


class Schedule(NamedTuple):
    """The `steps` at 4, 2 and 1 times the voxel size. The rest are in each level's voxels."""

    steps: tuple[int, ...]
    fluid: float = 3**0.5
    elastic: float = 0.5**0.5
    longest: float = 1.0


_STAGES = {
    "full": Schedule((60, 25, 12)),
    "rough": Schedule((60, 25, 0)),
    "round 1": Schedule((40, 12, 0)),
    "round 2": Schedule((40, 20, 0)),
    "round 3": Schedule((40, 25, 6)),
    "gentle": Schedule((0, 0, 12), fluid=2.5, elastic=1.0, longest=0.5),
    "stiff": Schedule((0, 0, 3), fluid=4, elastic=3),
}


def align(fixed: Image, moving: Image, known: Array) -> Array:
    coarse, fine = (Correlation(fixed, moving, known, factor) for factor in (4, 2))
    here, there = _centre(fixed), _centre(moving)
    starts = np.tile(np.eye(4), (len(_TILTS), 1, 1))
    starts[:, :3, :3] = Rotation.from_rotvec(np.outer(_TILTS, [1, 0, 0]), True).as_matrix()
    starts[:, :3, 3] = there - starts[:, :3, :3] @ here
    turns = np.cross(np.eye(3)[:, None], np.eye(3))
    similar, free = np.array([*turns, np.eye(3)]), np.eye(9).reshape(9, 3, 3)
    tries = (_climb(coarse, start, here, similar, 30) for start in starts)
    affine = max(tries, key=lambda one: one[0])[1]
    for match in (coarse, fine):
        affine = _climb(match, affine, here, free, 30)[1]
    return affine


def _centre(image: Image) -> Array:
    """Return the centre of mass (3,) in mm."""
    sums = (image.data.sum(axis=others, dtype=float) for others in ((1, 2), (0, 2), (0, 1)))
    return image.grid.to_world(np.array([np.arange(len(s)) @ s / s.sum() for s in sums]))


def _climb(
    match: Correlation, start: Array, centre: Array, modes: Array, steps: int
) -> tuple[float, Array]:
    """Improve an affine by a shift and by linear `modes` (P, 3, 3); return the score, and it."""
    grid = match.grid
    voxel, still = grid.voxel_size[0], np.zeros((3, *grid.shape), np.float32)
    offsets = np.column_stack([grid.points().reshape(-1, 3) - centre, np.ones(still.size // 3)])
    offsets = offsets.astype(np.float32)
    # A unit of each parameter moves the brain by about a voxel.
    basis = np.zeros((len(modes) + 3, 4, 4))
    basis[:-3, :3, :3], basis[-3:, :3, 3] = modes * 4 / max(grid.shape), voxel * np.eye(3)
    away = np.eye(4)
    away[:3, 3] = centre

    def change(x: Array) -> Array:
        return np.eye(4) + np.tensordot(x, basis, 1)

    def affine(x: Array) -> Array:
        return start @ away @ change(x) @ np.linalg.inv(away)

    def cost(x: Array) -> tuple[float, Array]:
        score, slope = match(affine(x), still)
        pull = np.linalg.solve(change(x)[:3, :3].T, slope.reshape(3, -1) @ offsets) / voxel
        return -score / len(offsets), -np.tensordot(basis[:, :3], pull) / len(offsets)

    options = {"maxfun": steps, "ftol": 1e-5, "gtol": 0}
    found = optimize.minimize(
        cost, np.zeros(len(basis)), jac=True, method="L-BFGS-B", options=options
    )
    return -found.fun, affine(found.x)


def deform(fixed: Image, moving: Image, known: Array, affine: Array, stage: str) -> Warp:
    schedule = _STAGES[stage]
    fluid, elastic = gaussian(schedule.fluid), gaussian(schedule.elastic)
    field, grid = np.zeros((3, 1, 1, 1), np.float32), Grid((1, 1, 1), fixed.affine)
    for factor, steps in zip((4, 2, 1), schedule.steps, strict=True):
        if steps:
            match = Correlation(fixed, moving, known, factor)
            field, grid = _carried(field, grid, match.grid), match.grid
        for left in reversed(range(steps)):
            step = filtered(match(affine, field)[1], fluid)
            scale = schedule.longest / np.sqrt(np.einsum("a...,a...", step, step).max() + 1e-30)
            last, field = field, filtered(_after(step, np.float32(scale), field), elastic)
            if not left:  # steps of a fixed length end in a swing about the best match
                field = (field + last) / 2
    index = _carried(field, grid, fixed.grid) + np.indices(fixed.grid.shape, np.float32)
    return Warp.from_targets(
        fixed.grid, transform(affine @ fixed.affine, np.moveaxis(index, 0, -1))
    )


def _carried(field: Array, old: Grid, new: Grid) -> Array:
    """Restate a field (3, X, Y, Z), in voxels, for another world-aligned grid."""
    voxel = old.affine[0, 0]
    places = (
        (ticks - start) / voxel for ticks, start in zip(new.ticks(), old.affine[:3, 3], strict=True)
    )
    matrices = list(map(linear_matrix, places, old.shape))
    return separable(field, matrices) * np.float32(voxel / new.affine[0, 0])


@compiled
def _after(step: Array, scale: float, field: Array) -> Array:
    """Return the displacement (3, X, Y, Z) of a scaled step followed by a field.

    The step is at most a voxel, so the field is read from the three neighbours that it points to.
    """
    nx, ny, nz = field.shape[1:]
    out, zero = np.empty_like(field), np.float32(0)
    for a in range(3):
        own = field[a]
        for i in range(nx):
            back, ahead = max(i - 1, 0), min(i + 1, nx - 1)
            for j in range(ny):
                left, right = max(j - 1, 0), min(j + 1, ny - 1)
                for k in range(nz - 2):
                    n, here = k + 1, own[i, j, k + 1]
                    x, y, z = step[0, i, j, n], step[1, i, j, n], step[2, i, j, n]
                    move = max(x, zero) * (own[ahead, j, n] - here) + step[a, i, j, n]
                    move += min(x, zero) * (here - own[back, j, n])
                    move += max(y, zero) * (own[i, right, n] - here)
                    move += min(y, zero) * (here - own[i, left, n])
                    move += max(z, zero) * (own[i, j, k + 2] - here)
                    move += min(z, zero) * (here - own[i, j, k])
                    out[a, i, j, n] = here + scale * move
                for k in (0, nz - 1):
                    out[a, i, j, k] = own[i, j, k] + scale * step[a, i, j, k]
    return out
