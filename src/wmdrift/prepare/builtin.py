"""The built-in `Engine` registers by local correlation: affinely, then by greedy diffeomorphisms.

The deformable stage is that of Joshi et al. 2004 (NeuroImage 23:S151), with the second smoothing of
Yushkevich et al. 2016: each step follows the smoothed gradient, and the sum is smoothed again.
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

_START_PITCHES = (0, -25, 25)  # degrees about the left-right axis, for the affine's starts
_AFFINE_EVALUATIONS = 30  # of the cost, at which one search for an affine stops


class Schedule(NamedTuple):
    """The settings of one deformable registration. Lengths are in the voxels of each level.

    `steps` counts the steps at 4, 2 and 1 times the voxel size. `fluid_sigma` is the SD of the
    Gaussian that smooths each step, and `elastic_sigma` of the one that smooths the whole field.
    `step_length` is the largest displacement in a step.
    """

    steps: tuple[int, ...]
    fluid_sigma: float = 3**0.5
    elastic_sigma: float = 0.5**0.5
    step_length: float = 1.0


_STAGES = {
    "full": Schedule((60, 25, 12)),
    "rough": Schedule((60, 25, 0)),
    "round 1": Schedule((40, 12, 0)),
    "round 2": Schedule((40, 20, 0)),
    "round 3": Schedule((40, 25, 6)),
    "gentle": Schedule((0, 0, 12), fluid_sigma=2.5, elastic_sigma=1.0, step_length=0.5),
    "stiff": Schedule((0, 0, 3), fluid_sigma=4, elastic_sigma=3),
}


def align(fixed: Image, moving: Image, fixed_mask: Array) -> Array:
    """Return the affine (4, 4) from fixed to moving points with the best local correlation.

    A similarity transform is fitted from each of several pitches, with the centres of mass aligned.
    The best of these is refined to a full affine, at 4 and then 2 times the voxel size.
    """
    coarse, fine = (Correlation(fixed, moving, fixed_mask, factor) for factor in (4, 2))
    fixed_centre, moving_centre = _centre_of_mass(fixed), _centre_of_mass(moving)
    starts = np.tile(np.eye(4), (len(_START_PITCHES), 1, 1))
    rotation_vectors = np.outer(_START_PITCHES, [1, 0, 0])
    starts[:, :3, :3] = Rotation.from_rotvec(rotation_vectors, degrees=True).as_matrix()
    starts[:, :3, 3] = moving_centre - starts[:, :3, :3] @ fixed_centre
    rotation_modes = np.cross(np.eye(3)[:, None], np.eye(3))
    similarity_modes = np.array([*rotation_modes, np.eye(3)])
    affine_modes = np.eye(9).reshape(9, 3, 3)
    fits = (_optimise_affine(coarse, start, fixed_centre, similarity_modes) for start in starts)
    _, affine = max(fits, key=lambda fit: fit[0])
    for correlation in (coarse, fine):
        _, affine = _optimise_affine(correlation, affine, fixed_centre, affine_modes)
    return affine


def _centre_of_mass(image: Image) -> Array:
    """Return an image's centre of mass (3,) in world mm."""
    profiles = (image.data.sum(axis=plane, dtype=float) for plane in ((1, 2), (0, 2), (0, 1)))
    index = [np.arange(len(profile)) @ profile / profile.sum() for profile in profiles]
    return image.grid.to_world(np.array(index))


def _optimise_affine(
    correlation: Correlation, start: Array, centre: Array, modes: Array
) -> tuple[float, Array]:
    """Maximise the correlation over affines near `start`; return the score per voxel and affine.

    The parameters are the weights of linear `modes` (P, 3, 3) about `centre` (3,), and a shift.
    """
    grid = correlation.grid
    voxel_size = grid.voxel_size[0]
    zero_field = np.zeros((3, *grid.shape), np.float32)
    offsets = np.column_stack(
        [grid.points().reshape(-1, 3) - centre, np.ones(zero_field.size // 3)]
    )
    offsets = offsets.astype(np.float32)
    # A unit of each parameter moves the brain by about a voxel.
    basis = np.zeros((len(modes) + 3, 4, 4))
    basis[:-3, :3, :3] = modes * 4 / max(grid.shape)
    basis[-3:, :3, 3] = voxel_size * np.eye(3)
    from_centred = np.eye(4)
    from_centred[:3, 3] = centre

    def update(parameters: Array) -> Array:
        return np.eye(4) + np.tensordot(parameters, basis, 1)

    def affine(parameters: Array) -> Array:
        return start @ from_centred @ update(parameters) @ np.linalg.inv(from_centred)

    def cost_and_gradient(parameters: Array) -> tuple[float, Array]:
        score, field_gradient = correlation(affine(parameters), zero_field)
        moments = field_gradient.reshape(3, -1) @ offsets
        matrix_gradient = np.linalg.solve(update(parameters)[:3, :3].T, moments) / voxel_size
        return -score / len(offsets), -np.tensordot(basis[:, :3], matrix_gradient) / len(offsets)

    options = {"maxfun": _AFFINE_EVALUATIONS, "ftol": 1e-5, "gtol": 0}
    optimum = optimize.minimize(
        cost_and_gradient, np.zeros(len(basis)), jac=True, method="L-BFGS-B", options=options
    )
    return -optimum.fun, affine(optimum.x)


def deform(fixed: Image, moving: Image, fixed_mask: Array, affine: Array, stage: str) -> Warp:
    """Return the warp from fixed to moving points that refines `affine` (4, 4), and includes it.

    `stage` names the `Schedule`. A displacement field u, in voxels, is built from coarse to fine,
    and the warp is x ↦ affine(x + u(x)).
    """
    schedule = _STAGES[stage]
    fluid_kernel, elastic_kernel = gaussian(schedule.fluid_sigma), gaussian(schedule.elastic_sigma)
    field = np.zeros((3, 1, 1, 1), np.float32)
    grid = Grid((1, 1, 1), fixed.affine)
    for factor, steps in zip((4, 2, 1), schedule.steps, strict=True):
        if steps:
            correlation = Correlation(fixed, moving, fixed_mask, factor)
            field = _resample_field(field, grid, correlation.grid)
            grid = correlation.grid
        for steps_left in reversed(range(steps)):
            step = filtered(correlation(affine, field)[1], fluid_kernel)
            longest = np.sqrt(np.einsum("a...,a...", step, step).max() + 1e-30)
            scale = np.float32(schedule.step_length / longest)
            previous_field = field
            field = filtered(_compose_step(step, scale, field), elastic_kernel)
            if not steps_left:  # steps of a fixed length end by oscillating about the best match
                field = (field + previous_field) / 2
    index = _resample_field(field, grid, fixed.grid) + np.indices(fixed.grid.shape, np.float32)
    return Warp.from_targets(
        fixed.grid, transform(affine @ fixed.affine, np.moveaxis(index, 0, -1))
    )


def _resample_field(field: Array, old_grid: Grid, new_grid: Grid) -> Array:
    """Interpolate a displacement field (3, X, Y, Z) onto a new grid, and convert it to its voxels.

    Both grids are isotropic and world-aligned.
    """
    old_voxel_size = old_grid.affine[0, 0]
    old_indices = (
        (ticks - origin) / old_voxel_size
        for ticks, origin in zip(new_grid.ticks(), old_grid.affine[:3, 3], strict=True)
    )
    matrices = list(map(linear_matrix, old_indices, old_grid.shape))
    return separable(field, matrices) * np.float32(old_voxel_size / new_grid.affine[0, 0])


@compiled
def _compose_step(step: Array, scale: float, field: Array) -> Array:
    """Return the displacement (3, X, Y, Z), in voxels, of a scaled step followed by a field.

    That is s(x) + u(x + s(x)), for s = `scale` times `step`, and u = `field`. The step is at most a
    voxel, so u is extrapolated linearly from the three neighbours that the step points to.
    """
    nx, ny, nz = field.shape[1:]
    out = np.empty_like(field)
    zero = np.float32(0)
    for a in range(3):
        component = field[a]
        for i in range(nx):
            i_before, i_after = max(i - 1, 0), min(i + 1, nx - 1)
            for j in range(ny):
                j_before, j_after = max(j - 1, 0), min(j + 1, ny - 1)
                for k in range(nz - 2):
                    n = k + 1
                    value = component[i, j, k + 1]
                    x, y, z = step[0, i, j, n], step[1, i, j, n], step[2, i, j, n]
                    change = max(x, zero) * (component[i_after, j, n] - value) + step[a, i, j, n]
                    change += min(x, zero) * (value - component[i_before, j, n])
                    change += max(y, zero) * (component[i, j_after, n] - value)
                    change += min(y, zero) * (value - component[i, j_before, n])
                    change += max(z, zero) * (component[i, j, k + 2] - value)
                    change += min(z, zero) * (value - component[i, j, k])
                    out[a, i, j, n] = value + scale * change
                for k in (0, nz - 1):
                    out[a, i, j, k] = component[i, j, k] + scale * step[a, i, j, k]
    return out
