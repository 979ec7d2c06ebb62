"""Turning profiles as their fibres turn (Alexander et al. 2001, IEEE Trans Med Imaging 20:1131).

A fibre is a curve, so a shear turns it by more or less than the Jacobian's own rotation, and
leaves its profile's shape as it is. The rotation here takes a profile's first principal direction
where the Jacobian does, and keeps the plane of the first two.
"""

from dataclasses import dataclass

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges, inlined
from wmdrift.fields import sphere
from wmdrift.fields.matching import Cost

_Vector = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Fibres:
    """The rows of `frames` (N, 3, 3) are the principal directions of N profiles, right-handed."""

    frames: Array

    @classmethod
    def of(cls, harmonics: Array) -> "Fibres":
        """Take the harmonics (N, 15) of profiles that are highest along the fibres."""
        ways = sphere.spread(60)
        second_order = sphere.harmonics(ways) * (sphere.ORDERS == 2)
        tensors = axes.unpack(harmonics @ (second_order.T @ axes.dyad(ways)))
        _, second, first = np.moveaxis(np.linalg.eigh(tensors)[1], -1, 0)
        return cls(np.stack([first, second, np.cross(first, second)], axis=1).astype(np.float32))

    def turning(self, cost: Cost) -> Cost:
        """Give a cost the fibres' rotations in place of the Jacobians of a map's local form."""

        def turned(local: Array) -> tuple[float, Array]:
            rigid = local.copy()
            in_ranges(_rotations, len(self.frames), self.frames, rigid)
            value, slope = cost(rigid)
            in_ranges(_through, len(self.frames), self.frames, local, rigid, slope)
            return value, slope

        return turned


@inlined
def _dot(a: _Vector, b: _Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _mix(p: float, a: _Vector, q: float, b: _Vector) -> _Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inlined
def _column(local: Array, b: int, n: int) -> _Vector:
    return np.float64(local[0, b, n]), np.float64(local[1, b, n]), np.float64(local[2, b, n])


@inlined
def _carried(frames: Array, local: Array, n: int, row: int) -> _Vector:
    part = _mix(frames[n, row, 0], _column(local, 0, n), frames[n, row, 1], _column(local, 1, n))
    return _mix(1.0, part, frames[n, row, 2], _column(local, 2, n))


@inlined
def _frame(frames: Array, local: Array, n: int) -> tuple[_Vector, _Vector, float, float, float]:
    """Return J e₁ and J e₂ made orthonormal, the reciprocals of their lengths, and their shear."""
    u, v = _carried(frames, local, n, 0), _carried(frames, local, n, 1)
    first = 1 / np.sqrt(_dot(u, u) + 1e-9)
    u = _mix(first, u, 0.0, u)
    shear = _dot(u, v)
    v = _mix(1.0, v, -shear, u)
    second = 1 / np.sqrt(_dot(v, v) + 1e-9)
    return u, _mix(second, v, 0.0, v), first, second, shear


@compiled
def _rotations(start: int, stop: int, frames: Array, local: Array) -> None:
    for n in range(start, stop):
        u, v, _, _, _ = _frame(frames, local, n)
        w = _cross(u, v)
        for b in range(3):
            part = _mix(frames[n, 0, b], u, frames[n, 1, b], v)
            local[0, b, n], local[1, b, n], local[2, b, n] = _mix(1.0, part, frames[n, 2, b], w)


@compiled
def _through(
    start: int, stop: int, frames: Array, local: Array, rigid: Array, slope: Array
) -> None:
    """Turn a derivative with respect to the rotations into one with respect to the Jacobians."""
    for n in range(start, stop):
        torque = (0.0, 0.0, 0.0)
        for b in range(3):
            torque = _mix(1.0, torque, 1.0, _cross(_column(rigid, b, n), _column(slope, b, n)))
        u, v, first, second, shear = _frame(frames, local, n)
        w, twist = _cross(u, v), _dot(torque, u) * second
        swing = _mix(first, _cross(torque, u), -twist * shear * first, w)
        for b in range(3):
            slope[0, b, n], slope[1, b, n], slope[2, b, n] = _mix(
                frames[n, 0, b], swing, twist * frames[n, 1, b], w
            )
