"""Reorient profiles by preservation of principal direction.

A shear turns a fibre by more or less than the Jacobian's own rotation, but leaves the shape of its
profile unchanged. So each profile gets the rotation that takes its first principal direction where
the Jacobian does, and likewise the plane of the first two (Alexander et al. 2001, IEEE Trans Med
Imaging 20:1131).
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
    """Fibres hold the principal directions of N profiles, as the rows of `frames` (N, 3, 3).

    Each frame is right-handed, and its rows are e₁, e₂ and e₁ × e₂.
    """

    frames: Array

    @classmethod
    def of(cls, harmonics: Array) -> "Fibres":
        """Return the principal directions of harmonics (N, 15), from their part of order 2.

        The profiles must be highest along the fibres, as ODFs are.
        """
        directions = sphere.even_directions(60)
        second_order = sphere.harmonics(directions) * (sphere.ORDERS == 2)
        tensors = axes.unpack(harmonics @ (second_order.T @ axes.dyad(directions)))
        _, second, first = np.moveaxis(np.linalg.eigh(tensors)[1], -1, 0)
        return cls(np.stack([first, second, np.cross(first, second)], axis=1).astype(np.float32))

    def turning(self, cost: Cost) -> Cost:
        """Return a cost that calls `cost` with the fibres' rotations in place of the Jacobians.

        Both take a map's local form, which `matching` describes.
        """

        def reoriented_cost(local: Array) -> tuple[float, Array]:
            rotated = local.copy()
            in_ranges(_replace_by_rotations, len(self.frames), self.frames, rotated)
            value, gradient = cost(rotated)
            in_ranges(_chain_to_jacobians, len(self.frames), self.frames, local, rotated, gradient)
            return value, gradient

        return reoriented_cost


@inlined
def _dot(a: _Vector, b: _Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _combine(p: float, a: _Vector, q: float, b: _Vector) -> _Vector:
    """Return the linear combination p a + q b of two vectors."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inlined
def _column(local: Array, b: int, n: int) -> _Vector:
    """Return column `b` of the local form at point `n`, in double precision."""
    return np.float64(local[0, b, n]), np.float64(local[1, b, n]), np.float64(local[2, b, n])


@inlined
def _mapped_direction(frames: Array, local: Array, n: int, row: int) -> _Vector:
    """Return J e at point `n`, where J is the Jacobian and e is one row of the frame."""
    partial = _combine(
        frames[n, row, 0], _column(local, 0, n), frames[n, row, 1], _column(local, 1, n)
    )
    return _combine(1.0, partial, frames[n, row, 2], _column(local, 2, n))


@inlined
def _mapped_frame(
    frames: Array, local: Array, n: int
) -> tuple[_Vector, _Vector, float, float, float]:
    """Return u = J e₁ and v = J e₂ at point `n`, made orthonormal by Gram–Schmidt.

    Also return the factor that normalised each, and the shear: the part of J e₂ along the unit u.
    """
    u, v = _mapped_direction(frames, local, n, 0), _mapped_direction(frames, local, n, 1)
    u_scale = 1 / np.sqrt(_dot(u, u) + 1e-9)
    u = _combine(u_scale, u, 0.0, u)
    shear = _dot(u, v)
    v = _combine(1.0, v, -shear, u)
    v_scale = 1 / np.sqrt(_dot(v, v) + 1e-9)
    return u, _combine(v_scale, v, 0.0, v), u_scale, v_scale, shear


@compiled
def _replace_by_rotations(start: int, stop: int, frames: Array, local: Array) -> None:
    """Overwrite each Jacobian in `local` with the rotation that takes e₁ to u and e₂ to v."""
    for n in range(start, stop):
        u, v, _, _, _ = _mapped_frame(frames, local, n)
        w = _cross(u, v)
        for b in range(3):
            partial = _combine(frames[n, 0, b], u, frames[n, 1, b], v)
            local[0, b, n], local[1, b, n], local[2, b, n] = _combine(
                1.0, partial, frames[n, 2, b], w
            )


@compiled
def _chain_to_jacobians(
    start: int, stop: int, frames: Array, local: Array, rotated: Array, gradient: Array
) -> None:
    """Convert a `gradient` with respect to the rotations into one for the Jacobians, in place."""
    for n in range(start, stop):
        torque = (0.0, 0.0, 0.0)
        for b in range(3):
            torque = _combine(
                1.0, torque, 1.0, _cross(_column(rotated, b, n), _column(gradient, b, n))
            )
        u, v, u_scale, v_scale, shear = _mapped_frame(frames, local, n)
        w, twist = _cross(u, v), _dot(torque, u) * v_scale
        swing = _combine(u_scale, _cross(torque, u), -twist * shear * u_scale, w)
        for b in range(3):
            gradient[0, b, n], gradient[1, b, n], gradient[2, b, n] = _combine(
                frames[n, 0, b], swing, twist * frames[n, 1, b], w
            )
