"""The map's diffeomorphic part is fitted by Gauss-Newton steps on a velocity (Appendix B).

That initial velocity determines the map, by geodesic shooting. Velocities and displacements
(X, Y, Z, 3) are in voxels of an isotropic grid around the scan.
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
from wmdrift.fields.separable import linear_matrix, separable_leading
from wmdrift.methods.tissue.matching import SYMMETRIC, Match, Matcher

# Absolute, membrane, bending, shear and divergence energy at each sample. With less bending, a warp
# stretches the template across each edge of tissue, to make it as sharp as the scan.
_ENERGY_WEIGHTS = np.array([4e-4, 2.5e-4, 0.45, 0.025, 0.17])
_TIME_STEPS = 4  # of the geodesic
_SWEEPS = 10  # of conjugate gradients
MAX_VOLUME_RATIO = 12.0  # the most that a cell's volume may change, either way


@dataclass(frozen=True, eq=False)
class Geodesic:
    """A geodesic has an initial velocity u, and the displacement at its end."""

    velocity: Array
    displacement: Array
    energy: float  # ½ ‖L u‖²


@dataclass(frozen=True, eq=False)
class VelocitySpace:
    """This is the grid of a scan's velocities, whose axes are those of its samples.

    `operator` is the regulariser's L†L, and `to_samples` interpolates along each axis from this
    grid to that of the samples.
    """

    samples: Samples
    grid: Grid
    operator: Elastic
    to_samples: list[Array]
    nodes: Array | None  # the samples' flat indices in `grid`, if each lies on a node

    @classmethod
    def on(cls, samples: Samples, spacing: float, weight: float) -> "VelocitySpace":
        """Return a grid of nodes `spacing` mm apart around samples. `weight` scales the energy."""
        size = samples.grid.voxel_size
        extent = (np.array(samples.grid.shape) - 1) * size / spacing
        shape = tuple(fft.next_fast_len(int(np.ceil(n)) + 3, real=True) for n in extent)
        affine = samples.grid.affine * [*spacing / size, 1]
        affine[:3, 3] -= affine[:3, :3] @ ((np.array(shape) - 1 - extent) // 2)
        grid = Grid(shape, affine)
        operator = Elastic.on(shape, spacing, weight * _ENERGY_WEIGHTS / size.prod())
        to_samples = _interpolation_matrices(grid, samples.grid)
        nodes: Array | None = None
        if all(matrix.max(axis=1).min() > 0.999 for matrix in to_samples):
            nearest = np.ix_(*(matrix.argmax(axis=1) for matrix in to_samples))
            nodes = np.ravel_multi_index(nearest, shape).ravel()[samples.flat]
        return cls(samples, grid, operator, to_samples, nodes)

    def shoot(self, velocity: Array) -> Geodesic:
        """Return the geodesic with this initial velocity.

        Cells whose volume the Euler steps take past its limit are smoothed. If that does not
        restore them, the energy is infinite.
        """
        momentum = self.operator(velocity)
        energy = float(np.sum(velocity * momentum, dtype=float)) / 2
        if not energy:
            return Geodesic(velocity, velocity, 0.0)
        field = flows.shoot(velocity, momentum, self.operator, _TIME_STEPS)
        limits = 1 / MAX_VOLUME_RATIO, MAX_VOLUME_RATIO
        is_valid = np.isfinite(field).all() and vectors.relax(field, *limits)
        return Geodesic(velocity, field, energy if is_valid else np.inf)

    def identity(self) -> Geodesic:
        """Return the geodesic that moves nothing."""
        return self.shoot(np.zeros((*self.grid.shape, 3), np.float32))

    def shoot_resampled(self, source: Image) -> Geodesic:
        """Return the geodesic of a velocity on another level's grid, shrunk until it is valid."""
        scale = np.float32(source.grid.voxel_size[0] / self.grid.voxel_size[0])
        velocity = (
            separable_leading(source.data, _interpolation_matrices(source.grid, self.grid)) * scale
        )
        geodesic = self.shoot(velocity)
        while not np.isfinite(geodesic.energy):
            velocity = 0.9 * velocity
            geodesic = self.shoot(velocity)
        return geodesic

    def moved(self, geodesic: Geodesic) -> Array:
        """Return φ at the samples, (N, 3), in the scan's world."""
        if self.nodes is None:
            field, rows = (
                separable_leading(geodesic.displacement, self.to_samples),
                self.samples.flat,
            )
        else:
            field, rows = geodesic.displacement, self.nodes
        shifts = field.reshape(-1, 3).take(rows, 0)
        return self.samples.points + shifts @ self.grid.affine[:3, :3].T

    def warp(self, geodesic: Geodesic, affine: Array) -> Warp:
        """Return ξ, from the scan to the template."""
        moved = self.grid.points() + geodesic.displacement @ self.grid.affine[:3, :3].T
        return Warp.from_targets(self.grid, transform(affine, moved))

    def derivatives(self, geodesic: Geodesic, affine: Array, match: Match) -> Array:
        """Return the match's gradient and information (X, Y, Z, 9), by equations B.3 to B.6."""
        if self.nodes is None:
            dense = np.zeros((*self.samples.grid.shape, 9), np.float32)
            dense.reshape(-1, 9)[self.samples.flat] = match.derivatives
            sums = separable_leading(dense, [matrix.T for matrix in self.to_samples])
        else:
            sums = np.zeros((*self.grid.shape, 9), np.float32)
            sums.reshape(-1, 9)[self.nodes] = match.derivatives
        linear = affine[:3, :3] @ self.grid.affine[:3, :3]
        in_ranges(_pull_back, len(sums), geodesic.displacement, linear, sums)
        return sums

    def improve(self, geodesic: Geodesic, affine: Array, matcher: Matcher, steps: int) -> Geodesic:
        """Take Gauss-Newton steps, each shortened until the objective, B.1, rises."""
        match = matcher(transform(affine, self.moved(geodesic)))
        for _ in range(steps):
            step = self._newton_step(geodesic, self.derivatives(geodesic, affine, match))
            for length in (1.0, 0.4, 0.1):
                trial = self.shoot(geodesic.velocity + np.float32(length) * step)
                if np.isfinite(trial.energy):
                    trial_match = matcher(transform(affine, self.moved(trial)))
                    if trial_match.value - trial.energy > match.value - geodesic.energy:
                        geodesic, match = trial, trial_match
                        break
            else:
                break
        return geodesic

    def _newton_step(self, geodesic: Geodesic, derivatives: Array) -> Array:
        """Solve (H + L†L) δ = gradient by conjugate gradients, preconditioned by L†L + s I."""
        trace = derivatives[..., 3] + derivatives[..., 6] + derivatives[..., 8]
        shift = float(trace.mean()) * 0.6
        residual = derivatives[..., :3] - self.operator(geodesic.velocity)
        step, direction, momentum, product = np.zeros((4, *residual.shape), np.float32)
        last_norm = np.inf
        for _ in range(_SWEEPS):
            solved = self.operator.solve(residual, shift)
            norm = float(np.vdot(residual, solved))
            if not norm > 0:
                break
            fields = [f.reshape(-1, 3) for f in (residual, solved, direction, momentum, product)]
            arguments = derivatives.reshape(-1, 9), shift, norm / last_norm
            length = np.float32(
                norm / sum(in_ranges(_next_direction, trace.size, *arguments, *fields))
            )
            step += length * direction
            residual -= length * product
            last_norm = norm
        return step


def _interpolation_matrices(source: Grid, target: Grid) -> list[Array]:
    """Return the matrices that interpolate from one grid to another with the same axes."""
    index = np.linalg.inv(source.affine) @ target.affine
    positions = (index[a, 3] + index[a, a] * np.arange(target.shape[a]) for a in range(3))
    return [linear_matrix(p.round(5), n) for p, n in zip(positions, source.shape, strict=True)]


@compiled
def _next_direction(
    start: int,
    stop: int,
    derivatives: Array,
    shift: float,
    beta: float,
    residual: Array,
    solved: Array,
    direction: Array,
    momentum: Array,
    product: Array,
) -> float:
    """Update the conjugate direction d in place, and return its curvature dᵀ (H + L†L) d.

    `momentum` becomes L†L d, and `product` (H + L†L) d. `solved` is the preconditioned residual,
    and `beta` the share of the last direction that stays.
    """
    total = 0.0
    for n in range(start, stop):
        for a in range(3):
            direction[n, a] = solved[n, a] + beta * direction[n, a]
            momentum[n, a] = residual[n, a] - shift * solved[n, a] + beta * momentum[n, a]
        for a in range(3):
            value = momentum[n, a]
            for b in range(3):
                value += derivatives[n, SYMMETRIC[a, b]] * direction[n, b]
            product[n, a] = value
            total += value * direction[n, a]
    return total


@compiled
def _pull_back(start: int, stop: int, field: Array, linear: Array, sums: Array) -> None:
    """Turn derivatives by template position, `sums` (X, Y, Z, 9), into ones by the velocity.

    With T the affine's `linear` part and J the field's Jacobian, the gradient g becomes (T J)ᵀ g,
    and the information H becomes (T J)ᵀ H (T J), in place.
    """
    jacobian_t = np.empty((3, 3))
    chain = np.empty((3, 3))
    half = np.empty((3, 3))  # (T J)ᵀ H
    old = np.empty(9)
    for i in range(start, stop):
        for j in range(field.shape[1]):
            for k in range(field.shape[2]):
                if not (sums[i, j, k, 3] or sums[i, j, k, 6] or sums[i, j, k, 8]):
                    continue
                flows.jacobian_at(field, i, j, k, jacobian_t)
                for c in range(9):
                    old[c] = sums[i, j, k, c]
                    sums[i, j, k, c] = 0
                chain[:], half[:] = 0, 0
                for a in range(3):
                    for b in range(3):
                        for c in range(3):
                            chain[a, b] += jacobian_t[a, c] * linear[b, c]  # (T J)ᵀ
                        sums[i, j, k, a] += chain[a, b] * old[b]
                        for c in range(3):
                            half[a, c] += chain[a, b] * old[SYMMETRIC[b, c]]
                    for b in range(a + 1):
                        for c in range(3):
                            sums[i, j, k, SYMMETRIC[a, b]] += half[a, c] * chain[b, c]
