"""Integrate time-varying velocity fields by Euler steps, with the adjoint, and shoot geodesics.

All fields are (X, Y, Z, 3), in voxels of one grid. One particle starts at each node of the grid.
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


def integrate_back(
    velocities: Sequence[Array], path: Sequence[Array], gradient: Array
) -> list[Array]:
    """Return a cost's gradient with respect to each velocity: the adjoint of `integrate`.

    `path` is what `integrate` returned, and `gradient` is with respect to its last displacement.
    """
    gradient = gradient.copy()
    gradients = []
    for t in range(len(velocities) - 1, 0, -1):
        gradients.append(push(gradient, path[t - 1]) / len(velocities))
        in_ranges(
            _adjoint_step, len(gradient), velocities[t], path[t - 1], 1 / len(velocities), gradient
        )
    return [gradient / len(velocities), *gradients[::-1]]


@compiled
def _adjoint_step(
    start: int, stop: int, velocity: Array, displacement: Array, dt: float, gradient: Array
) -> None:
    """Take `gradient` g back through one Euler step, in place: g += dt (∇v)ᵀ g.

    The velocity v is differentiated where `displacement` has taken each particle.
    """
    m = np.empty((3, 4))  # ∇v and v
    for i in range(start, stop):
        for j in range(displacement.shape[1]):
            for k in range(displacement.shape[2]):
                u, v, w = gradient[i, j, k, 0], gradient[i, j, k, 1], gradient[i, j, k, 2]
                if u or v or w:
                    x = i + displacement[i, j, k, 0]
                    y = j + displacement[i, j, k, 1]
                    z = k + displacement[i, j, k, 2]
                    vectors.read_slope(velocity, x, y, z, m)
                    for d in range(3):
                        gradient[i, j, k, d] += dt * (u * m[0, d] + v * m[1, d] + w * m[2, d])


def shoot(velocity: Array, momentum: Array, operator: Elastic, steps: int) -> Array:
    """Return the displacement at the end of the geodesic with this initial velocity.

    `momentum` is `operator(velocity)`. It is conserved: under the map φ so far, each particle's
    momentum is Dφ⁻ᵀ times its initial momentum.
    """
    displacement = velocity / steps
    transported = np.empty_like(velocity)
    for _ in range(steps - 1):
        in_ranges(
            _transport_momentum, len(displacement), momentum, displacement, 1 / steps, transported
        )
        displacement = vectors.compose(
            displacement, operator.solve(push(transported, displacement))
        )
    return displacement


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
def _transport_momentum(
    start: int, stop: int, momentum: Array, displacement: Array, dt: float, out: Array
) -> None:
    """Put dt Dφ⁻ᵀ m in `out`, for each particle's momentum m and φ = identity + `displacement`.

    Where φ nearly folds, with a determinant of 0.01 or less, the result is dt m.
    """
    transposed = np.empty((3, 3))
    for i in range(start, stop):
        for j in range(displacement.shape[1]):
            for k in range(displacement.shape[2]):
                jacobian_at(displacement, i, j, k, transposed)
                u, v, w = momentum[i, j, k, 0], momentum[i, j, k, 1], momentum[i, j, k, 2]
                if vectors.determinant(transposed) > 0.01:
                    u, v, w = vectors.solve(transposed, u, v, w)
                out[i, j, k, 0], out[i, j, k, 1], out[i, j, k, 2] = dt * u, dt * v, dt * w


def push(values: Array, displacement: Array) -> Array:
    """Distribute each displaced particle's vector over the eight nodes around it.

    This is the adjoint of trilinear interpolation at the particles.
    """
    out = np.zeros_like(values)
    # How far along x the particles of each plane write.
    reach = np.abs(displacement[..., 0]).max(axis=(1, 2)) + 1
    in_ranges(_push, len(out), values, displacement, reach, out, parts=threads())
    return out


@compiled
def _push(
    start: int, stop: int, values: Array, displacement: Array, reach: Array, out: Array
) -> None:
    """Add the particles' vectors to `out`, as `push` describes.

    Only the planes from `start` to `stop` are written, so that no sum depends on the threads.
    """
    nx, ny, nz = displacement.shape[:3]
    for i in range(nx):
        if not (i + reach[i] >= start and i - reach[i] < stop):
            continue
        for j in range(ny):
            for k in range(nz):
                u, v, w = values[i, j, k, 0], values[i, j, k, 1], values[i, j, k, 2]
                if not (u or v or w):
                    continue
                p0, p1, a, _ = vectors.cell(i + displacement[i, j, k, 0], nx)
                q0, q1, b, _ = vectors.cell(j + displacement[i, j, k, 1], ny)
                r0, r1, c, _ = vectors.cell(k + displacement[i, j, k, 2], nz)
                for p, weight_x in ((p0, 1 - a), (p1, a)):
                    if start <= p < stop:
                        for q, weight_xy in ((q0, weight_x * (1 - b)), (q1, weight_x * b)):
                            for r, weight in ((r0, weight_xy * (1 - c)), (r1, weight_xy * c)):
                                out[p, q, r, 0] += weight * u
                                out[p, q, r, 1] += weight * v
                                out[p, q, r, 2] += weight * w
