"""The diffeomorphic part of the map: Gauss-Newton steps on an initial velocity (Appendix B).

Velocities and displacements (X, Y, Z, 3) are in voxels of an isotropic grid around the scan.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.parallel import compiled, in_ranges
from wmdrift.core.warp import Warp
from wmdrift.fields import flows, vectors
from wmdrift.fields.matching import Samples
from wmdrift.fields.priors import Elastic
from wmdrift.fields.separable import across, linear_matrix
from wmdrift.methods.tissue.matching import SYMMETRIC, Match, Matcher

# Absolute, membrane, bending, shear and divergence energy at each sample. With less bending, a warp
# stretches the template across each edge of tissue, to make it as sharp as the scan.
_ENERGY = np.array([4e-4, 2.5e-4, 0.45, 0.025, 0.17])
_STEPS = 4  # of the geodesic
_SWEEPS = 10  # of conjugate gradients
SQUEEZE = 12.0  # the most that a cell's volume may change, either way


@dataclass(frozen=True, eq=False)
class Geodesic:
    velocity: Array
    displacement: Array
    energy: float  # ½ ‖L u‖²


@dataclass(frozen=True, eq=False)
class Space:
    """The grid of a scan's velocities, whose axes are those of its samples."""

    samples: Samples
    grid: Grid
    operator: Elastic
    to_samples: list[Array]
    nodes: Array | None  # the samples' flat indices in `grid`, if each lies on a node

    @classmethod
    def on(cls, samples: Samples, step: float, weight: float) -> "Space":
        own, size = samples.grid, samples.grid.voxel_size
        reach = (np.array(own.shape) - 1) * size / step
        shape = tuple(fft.next_fast_len(int(np.ceil(n)) + 3, real=True) for n in reach)
        affine = own.affine * [*step / size, 1]
        affine[:3, 3] -= affine[:3, :3] @ ((np.array(shape) - 1 - reach) // 2)
        grid = Grid(shape, affine)
        operator = Elastic.on(shape, step, weight * _ENERGY / size.prod())
        between, nodes = _between(grid, own), None
        if all(matrix.max(axis=1).min() > 0.999 for matrix in between):
            nearest = np.ix_(*(matrix.argmax(axis=1) for matrix in between))
            nodes = np.ravel_multi_index(nearest, shape).ravel()[samples.flat]
        return cls(samples, grid, operator, between, nodes)

    def shot(self, velocity: Array) -> Geodesic:
        """Cells that Euler steps would crush are eased; a flow that is past that costs ∞."""
        momentum = self.operator(velocity)
        energy = float(np.sum(velocity * momentum, dtype=float)) / 2
        if not energy:
            return Geodesic(velocity, velocity, 0.0)
        field = flows.shoot(velocity, momentum, self.operator, _STEPS)
        sound = np.isfinite(field).all() and vectors.relax(field, 1 / SQUEEZE, SQUEEZE)
        return Geodesic(velocity, field, energy if sound else np.inf)

    def still(self) -> Geodesic:
        return self.shot(np.zeros((*self.grid.shape, 3), np.float32))

    def adopt(self, other: Image) -> Geodesic:
        """Shoot with a velocity from another level's grid."""
        scale = np.float32(other.grid.voxel_size[0] / self.grid.voxel_size[0])
        velocity = across(other.data, _between(other.grid, self.grid)) * scale
        while not np.isfinite((path := self.shot(velocity)).energy):
            velocity = 0.9 * velocity
        return path

    def moved(self, path: Geodesic) -> Array:
        """Return φ at the samples, (N, 3), in the scan's world."""
        if self.nodes is None:
            field, rows = across(path.displacement, self.to_samples), self.samples.flat
        else:
            field, rows = path.displacement, self.nodes
        shifts = field.reshape(-1, 3).take(rows, 0)
        return self.samples.points + shifts @ self.grid.affine[:3, :3].T

    def warp(self, path: Geodesic, affine: Array) -> Warp:
        """Return ξ, from the scan to the template."""
        moved = self.grid.points() + path.displacement @ self.grid.affine[:3, :3].T
        return Warp.from_targets(self.grid, transform(affine, moved))

    def derivatives(self, path: Geodesic, affine: Array, match: Match) -> Array:
        """Return the match's gradient and information (X, Y, Z, 9), by equations B.3 to B.6."""
        if self.nodes is None:
            dense = np.zeros((*self.samples.grid.shape, 9), np.float32)
            dense.reshape(-1, 9)[self.samples.flat] = match.derivatives
            sums = across(dense, [matrix.T for matrix in self.to_samples])
        else:
            sums = np.zeros((*self.grid.shape, 9), np.float32)
            sums.reshape(-1, 9)[self.nodes] = match.derivatives
        linear = affine[:3, :3] @ self.grid.affine[:3, :3]
        in_ranges(_pull_back, len(sums), path.displacement, linear, sums)
        return sums

    def improve(self, path: Geodesic, affine: Array, matcher: Matcher, steps: int) -> Geodesic:
        """Take Gauss-Newton steps, each shortened until the objective, B.1, rises."""
        match = matcher(transform(affine, self.moved(path)))
        for _ in range(steps):
            step = self._newton(path, self.derivatives(path, affine, match))
            for length in (1.0, 0.4, 0.1):
                trial = self.shot(path.velocity + np.float32(length) * step)
                if np.isfinite(trial.energy):
                    found = matcher(transform(affine, self.moved(trial)))
                    if found.value - trial.energy > match.value - path.energy:
                        path, match = trial, found
                        break
            else:
                break
        return path

    def _newton(self, path: Geodesic, derivatives: Array) -> Array:
        """Solve (H + L†L) δ = gradient by conjugate gradients, preconditioned by L†L + s I."""
        trace = derivatives[..., 3] + derivatives[..., 6] + derivatives[..., 8]
        shift = float(trace.mean()) * 0.6
        residual = derivatives[..., :3] - self.operator(path.velocity)
        step, way, bent, product = np.zeros((4, *residual.shape), np.float32)
        last = np.inf
        for _ in range(_SWEEPS):
            solved = self.operator.solve(residual, shift)
            size = float(np.vdot(residual, solved))
            if not size > 0:
                break
            fields = [f.reshape(-1, 3) for f in (residual, solved, way, bent, product)]
            given = derivatives.reshape(-1, 9), shift, size / last
            length = np.float32(size / sum(in_ranges(_turn, trace.size, *given, *fields)))
            step += length * way
            residual -= length * product
            last = size
        return step


def _between(source: Grid, target: Grid) -> list[Array]:
    """Return the matrices that interpolate from one grid to another with the same axes."""
    index = np.linalg.inv(source.affine) @ target.affine
    places = (index[a, 3] + index[a, a] * np.arange(target.shape[a]) for a in range(3))
    return [linear_matrix(p.round(5), n) for p, n in zip(places, source.shape, strict=True)]


@compiled
def _turn(
    start: int,
    stop: int,
    derivatives: Array,
    shift: float,
    keep: float,
    residual: Array,
    solved: Array,
    way: Array,
    bent: Array,
    product: Array,
) -> float:
    """Renew the direction, L†L of it, and (H + L†L) of it; return the curvature along it."""
    total = 0.0
    for n in range(start, stop):
        for a in range(3):
            way[n, a] = solved[n, a] + keep * way[n, a]
            bent[n, a] = residual[n, a] - shift * solved[n, a] + keep * bent[n, a]
        for a in range(3):
            value = bent[n, a]
            for b in range(3):
                value += derivatives[n, SYMMETRIC[a, b]] * way[n, b]
            product[n, a] = value
            total += value * way[n, a]
    return total


@compiled
def _pull_back(start: int, stop: int, field: Array, linear: Array, sums: Array) -> None:
    own, whole, half, old = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3)), np.empty(9)
    for i in range(start, stop):
        for j in range(field.shape[1]):
            for k in range(field.shape[2]):
                if not (sums[i, j, k, 3] or sums[i, j, k, 6] or sums[i, j, k, 8]):
                    continue
                flows.jacobian_at(field, i, j, k, own)
                for c in range(9):
                    old[c], sums[i, j, k, c] = sums[i, j, k, c], 0
                whole[:], half[:] = 0, 0
                for a in range(3):
                    for b in range(3):
                        for c in range(3):
                            whole[a, b] += own[a, c] * linear[b, c]  # (T J)ᵀ
                        sums[i, j, k, a] += whole[a, b] * old[b]
                        for c in range(3):
                            half[a, c] += whole[a, b] * old[SYMMETRIC[b, c]]
                    for b in range(a + 1):
                        for c in range(3):
                            sums[i, j, k, SYMMETRIC[a, b]] += half[a, c] * whole[b, c]
