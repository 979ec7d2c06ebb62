"""Moving images of directional profiles through a warp, so that the profiles turn with it."""

from dataclasses import replace
from itertools import product

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.parallel import compiled, in_ranges
from wmdrift.core.series import B0, Series, distinct, shells
from wmdrift.core.warp import Warp
from wmdrift.fields import lanes, sphere
from wmdrift.fields.channels import Channels


def evaluate(terms: Array, powers: Array, matrices: Array, directions: Array) -> Array:
    """Return polynomials (N, B, T) in `powers` (T, 3) at J v / |J v|, as (N, B, V).

    `matrices` (N, 3, 3) holds each J, and `directions` (V, 3) each v.
    """
    out = np.empty((*terms.shape[:2], len(directions)), np.float32)
    given = (np.ascontiguousarray(a, np.float32) for a in (terms, matrices, directions))
    in_ranges(_evaluate, len(out), *given, np.ascontiguousarray(powers), out)
    return out


@compiled
def _evaluate(
    start: int, stop: int, terms: Array, matrices: Array, given: Array, powers: Array, out: Array
) -> None:
    table, products = np.ones((3, powers.max() + 1)), np.empty(len(powers))
    for n in range(start, stop):
        m = matrices[n]
        for v in range(len(given)):
            for a in range(3):
                table[a, 1] = m[a, 0] * given[v, 0] + m[a, 1] * given[v, 1] + m[a, 2] * given[v, 2]
            scale = (table[0, 1] ** 2 + table[1, 1] ** 2 + table[2, 1] ** 2 + 1e-24) ** -0.5
            for a in range(3):
                table[a, 1] *= scale
                for p in range(2, table.shape[1]):
                    table[a, p] = table[a, p - 1] * table[a, 1]
            for t in range(len(powers)):
                x, y, z = powers[t, 0], powers[t, 1], powers[t, 2]
                products[t] = table[0, x] * table[1, y] * table[2, z]
            for b in range(terms.shape[1]):
                total = 0.0
                for t in range(len(powers)):
                    total += terms[n, b, t] * products[t]
                out[n, b, v] = total


def turn(coefficients: Array, matrices: Array) -> Array:
    """Apply `sphere.turning` for each of matrices (N, 3, 3) to harmonics (N, B, 15)."""
    directions = sphere.spread(24)
    values = evaluate(coefficients @ sphere.to_quartic().T, sphere.POWERS, matrices, directions)
    return values @ np.linalg.pinv(sphere.harmonics(directions)).T.astype(np.float32)


def arrivals(mask: Image, warp: Warp, grid: Grid, rigid: bool) -> tuple[Array, Array, Array]:
    """Return the voxels of `grid` that a warp takes into a mask, where to, and the Jacobians.

    With `rigid`, each Jacobian is reduced to the rotation of its polar decomposition.
    """
    points = grid.points()
    targets = warp(points)
    inside = mask.grid.contains(targets)
    inside[inside.copy()] = mask.linear(targets[inside]) >= 0.5
    jacobians = warp.jacobian(points[inside])
    return inside, targets[inside], axes.nearest_rotation(jacobians) if rigid else jacobians


def pull(profiles: Image, mask: Image, warp: Warp, grid: Grid, rigid: bool) -> Image:
    """Bring harmonics (X, Y, Z, B, 15) from a warp's moving space to a grid in its fixed one."""
    inside, targets, matrices = arrivals(mask, warp, grid, rigid)
    data = np.zeros((*grid.shape, *profiles.data.shape[3:]), np.float32)
    read = Channels.of(profiles.extended(mask.data), sharp=True)
    data[inside] = turn(read(targets)[..., :15], matrices)
    return Image(data, grid.affine)


def pull_series(series: Series, warp: Warp, rigid: bool) -> Series:
    """Bring a series onto a warp's grid. Its gradient table stays, and its profiles turn."""
    inside, targets, matrices = arrivals(Image(series.mask, series.affine), warp, warp.grid, rigid)
    whole = Image(series.signal, series.affine).extended(series.mask).data
    values = np.empty((len(targets), len(series.values)), np.float32)
    for start in range(0, len(series.values), lanes.WIDTH):
        part = whole[..., None, start : start + lanes.WIDTH]
        read = Channels.of(Image(part, series.affine), sharp=True)(targets)
        values[:, start : start + lanes.WIDTH] = read[:, 0, : part.shape[-1]]
    for shell in shells(series.values):
        directions = series.directions[shell]
        powers, fitter = _polynomial_fit(directions)
        terms = (values[:, shell] @ fitter.T)[:, None]
        # What the fit misses stays as it is, so that a warp that turns nothing changes nothing.
        still = terms[:, 0] @ np.prod(directions[:, None] ** powers, axis=-1).T
        values[:, shell] += evaluate(terms, powers, matrices, directions)[:, 0] - still
    signal = np.zeros((*inside.shape, len(series.values)), np.float32)
    signal[inside] = values.clip(0)
    directions = series.directions * (series.values > B0)[:, None]
    return replace(
        series, signal=signal, affine=warp.grid.affine, directions=directions, mask=inside
    )


def _polynomial_fit(directions: Array) -> tuple[Array, Array]:
    """Return the powers (T, 3) of the highest order that a shell supports, and a fit (T, V)."""
    order = max(
        n for n in (2, 4, 6, 8) if n == 2 or (n + 1) * (n + 2) <= 1.5 * distinct(directions)
    )
    powers = np.array([p for p in product(range(order + 1), repeat=3) if sum(p) == order])
    even = np.prod(sphere.spread(90)[:, None] ** powers, axis=-1)
    whiten = np.linalg.inv(np.linalg.qr(even)[1])  # so that weak directions of the fit are known
    design = np.prod(directions[:, None] ** powers, axis=-1) @ whiten
    return powers, whiten @ np.linalg.pinv(design, 0.1)
