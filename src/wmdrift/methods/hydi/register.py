"""LDDMM on images of coefficients (equation 7), after an affine start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import fft

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.parallel import serial_blas
from wmdrift.core.warp import Warp
from wmdrift.fields import flows, matching, sphere, spline
from wmdrift.fields.average import brain
from wmdrift.fields.channels import Channels, prefilter
from wmdrift.fields.matching import Cost, Samples
from wmdrift.fields.priors import Cosines
from wmdrift.fields.separable import separable
from wmdrift.fields.spline import Spline
from wmdrift.methods.hydi import Settings
from wmdrift.methods.hydi.mismatch import Mismatch

STEPS = 4  # in time
_AFFINE = (12.0, 6.0)  # mm between samples
_LEVELS = ((9.0, 0.02), (6.0, 0.2), (2.6, 1.0))  # mm between samples, and the data's weight
_BLUR = 0.4  # of the samples' spacing
_SHARP = 0.75  # of the reading spline's own blur is undone
_BY_ORDER = np.where(sphere.ORDERS == 4, 0.4, 1).astype(np.float32)  # order 4 is mostly noise
_SIZE = 3.0  # mm; the prior's standard deviation along an axis, at a regularisation of 1
_UNIT = 27.0  # mm³ that count as one voxel of equation 24


@dataclass(frozen=True, eq=False)
class Match:
    """`metric` is the flow's length, and `variance` the mean squared residual of equation 28."""

    warp: Warp
    metric: float
    variance: float


class Flow:
    """Velocities K^½ wₜ on a lattice, where K is exp(−d² / width²), and the map that they make.

    `w` (STEPS, 3, A, B, C) holds cosine modes in time too, so ‖w‖² is ∫ ‖vₜ‖²_V dt.
    """

    def __init__(self, grid: Grid, affine: Array, width: float, size: float) -> None:
        step = 0.5 * width
        self.control, self._affine = spline.control_grid(grid, step, 1), affine
        shape = self.control.shape
        self.kernel = Cosines.on(shape, step, [(size / step, width / np.sqrt(2))], 1.25 * width)
        self.shape = (STEPS, 3, *self.kernel.amplitude.shape)
        self._in_time = (fft.idct(np.eye(STEPS), norm="ortho", axis=0) * np.sqrt(STEPS)).astype(
            np.float32
        )
        self._to_moving = (affine @ self.control.affine)[:3, :3].astype(np.float32)
        self._filters = [prefilter(n) for n in shape]

    def __call__(self, w: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the spline coefficients of the displacement, and the adjoint of its derivative."""
        modes = np.tensordot(self._in_time, w.astype(np.float32), 1)
        velocities = list(np.ascontiguousarray(np.moveaxis(self.kernel.field(modes), 1, -1)))
        path = flows.integrate(velocities)

        def back(slope: Array) -> Array:
            slope = np.tensordot(
                separable(slope.astype(np.float32), self._filters), self._to_moving, (0, 0)
            )
            slopes = np.array(flows.integrate_back(velocities, path, slope))
            return np.tensordot(self._in_time.T, self.kernel.adjoint(np.moveaxis(slopes, -1, 1)), 1)

        return separable(np.tensordot(self._to_moving, path[-1], (1, 3)), self._filters), back

    def warp(self, w: Array, grid: Grid) -> Warp:
        targets = transform(self._affine, grid.points()) + spline.dense(
            self.control, self(w)[0], grid
        )
        return Warp.from_targets(grid, targets).unfolded(self._affine, 20)


def objective(cost: Cost, base: Array, flow: Flow, level: Spline, scale: Array) -> Cost:
    """Return ½ ‖w‖² + cost and its gradient, as a function of w / `scale`."""

    def energy(scaled: Array) -> tuple[float, Array]:
        w = scaled * scale
        coefficients, back = flow(w)
        value, slope = cost(base + level.local(coefficients))
        return value + float(np.vdot(w, w)) / 2, (back(level.adjoint(slope)) + w) * scale

    return energy


def register(
    fixed: Image,
    moving: Image,
    settings: Settings,
    affine: Array | None = None,
    variance: float | None = None,
    weight: Image | None = None,
) -> Match:
    """Deform `moving` onto `fixed`, both (X, Y, Z, N, 15); the warp leads from `fixed` to it.

    Given an `affine`, that stage is skipped. Without a `variance`, each level takes the one that
    it starts with. `weight` is α of equation 32, on the fixed grid.
    """
    masks = brain(fixed), brain(moving)
    fixed, moving = (Image(one.data * _BY_ORDER, one.affine) for one in (fixed, moving))

    @cache
    def level(resolution: float) -> tuple[Samples, Mismatch]:
        samples, pair = matching.at_level((fixed, moving), masks, resolution, _BLUR)
        one, other = (Channels.of(image, blur, _SHARP) for image, blur in pair)
        return samples, Mismatch(one, other, samples, settings.term_b)

    with serial_blas():
        if affine is None:
            levels = [(samples, partial(_log_mean, one)) for samples, one in map(level, _AFFINE)]
            guesses = matching.starts(*masks)
            affine = matching.best_affine(levels, guesses, moving.grid)
        size = _SIZE / np.sqrt(settings.regularisation)
        flow = Flow(fixed.grid, affine, settings.kernel_width, size)
        w = np.zeros(flow.shape)
        for resolution, trust in _LEVELS:
            samples, mismatch = level(resolution)
            base, own = samples.local(affine), Spline.at(flow.control, samples)
            local = base + own.local(flow(w)[0])
            seen = matching.in_view(moving.grid, local)
            # The floor keeps a scan's match with itself finite.
            usual = max(variance or _mean(mismatch, local, seen), 1e-4 * mismatch.steepness)
            weights = seen * abs(np.linalg.det(samples.grid.affine)) * trust / (_UNIT * usual)
            if weight:
                weights = weights * weight.nearest(samples.points)
            cost = partial(mismatch, weights=weights.astype(np.float32), knee=usual)
            scale = _preconditioner(flow, weights.mean() * mismatch.steepness, samples)
            if settings.iterations:
                energy = objective(cost, base, flow, own, scale)
                w = scale * matching.minimise(energy, w / scale, settings.iterations)
        left = _mean(mismatch, base + own.local(flow(w)[0]), seen)
        return Match(flow.warp(w, fixed.grid), float(np.linalg.norm(w)), left)


def _mean(mismatch: Mismatch, local: Array, weights: Array) -> float:
    return mismatch(local, weights)[0] / (float(weights.sum()) + 1e-30)


def _log_mean(mismatch: Mismatch, weights: Array) -> Cost:
    """The likelihood with σ² at its best: a cost that does not depend on the signal's unit."""
    least = 1e-3 * mismatch.steepness * weights.sum() + 1e-30

    def cost(local: Array) -> tuple[float, Array]:
        value, slope = mismatch(local, weights)
        return 0.2 * float(np.log((value + least) / (weights.sum() + 1e-30))), slope * np.float32(
            0.2 / (value + least)
        )

    return cost


def _preconditioner(flow: Flow, curvature: float, samples: Samples) -> Array:
    """Even out the modes' curvatures. To first order, only the mean over time meets the data."""
    step = flow.control.voxel_size[0]
    per_node = curvature * step**5 / abs(np.linalg.det(samples.grid.affine))
    share = np.array([0.1] + [0.01] * (STEPS - 1))[:, None, None, None, None]
    return 1 / np.sqrt(1 + share * per_node * flow.kernel.amplitude.astype(float) ** 2)
