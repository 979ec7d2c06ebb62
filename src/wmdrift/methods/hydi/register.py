"""One image of BFOR coefficients is registered by an affine, and then by LDDMM (equation 7)."""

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

TIME_STEPS = 4  # of the flow
MAX_VOLUME_RATIO = 20  # no cell of a warp shrinks or grows by more, beyond the affine part
_AFFINE_LEVELS = (12.0, 6.0)  # mm between samples
_LEVELS = ((9.0, 0.02), (6.0, 0.2), (2.6, 1.0))  # mm between samples, and the data's weight
_BLUR = 0.4  # of the samples' spacing
_SHARPENING = 0.75  # the share of the interpolating spline's own blur that is undone
_ORDER_WEIGHTS = np.where(sphere.ORDERS == 4, 0.4, 1).astype(np.float32)  # order 4 is mostly noise
_PRIOR_SD = 3.0  # mm; the prior's standard deviation along an axis, at a regularisation of 1
_UNIT_VOLUME = 27.0  # mm³ that count as one voxel of equation 24


@dataclass(frozen=True, eq=False)
class Registration:
    """A registration holds the `warp` that was found, and two numbers that describe the fit.

    `metric` is the length of the flow, and `variance` is the mean squared residual (equation 28).
    """

    warp: Warp
    metric: float
    variance: float


class Flow:
    """A flow turns parameters w into velocities K^½ wₜ on a lattice, and those into a map.

    The kernel K is exp(−d² / width²), scaled to the standard deviation `prior_sd`; both lengths are
    in mm. `w` (TIME_STEPS, 3, A, B, C) holds cosine modes in time too, so ‖w‖² is ∫ ‖vₜ‖²_V dt.
    """

    def __init__(self, grid: Grid, affine: Array, width: float, prior_sd: float) -> None:
        spacing = 0.5 * width
        self.control = spline.control_grid(grid, spacing, 1)
        self._affine = affine
        shape = self.control.shape
        scales = [(prior_sd / spacing, width / np.sqrt(2))]
        self.kernel = Cosines.on(shape, spacing, scales, 1.25 * width)
        self.shape = (TIME_STEPS, 3, *self.kernel.amplitude.shape)
        time_basis = fft.idct(np.eye(TIME_STEPS), norm="ortho", axis=0) * np.sqrt(TIME_STEPS)
        self._time_basis = time_basis.astype(np.float32)
        self._to_moving = (affine @ self.control.affine)[:3, :3].astype(np.float32)
        self._filters = [prefilter(n) for n in shape]

    def __call__(self, w: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the spline coefficients of the displacement, and the adjoint of its derivative.

        The adjoint turns a gradient with respect to the coefficients into one with respect to w.
        """
        modes = np.tensordot(self._time_basis, w.astype(np.float32), 1)
        velocities = list(np.ascontiguousarray(np.moveaxis(self.kernel.field(modes), 1, -1)))
        path = flows.integrate(velocities)

        def adjoint(gradient: Array) -> Array:
            filtered = separable(gradient.astype(np.float32), self._filters)
            by_displacement = np.tensordot(filtered, self._to_moving, (0, 0))
            by_velocity = np.array(flows.integrate_back(velocities, path, by_displacement))
            by_mode = self.kernel.adjoint(np.moveaxis(by_velocity, -1, 1))
            return np.tensordot(self._time_basis.T, by_mode, 1)

        return separable(np.tensordot(self._to_moving, path[-1], (1, 3)), self._filters), adjoint

    def warp(self, w: Array, grid: Grid) -> Warp:
        """Return the affine and the flow together as a warp on a grid, with any folds removed."""
        displacement = spline.dense(self.control, self(w)[0], grid)
        targets = transform(self._affine, grid.points()) + displacement
        return Warp.from_targets(grid, targets).unfolded(self._affine, MAX_VOLUME_RATIO)


def objective(cost: Cost, base: Array, flow: Flow, at_samples: Spline, scale: Array) -> Cost:
    """Return ½ ‖w‖² + cost and its gradient, as a function of w / `scale`.

    `base` (3, 4, N) is the affine's local form, which `fields.matching` defines, and `at_samples`
    gives that of the flow.
    """

    def energy(scaled: Array) -> tuple[float, Array]:
        w = scaled * scale
        coefficients, adjoint = flow(w)
        value, gradient = cost(base + at_samples.local(coefficients))
        return value + float(np.vdot(w, w)) / 2, (adjoint(at_samples.adjoint(gradient)) + w) * scale

    return energy


def register(
    fixed: Image,
    moving: Image,
    settings: Settings,
    affine: Array | None = None,
    variance: float | None = None,
    weight: Image | None = None,
) -> Registration:
    """Deform `moving` onto `fixed`, both (X, Y, Z, N, 15). The warp leads from fixed to moving.

    Given an `affine`, the affine stage is skipped. Without a noise `variance`, each level takes the
    mean squared residual at its start. `weight` is α of equation 32, on the fixed grid.
    """
    masks = brain(fixed), brain(moving)
    fixed = Image(fixed.data * _ORDER_WEIGHTS, fixed.affine)
    moving = Image(moving.data * _ORDER_WEIGHTS, moving.affine)

    @cache
    def level(resolution: float) -> tuple[Samples, Mismatch]:
        samples, images_and_blurs = matching.at_level((fixed, moving), masks, resolution, _BLUR)
        fixed_channels, moving_channels = (
            Channels.of(image, blur, _SHARPENING) for image, blur in images_and_blurs
        )
        return samples, Mismatch(fixed_channels, moving_channels, samples, settings.term_b)

    with serial_blas():
        if affine is None:
            levels = [
                (samples, partial(_affine_cost, mismatch))
                for samples, mismatch in map(level, _AFFINE_LEVELS)
            ]
            guesses = matching.rigid_guesses(*masks)
            affine = matching.best_affine(levels, guesses, moving.grid)
        prior_sd = _PRIOR_SD / np.sqrt(settings.regularisation)
        flow = Flow(fixed.grid, affine, settings.kernel_width, prior_sd)
        w = np.zeros(flow.shape)
        for resolution, data_weight in _LEVELS:
            samples, mismatch = level(resolution)
            base = samples.local(affine)
            at_samples = Spline.at(flow.control, samples)
            local = base + at_samples.local(flow(w)[0])
            in_view = matching.in_view(moving.grid, local)
            noise = variance or _mean_square(mismatch, local, in_view)
            noise = max(noise, 1e-4 * mismatch.steepness)  # keeps a match with itself finite
            sample_volume = abs(np.linalg.det(samples.grid.affine))
            weights = in_view * sample_volume * data_weight / (_UNIT_VOLUME * noise)
            if weight:
                weights = weights * weight.nearest(samples.points)
            cost = partial(mismatch, weights=weights.astype(np.float32), knee=noise)
            scale = _preconditioner(flow, weights.mean() * mismatch.steepness, samples)
            if settings.iterations:
                energy = objective(cost, base, flow, at_samples, scale)
                w = scale * matching.minimise(energy, w / scale, settings.iterations)
        final_variance = _mean_square(mismatch, base + at_samples.local(flow(w)[0]), in_view)
        return Registration(flow.warp(w, fixed.grid), float(np.linalg.norm(w)), final_variance)


def _mean_square(mismatch: Mismatch, local: Array, weights: Array) -> float:
    """Return the weighted mean of the squared residuals, for a map's local form."""
    return mismatch(local, weights)[0] / (float(weights.sum()) + 1e-30)


def _affine_cost(mismatch: Mismatch, weights: Array) -> Cost:
    """Return the cost of the affine stage: a multiple of the log of the mean squared residual.

    This follows from the likelihood with σ² at its best, and does not depend on the signal's unit.
    """
    floor = 1e-3 * mismatch.steepness * weights.sum() + 1e-30

    def cost(local: Array) -> tuple[float, Array]:
        value, gradient = mismatch(local, weights)
        log_mean = float(np.log((value + floor) / (weights.sum() + 1e-30)))
        return 0.2 * log_mean, gradient * np.float32(0.2 / (value + floor))

    return cost


def _preconditioner(flow: Flow, curvature: float, samples: Samples) -> Array:
    """Return the scale of each mode of w that makes the objective's curvatures about equal.

    To first order, the data depend only on the velocities' mean over time, which is the first mode.
    """
    spacing = flow.control.voxel_size[0]
    per_node = curvature * spacing**5 / abs(np.linalg.det(samples.grid.affine))
    share = np.array([0.1] + [0.01] * (TIME_STEPS - 1))[:, None, None, None, None]
    return 1 / np.sqrt(1 + share * per_node * flow.kernel.amplitude.astype(float) ** 2)
