"""The mismatch is the squared difference of reoriented coefficients (equation 8).

Its gradient is that of equations 11 to 17. The Wigner matrix is orthogonal, so the fixed scan is
turned in place of the moving one. The matrix is applied through the values of each harmonic series
in sixteen directions.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges, inlined
from wmdrift.fields import channels, lanes, sphere
from wmdrift.fields.channels import Channels
from wmdrift.fields.fibres import Fibres
from wmdrift.fields.matching import Samples

_POWERS = sphere.POWERS


class Mismatch:
    """Compares `moving` with `fixed` at some samples.

    Without `term_b`, the gradient leaves out the paper's Term B, which is due to reorientation.
    `steepness` is the typical squared gradient of the fixed scan's first 15 coefficients, summed
    over them, along one axis.
    """

    def __init__(self, fixed: Channels, moving: Channels, samples: Samples, term_b: bool) -> None:
        coefficients = fixed(samples.points)[..., :15]
        self._quartics = coefficients @ sphere.to_quartic().T.astype(np.float32)
        self._fibres = Fibres.of(-coefficients[:, 0])
        self._moving = moving.parts
        self._term_b = term_b
        slopes = fixed.with_slopes(samples.points[::7])[1]
        self.steepness = float(np.mean(slopes**2) * lanes.WIDTH)

    def __call__(self, local: Array, weights: Array, knee: float = 1e30) -> tuple[float, Array]:
        """Return Σ weight ‖residual‖² and its derivative, for a map's local form (3, 4, N).

        Above the `knee`, a squared residual counts only by its logarithm, as under Student's t.
        """

        def cost(rigid: Array) -> tuple[float, Array]:
            gradient = np.zeros_like(rigid)
            scans = self._moving, self._quartics
            arguments = (*scans, *_tables(), weights, rigid, self._term_b, knee)
            return sum(in_ranges(_mismatch, len(weights), *arguments, gradient)), gradient

        return self._fibres.turning(cost)(local)


@cache
def _tables() -> tuple[Array, Array]:
    """Return the directions (3, 16), and four stacked linear maps of the values in them.

    The first gives the harmonics, and the others their rates of change under turns about x, y, z.
    """
    directions = sphere.even_directions(lanes.WIDTH)
    backward = sphere.reorientation_matrices(Rotation.from_rotvec(-1e-5 * np.eye(3)).as_matrix())
    forward = sphere.reorientation_matrices(Rotation.from_rotvec(1e-5 * np.eye(3)).as_matrix())
    rates = (backward - forward) / 2e-5
    maps = np.array([np.eye(15), *rates]) @ np.linalg.pinv(sphere.harmonics(directions))
    table = np.pad(maps.mT.reshape(-1, 15), [(0, 0), (0, 1)])
    return np.ascontiguousarray(directions.T, np.float32), np.ascontiguousarray(table, np.float32)


@inlined
def _monomials(rotation: Array, directions: Array, powers: Array, out: Array) -> None:
    """Put the quartic's fifteen terms at Rᵀ d, for each direction d, in the rows of `out`."""
    for a in range(3):
        component = (
            lanes.load(directions, 0, 0) * rotation[0, a]
            + lanes.load(directions, 1, 0) * rotation[1, a]
        )
        component += lanes.load(directions, 2, 0) * rotation[2, a]
        power = lanes.broadcast(1)
        for p in range(5):
            lanes.store(powers, 5 * a + p, 0, power)
            power *= component
    for t in range(15):
        term = lanes.load(powers, _POWERS[t, 0], 0) * lanes.load(powers, 5 + _POWERS[t, 1], 0)
        lanes.store(out, t, 0, term * lanes.load(powers, 10 + _POWERS[t, 2], 0))


@inlined
def _apply_map(table: Array, index: int, values: Array) -> Any:
    """Return the result of map number `index` of `_tables`, for `values` (1, 16)."""
    total = lanes.broadcast(0)
    for lane in range(lanes.WIDTH):
        total += lanes.load(table, index * lanes.WIDTH + lane, 0) * values[0, lane]
    return total


@compiled
def _mismatch(
    start: int,
    stop: int,
    moving: Any,
    quartics: Array,
    directions: Array,
    table: Array,
    weights: Array,
    local: Array,
    term_b: bool,
    knee: float,
    out: Array,
) -> float:
    """Return the mismatch of a range of samples, and put its derivative in `out` (3, 4, N).

    `local` holds each sample's rotation and moving point, and `quartics` (N, B, 15) the fixed scan.
    fx, fy and fz sum the derivative along the voxel axes, and tx, ty and tz that under rotations.
    """
    spline = np.empty((3, 8), np.float32)
    values = np.empty((1, lanes.WIDTH), np.float32)
    powers, terms = np.empty((15, lanes.WIDTH), np.float32), np.empty((15, lanes.WIDTH), np.float32)
    rotation = np.empty((3, 3), np.float32)
    energy = 0.0
    for n in range(start, stop):
        if weights[n] == 0:
            continue
        for a in range(3):
            for b in range(3):
                rotation[a, b] = local[a, b, n]
        _monomials(rotation, directions, powers, terms)
        first_row = channels.locate(moving, local[0, 3, n], local[1, 3, n], local[2, 3, n], spline)
        square = fx = fy = fz = tx = ty = tz = lanes.broadcast(0)
        for block in range(quartics.shape[1]):
            fixed_values = lanes.broadcast(0)
            for t in range(15):
                fixed_values += lanes.load(terms, t, 0) * quartics[n, block, t]
            lanes.store(values, 0, 0, fixed_values)
            value, dx, dy, dz = channels.read(moving, first_row, spline, block * lanes.WIDTH)
            residual = value - _apply_map(table, 0, values)
            square += residual * residual
            fx, fy, fz = fx + residual * dx, fy + residual * dy, fz + residual * dz
            if term_b:
                tx += residual * _apply_map(table, 1, values)
                ty += residual * _apply_map(table, 2, values)
                tz += residual * _apply_map(table, 3, values)
        ratio = np.float64(lanes.total(square)) / knee
        energy += weights[n] * knee * np.log1p(ratio)
        w = 2 * weights[n] / (1 + ratio)
        channels.to_world(
            moving, w * lanes.total(fx), w * lanes.total(fy), w * lanes.total(fz), out, n
        )
        x, y, z = -w / 2 * lanes.total(tx), -w / 2 * lanes.total(ty), -w / 2 * lanes.total(tz)
        for b in range(3):  # the derivative that has this torque
            out[0, b, n] = y * rotation[2, b] - z * rotation[1, b]
            out[1, b, n] = z * rotation[0, b] - x * rotation[2, b]
            out[2, b, n] = x * rotation[1, b] - y * rotation[0, b]
    return energy
