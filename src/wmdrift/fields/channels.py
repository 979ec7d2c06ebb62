"""Images of many channels, read through a cubic B-spline sixteen channels at a time.

Unless it is prefiltered, the spline also smooths: it is near a Gaussian of 0.6 voxels.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.parallel import compiled, in_ranges, inlined, threads
from wmdrift.fields import lanes
from wmdrift.fields.separable import across, smoothing_matrices

_PAD = 3


@dataclass(frozen=True, eq=False)
class Channels:
    """`table` has a row for each voxel of a padded grid of `shape`, and `to_voxel` leads there.

    Beyond the image, its edge values continue.
    """

    table: Array
    shape: tuple[int, ...]
    to_voxel: Array

    @classmethod
    def of(cls, image: Image, sigma: float = 0.0, sharp: float = 0.0) -> "Channels":
        """Take an image (X, Y, Z, B, C), C up to 16, and blur it by a further `sigma` mm.

        `sharp` undoes that share of the spline's smoothing; at 1, it passes through the voxels.
        """
        data = image.data.astype(np.float32, copy=False)
        blurs = smoothing_matrices(data.shape[:3], sigma / image.grid.voxel_size)
        filters = (prefilter(len(blur), sharp) @ blur for blur in blurs)
        padded = across(data, [np.pad(m, [(_PAD, _PAD), (0, 0)], "edge") for m in filters])
        data = np.zeros((*padded.shape[:4], lanes.WIDTH), np.float32)
        data[..., : padded.shape[4]] = padded
        to_voxel = np.linalg.inv(image.affine)
        to_voxel[:3, 3] += _PAD
        table = np.ascontiguousarray(data.reshape(np.prod(data.shape[:3]), -1))
        return cls(table, data.shape[:3], to_voxel)

    @property
    def parts(self) -> tuple[Array, tuple[int, ...], Array]:
        """The form in which compiled functions take it."""
        return self.table, self.shape, self.to_voxel

    def __call__(self, points: Array) -> Array:
        """Return the values (N, B, 16) at world points (N, 3)."""
        out = np.empty((len(points), self.table.shape[1]), np.float32)
        in_ranges(_sample, len(points), self.parts, np.ascontiguousarray(points, float), out)
        return out.reshape(len(points), self.table.shape[1] // lanes.WIDTH, lanes.WIDTH)

    def with_slopes(self, points: Array) -> tuple[Array, Array]:
        """Return the first sixteen channels (N, 16), and their derivatives (N, 3, 16) per mm."""
        out = np.empty((len(points), 4 * lanes.WIDTH), np.float32)
        in_ranges(_slopes, len(points), self.parts, np.ascontiguousarray(points, float), out)
        return out[:, : lanes.WIDTH], out[:, lanes.WIDTH :].reshape(-1, 3, lanes.WIDTH)

    def spread(self, points: Array, values: Array) -> Array:
        """Return the adjoint of reading an image of one block: values (N, 16) onto its voxels."""
        out = np.zeros_like(self.table)
        given = np.ascontiguousarray(points, float), np.ascontiguousarray(values, np.float32)
        in_ranges(_spread, self.shape[0], (out, *self.parts[1:]), *given, parts=threads())
        sums = out.reshape(*self.shape, -1)
        for axis in range(3):
            sums = sums.swapaxes(0, axis)
            sums[_PAD] += sums[:_PAD].sum(axis=0)
            sums[-_PAD - 1] += sums[-_PAD:].sum(axis=0)
            sums = sums[_PAD:-_PAD].swapaxes(0, axis)
        return sums


@inlined
def _basis(x: float, size: int, out: Array, axis: int) -> int:
    held = min(max(x, _PAD - 1.0), size - _PAD + 0.0)
    if held != held:
        held = _PAD
    low = int(held)
    t = held - low
    s = 1 - t
    out[axis, 0], out[axis, 1] = s * s * s / 6, 2 / 3 - t * t * (1 - t / 2)
    out[axis, 2], out[axis, 3] = 2 / 3 - s * s * (1 - s / 2), t * t * t / 6
    out[axis, 4], out[axis, 5] = -s * s / 2, t * (1.5 * t - 2)
    out[axis, 6], out[axis, 7] = s * (2 - 1.5 * s), t * t / 2
    return low - 1


@inlined
def locate(parts: Any, x: float, y: float, z: float, weights: Array) -> int:
    """Fill float32 `weights` (3, 8) for a world point, and return the first row that it reads."""
    _, shape, m = parts
    i = _basis(m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3], shape[0], weights, 0)
    j = _basis(m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3], shape[1], weights, 1)
    k = _basis(m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3], shape[2], weights, 2)
    return (i * shape[1] + j) * shape[2] + k


@inlined
def read(parts: Any, first: int, weights: Array, column: int) -> Any:
    """Return sixteen channels from `column`, and their derivatives along the three voxel axes."""
    table, shape, _ = parts
    value = dx = dy = dz = lanes.spread(0)
    for i in range(4):
        plane = plane_y = plane_z = lanes.spread(0)
        for j in range(4):
            row = first + (i * shape[1] + j) * shape[2]
            line = line_z = lanes.spread(0)
            for k in range(4):
                node = lanes.load(table, row + k, column)
                line += node * weights[2, k]
                line_z += node * weights[2, 4 + k]
            plane += line * weights[1, j]
            plane_y += line * weights[1, 4 + j]
            plane_z += line_z * weights[1, j]
        value += plane * weights[0, i]
        dx += plane * weights[0, 4 + i]
        dy += plane_y * weights[0, i]
        dz += plane_z * weights[0, i]
    return value, dx, dy, dz


@inlined
def to_world(parts: Any, dx: float, dy: float, dz: float, out: Array, n: int) -> None:
    """Put a derivative along the voxel axes in `out[:, 3, n]`, as one along the world's."""
    m = parts[2]
    for a in range(3):
        out[a, 3, n] = dx * m[0, a] + dy * m[1, a] + dz * m[2, a]


@compiled
def _sample(start: int, stop: int, parts: Any, points: Array, out: Array) -> None:
    weights = np.empty((3, 8), np.float32)
    for n in range(start, stop):
        first = locate(parts, points[n, 0], points[n, 1], points[n, 2], weights)
        for column in range(0, out.shape[1], lanes.WIDTH):
            lanes.store(out, n, column, read(parts, first, weights, column)[0])


@inlined
def read_world(parts: Any, x: float, y: float, z: float, weights: Array) -> Any:
    """Return the first sixteen channels at a world point, and their derivatives per mm."""
    value, dx, dy, dz = read(parts, locate(parts, x, y, z, weights), weights, 0)
    m = parts[2]
    return (
        value,
        dx * m[0, 0] + dy * m[1, 0] + dz * m[2, 0],
        dx * m[0, 1] + dy * m[1, 1] + dz * m[2, 1],
        dx * m[0, 2] + dy * m[1, 2] + dz * m[2, 2],
    )


@compiled
def _slopes(start: int, stop: int, parts: Any, points: Array, out: Array) -> None:
    weights = np.empty((3, 8), np.float32)
    for n in range(start, stop):
        found = read_world(parts, points[n, 0], points[n, 1], points[n, 2], weights)
        for column, values in enumerate(found):
            lanes.store(out, n, column * lanes.WIDTH, values)


@compiled
def _spread(start: int, stop: int, parts: Any, points: Array, values: Array) -> None:
    """Write only the planes from `start` to `stop`, so that no sum depends on the threads."""
    table, shape, _ = parts
    weights, plane = np.empty((3, 8), np.float32), shape[1] * shape[2]
    for n in range(len(points)):
        first = locate(parts, points[n, 0], points[n, 1], points[n, 2], weights)
        for i in range(max(start - first // plane, 0), min(stop - first // plane, 4)):
            for j in range(4):
                row = first + (i * shape[1] + j) * shape[2]
                share = lanes.load(values, n, 0) * (weights[0, i] * weights[1, j])
                for k in range(4):
                    total = lanes.load(table, row + k, 0) + share * weights[2, k]
                    lanes.store(table, row + k, 0, total)


def prefilter(size: int, share: float = 1.0) -> Array:
    """Return the matrix that turns values on a line into the coefficients of their spline."""
    beside = np.eye(size, k=1) + np.eye(size, k=-1)
    blur = share / 6 * (beside - np.diag(beside.sum(axis=1)))
    inverse = np.linalg.inv(np.eye(size) + blur)
    return np.where(np.abs(inverse) > 1e-9, inverse, 0).astype(np.float32)  # subnormals are slow


def cubic_matrix(places: Array, size: int, slope: bool = False) -> Array:
    """Return the cubic B-splines (N, size) of unit spacing at `places` (N,), or their slopes."""
    gap = places[:, None] - np.arange(size)
    outer, inner = np.maximum(2 - np.abs(gap), 0), np.maximum(1 - np.abs(gap), 0)
    values = (
        np.sign(gap) * (4 * inner**2 - outer**2) / 2 if slope else (outer**3 - 4 * inner**3) / 6
    )
    return values.astype(np.float32)
