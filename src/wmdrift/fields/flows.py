"""Flows of time-varying velocity fields: Euler steps, their adjoint, and geodesic shooting.

All fields are (X, Y, Z, 3), in voxels of one grid. Each node is a particle.
"""

from collections.abc import Sequence

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges, inlined, threads
from wmdrift.fields import vectors
from wmdrift.fields.priors import Elastic


def integrate(velocities: Sequence[Array]) -> list[Array]:
    """Return the displacement after each Euler step through T velocities, over unit time."""
    path = [velocities[0] / len(velocities)]
    for velocity in velocities[1:]:
        path.append(vectors.compose(path[-1], velocity / len(velocities)))
    return path


def integrate_back(velocities: Sequence[Array], path: Sequence[Array], slope: Array) -> list[Array]:
    """Turn a derivative with respect to the last of `path` into one for each velocity."""
    slope, slopes = slope.copy(), []
    for t in range(len(velocities) - 1, 0, -1):
        slopes.append(push(slope, path[t - 1]) / len(velocities))
        in_ranges(_retreat, len(slope), velocities[t], path[t - 1], 1 / len(velocities), slope)
    return [slope / len(velocities), *slopes[::-1]]


@compiled
def _retreat(start: int, stop: int, velocity: Array, at: Array, time: float, slope: Array) -> None:
    m = np.empty((3, 4))
    for i in range(start, stop):
        for j in range(at.shape[1]):
            for k in range(at.shape[2]):
                u, v, w = slope[i, j, k, 0], slope[i, j, k, 1], slope[i, j, k, 2]
                if u or v or w:
                    x, y, z = i + at[i, j, k, 0], j + at[i, j, k, 1], k + at[i, j, k, 2]
                    vectors.read_slope(velocity, x, y, z, m)
                    for d in range(3):
                        slope[i, j, k, d] += time * (u * m[0, d] + v * m[1, d] + w * m[2, d])


def shoot(velocity: Array, momentum: Array, operator: Elastic, steps: int) -> Array:
    """Return the displacement at the end of the geodesic with this initial velocity.

    `momentum` is `operator(velocity)`. It is conserved: a particle carries Dφ⁻ᵀ times its own.
    """
    moved, carried = velocity / steps, np.empty_like(velocity)
    for _ in range(steps - 1):
        in_ranges(_carry, len(moved), momentum, moved, 1 / steps, carried)
        moved = vectors.compose(moved, operator.solve(push(carried, moved)))
    return moved


@inlined
def jacobian_at(field: Array, i: int, j: int, k: int, out: Array) -> None:
    """Put the transpose of I + ∇field in `out` (3, 3), by central differences."""
    i0, j0, k0 = max(i - 1, 0), max(j - 1, 0), max(k - 1, 0)
    i1, j1 = min(i + 1, field.shape[0] - 1), min(j + 1, field.shape[1] - 1)
    k1 = min(k + 1, field.shape[2] - 1)
    for d in range(3):
        out[0, d] = 0.5 * (field[i1, j, k, d] - field[i0, j, k, d])
        out[1, d] = 0.5 * (field[i, j1, k, d] - field[i, j0, k, d])
        out[2, d] = 0.5 * (field[i, j, k1, d] - field[i, j, k0, d])
        out[d, d] += 1


@compiled
def _carry(start: int, stop: int, momentum: Array, at: Array, time: float, out: Array) -> None:
    m = np.empty((3, 3))
    for i in range(start, stop):
        for j in range(at.shape[1]):
            for k in range(at.shape[2]):
                jacobian_at(at, i, j, k, m)
                u, v, w = momentum[i, j, k, 0], momentum[i, j, k, 1], momentum[i, j, k, 2]
                if vectors.determinant(m) > 0.01:
                    u, v, w = vectors.solve(m, u, v, w)
                out[i, j, k, 0], out[i, j, k, 1], out[i, j, k, 2] = time * u, time * v, time * w


def push(values: Array, at: Array) -> Array:
    """Spread each particle's vector over the nodes around it: the adjoint of reading there."""
    out, reach = np.zeros_like(values), np.abs(at[..., 0]).max(axis=(1, 2)) + 1
    in_ranges(_push, len(out), values, at, reach, out, parts=threads())
    return out


@compiled
def _push(start: int, stop: int, values: Array, at: Array, reach: Array, out: Array) -> None:
    """Write only the planes from `start` to `stop`, so that no sum depends on the threads."""
    nx, ny, nz = at.shape[:3]
    for i in range(nx):
        if not (i + reach[i] >= start and i - reach[i] < stop):
            continue
        for j in range(ny):
            for k in range(nz):
                u, v, w = values[i, j, k, 0], values[i, j, k, 1], values[i, j, k, 2]
                if not (u or v or w):
                    continue
                p0, p1, a, _ = vectors.cell(i + at[i, j, k, 0], nx)
                q0, q1, b, _ = vectors.cell(j + at[i, j, k, 1], ny)
                r0, r1, c, _ = vectors.cell(k + at[i, j, k, 2], nz)
                for p, along in ((p0, 1 - a), (p1, a)):
                    if start <= p < stop:
                        for q, share in ((q0, along * (1 - b)), (q1, along * b)):
                            for r, part in ((r0, share * (1 - c)), (r1, share * c)):
                                out[p, q, r, 0] += part * u
                                out[p, q, r, 1] += part * v
                                out[p, q, r, 2] += part * w
