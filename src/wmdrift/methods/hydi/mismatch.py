"""The squared difference of reoriented coefficients (equation 8), and its gradient (11 to 17).

The Wigner matrix is orthogonal, so the fixed scan is turned in place of the moving one. It is
applied through the values of each harmonic series in sixteen directions.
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
    """Compares `moving` with `fixed` at some samples. Without `term_b`, no gradient turns it."""

    def __init__(self, fixed: Channels, moving: Channels, samples: Samples, term_b: bool) -> None:
        own = fixed(samples.points)[..., :15]
        self._quartics = own @ sphere.to_quartic().T.astype(np.float32)
        self._fibres = Fibres.of(-own[:, 0])
        self._moving, self._term_b = moving.parts, term_b
        slopes = fixed.with_slopes(samples.points[::7])[1]
        self.steepness = float(np.mean(slopes**2) * lanes.WIDTH)  # squared, along one axis

    def __call__(self, local: Array, weights: Array, knee: float = 1e30) -> tuple[float, Array]:
        """Return Σ weight ‖residual‖² and its derivative, for a map's local form (3, 4, N).

        Beyond the `knee`, a square counts only by its logarithm, as under Student's t.
        """

        def cost(rigid: Array) -> tuple[float, Array]:
            gradient = np.zeros_like(rigid)
            given = (self._moving, self._quartics, *_tables(), weights, rigid, self._term_b, knee)
            return sum(in_ranges(_mismatch, len(weights), *given, gradient)), gradient

        return self._fibres.turning(cost)(local)


@cache
def _tables() -> tuple[Array, Array]:
    """Return the directions (3, 16), and four stacked maps from the values in them.

    The first gives the harmonics, and the others their rates of change under turns about x, y, z.
    """
    directions = sphere.spread(lanes.WIDTH)
    back, ahead = (
        sphere.turning(Rotation.from_rotvec(s * np.eye(3)).as_matrix()) for s in (-1e-5, 1e-5)
    )
    maps = np.array([np.eye(15), *((back - ahead) / 2e-5)]) @ np.linalg.pinv(
        sphere.harmonics(directions)
    )
    table = np.pad(maps.mT.reshape(-1, 15), [(0, 0), (0, 1)])
    return np.ascontiguousarray(directions.T, np.float32), np.ascontiguousarray(table, np.float32)


@inlined
def _monomials(turn: Array, directions: Array, powers: Array, out: Array) -> None:
    """Put the quartic's fifteen terms at Rᵀ d, for each direction d, in the rows of `out`."""
    for a in range(3):
        along = (
            lanes.load(directions, 0, 0) * turn[0, a] + lanes.load(directions, 1, 0) * turn[1, a]
        )
        along += lanes.load(directions, 2, 0) * turn[2, a]
        power = lanes.spread(1)
        for p in range(5):
            lanes.store(powers, 5 * a + p, 0, power)
            power *= along
    for t in range(15):
        term = lanes.load(powers, _POWERS[t, 0], 0) * lanes.load(powers, 5 + _POWERS[t, 1], 0)
        lanes.store(out, t, 0, term * lanes.load(powers, 10 + _POWERS[t, 2], 0))


@inlined
def _mapped(table: Array, which: int, values: Array) -> Any:
    total = lanes.spread(0)
    for lane in range(lanes.WIDTH):
        total += lanes.load(table, which * lanes.WIDTH + lane, 0) * values[0, lane]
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
    spline, values = np.empty((3, 8), np.float32), np.empty((1, lanes.WIDTH), np.float32)
    powers, terms = np.empty((15, lanes.WIDTH), np.float32), np.empty((15, lanes.WIDTH), np.float32)
    turn, energy = np.empty((3, 3), np.float32), 0.0
    for n in range(start, stop):
        if weights[n] == 0:
            continue
        for a in range(3):
            for b in range(3):
                turn[a, b] = local[a, b, n]
        _monomials(turn, directions, powers, terms)
        first = channels.locate(moving, local[0, 3, n], local[1, 3, n], local[2, 3, n], spline)
        square = fx = fy = fz = tx = ty = tz = lanes.spread(0)
        for block in range(quartics.shape[1]):
            seen = lanes.spread(0)
            for t in range(15):
                seen += lanes.load(terms, t, 0) * quartics[n, block, t]
            lanes.store(values, 0, 0, seen)
            value, dx, dy, dz = channels.read(moving, first, spline, block * lanes.WIDTH)
            residual = value - _mapped(table, 0, values)
            square += residual * residual
            fx, fy, fz = fx + residual * dx, fy + residual * dy, fz + residual * dz
            if term_b:
                tx += residual * _mapped(table, 1, values)
                ty += residual * _mapped(table, 2, values)
                tz += residual * _mapped(table, 3, values)
        excess = np.float64(lanes.total(square)) / knee
        energy += weights[n] * knee * np.log1p(excess)
        w = 2 * weights[n] / (1 + excess)
        channels.to_world(
            moving, w * lanes.total(fx), w * lanes.total(fy), w * lanes.total(fz), out, n
        )
        x, y, z = -w / 2 * lanes.total(tx), -w / 2 * lanes.total(ty), -w / 2 * lanes.total(tz)
        for b in range(3):  # the derivative that has this torque
            out[0, b, n] = y * turn[2, b] - z * turn[1, b]
            out[1, b, n] = z * turn[0, b] - x * turn[2, b]
            out[2, b, n] = x * turn[1, b] - y * turn[0, b]
    return energy
