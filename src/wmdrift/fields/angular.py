"""Resample images of directional profiles through a warp, reorienting each profile to match.

A profile is a function of direction in one voxel, such as an ODF or the signal of one shell.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.parallel import compiled, in_ranges
from wmdrift.core.series import B0, Series, count_distinct_axes, shells
from wmdrift.core.warp import Warp
from wmdrift.fields import lanes, sphere
from wmdrift.fields.channels import Channels


def evaluate(coefficients: Array, powers: Array, matrices: Array, directions: Array) -> Array:
    """Return the values (N, B, V) of polynomials at the reoriented directions J v / |J v|.

    `coefficients` (N, B, T) multiply the monomials of x, y and z with exponents `powers` (T, 3).
    `matrices` (N, 3, 3) holds each J, and `directions` (V, 3) each v.
    """
    out = np.empty((*coefficients.shape[:2], len(directions)), np.float32)
    inputs = (np.ascontiguousarray(a, np.float32) for a in (coefficients, matrices, directions))
    in_ranges(_evaluate, len(out), *inputs, np.ascontiguousarray(powers), out)
    return out


@compiled
def _evaluate(
    start: int,
    stop: int,
    coefficients: Array,
    matrices: Array,
    directions: Array,
    powers: Array,
    out: Array,
) -> None:
    """Fill the rows of `out` from `start` to `stop`, as `evaluate` describes."""
    table = np.ones((3, powers.max() + 1))  # [a, p] is component a of J v / |J v|, to the power p
    monomials = np.empty(len(powers))
    for n in range(start, stop):
        m = matrices[n]
        for v in range(len(directions)):
            vx, vy, vz = directions[v, 0], directions[v, 1], directions[v, 2]
            for a in range(3):
                table[a, 1] = m[a, 0] * vx + m[a, 1] * vy + m[a, 2] * vz
            scale = (table[0, 1] ** 2 + table[1, 1] ** 2 + table[2, 1] ** 2 + 1e-24) ** -0.5
            for a in range(3):
                table[a, 1] *= scale
                for p in range(2, table.shape[1]):
                    table[a, p] = table[a, p - 1] * table[a, 1]
            for t in range(len(powers)):
                x, y, z = powers[t, 0], powers[t, 1], powers[t, 2]
                monomials[t] = table[0, x] * table[1, y] * table[2, z]
            for b in range(coefficients.shape[1]):
                total = 0.0
                for t in range(len(powers)):
                    total += coefficients[n, b, t] * monomials[t]
                out[n, b, v] = total


def turn(coefficients: Array, matrices: Array) -> Array:
    """Return the harmonics of f(J v / |J v|), given those (N, B, 15) of f and each J (N, 3, 3).

    They are fitted to the values in 24 directions. `sphere.reorientation_matrices` gives this map
    as a matrix.
    """
    directions = sphere.even_directions(24)
    values = evaluate(coefficients @ sphere.to_quartic().T, sphere.POWERS, matrices, directions)
    return values @ np.linalg.pinv(sphere.harmonics(directions)).T.astype(np.float32)


def _map_into_mask(mask: Image, warp: Warp, grid: Grid, rigid: bool) -> tuple[Array, Array, Array]:
    """Find the N voxels of `grid` that a warp takes into a mask of the moving space.

    Return their mask (X, Y, Z), their moving points (N, 3) and the warp's Jacobians (N, 3, 3). With
    `rigid`, each Jacobian is reduced to the rotation of its polar decomposition.
    """
    points = grid.points()
    targets = warp(points)
    inside = mask.grid.contains(targets)
    inside[inside.copy()] = mask.linear(targets[inside]) >= 0.5
    jacobians = warp.jacobian(points[inside])
    return inside, targets[inside], axes.nearest_rotation(jacobians) if rigid else jacobians


def pull(profiles: Image, mask: Image, warp: Warp, grid: Grid, rigid: bool) -> Image:
    """Resample harmonics (X, Y, Z, B, 15) from a warp's moving space onto a fixed `grid`.

    Each profile is reoriented by the Jacobian, or with `rigid` by its rotation. Voxels that map
    outside `mask` are zero.
    """
    inside, targets, matrices = _map_into_mask(mask, warp, grid, rigid)
    data = np.zeros((*grid.shape, *profiles.data.shape[3:]), np.float32)
    interpolator = Channels.of(profiles.extended(mask.data), sharp=True)
    data[inside] = turn(interpolator(targets)[..., :15], matrices)
    return Image(data, grid.affine)


def pull_series(series: Series, warp: Warp, rigid: bool) -> Series:
    """Resample a series onto a warp's grid, reorienting the signal and keeping the gradient table.

    Each shell is fitted with a polynomial in the direction. The signal then changes by as much as
    that polynomial does when it is reoriented by the Jacobian, or with `rigid` by its rotation.
    """
    mask = Image(series.mask, series.affine)
    inside, targets, matrices = _map_into_mask(mask, warp, warp.grid, rigid)
    extended = Image(series.signal, series.affine).extended(series.mask).data
    values = np.empty((len(targets), len(series.b_values)), np.float32)
    for start in range(0, len(series.b_values), lanes.WIDTH):
        volumes = extended[..., None, start : start + lanes.WIDTH]
        sampled = Channels.of(Image(volumes, series.affine), sharp=True)(targets)
        values[:, start : start + lanes.WIDTH] = sampled[:, 0, : volumes.shape[-1]]
    for shell in shells(series.b_values):
        directions = series.directions[shell]
        powers, fitter = _polynomial_fit(directions)
        coefficients = (values[:, shell] @ fitter.T)[:, None]
        # The fit's residual is kept, so that a warp that turns nothing changes nothing.
        fitted = coefficients[:, 0] @ np.prod(directions[:, None] ** powers, axis=-1).T
        values[:, shell] += evaluate(coefficients, powers, matrices, directions)[:, 0] - fitted
    signal = np.zeros((*inside.shape, len(series.b_values)), np.float32)
    signal[inside] = values.clip(0)
    directions = series.directions * (series.b_values > B0)[:, None]
    return replace(
        series, signal=signal, affine=warp.grid.affine, directions=directions, mask=inside
    )


def _polynomial_fit(directions: Array) -> tuple[Array, Array]:
    """Return the exponents (T, 3) of a homogeneous polynomial, and the matrix (T, V) that fits it.

    The order is the highest of 4, 6 and 8 whose T terms number at most 3/4 of the distinct
    `directions` (V, 3), or else 2.
    """
    n_directions = count_distinct_axes(directions)
    order = max((n for n in (4, 6, 8) if (n + 1) * (n + 2) <= 1.5 * n_directions), default=2)
    powers = np.array([p for p in product(range(order + 1), repeat=3) if sum(p) == order])
    on_sphere = np.prod(sphere.even_directions(90)[:, None] ** powers, axis=-1)
    # In a basis that is orthonormal over the sphere, small singular values mark the combinations
    # that this shell samples poorly. The pseudoinverse drops them.
    whiten = np.linalg.inv(np.linalg.qr(on_sphere)[1])
    design = np.prod(directions[:, None] ** powers, axis=-1) @ whiten
    return powers, whiten @ np.linalg.pinv(design, 0.1)
