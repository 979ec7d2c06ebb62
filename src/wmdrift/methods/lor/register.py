"""One scan is registered by an affine, and then by splines from coarse to fine (section 3.4)."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.parallel import serial_blas
from wmdrift.core.warp import Warp
from wmdrift.fields import matching, spline
from wmdrift.fields.matching import Cost, Samples
from wmdrift.fields.spline import Spline
from wmdrift.methods.lor import Settings, profiles
from wmdrift.methods.lor.regulariser import roughness
from wmdrift.methods.lor.similarity import MutualInformation, scale_space

_AFFINE_LEVELS = ((12.0, 24), (6.0, 40))  # mm between samples, and bins
_BLUR = 0.3  # of the samples' spacing
_SHARPENING = 0.75  # the share of the interpolating spline's own blur that is undone


def register(
    fixed: Image,
    moving: Image,
    settings: Settings,
    affine: Array | None = None,
    watch: Callable[[Callable[[], Warp], float], None] | None = None,
) -> Warp:
    """Return the warp from `fixed` to `moving`, which are from `profiles.diffusivity`.

    Given an `affine`, the affine stage is skipped. After each level, `watch` is called with a
    function that returns the warp so far, and with the NMI.
    """
    masks = profiles.mask(fixed), profiles.mask(moving)

    @cache
    def level(resolution: float, bins: int) -> tuple[Samples, MutualInformation]:
        samples, images_and_blurs = matching.at_level((fixed, moving), masks, resolution, _BLUR)
        fixed_space, moving_space = (
            scale_space(image, blur, settings.kappa, _SHARPENING)
            for image, blur in images_and_blurs
        )
        return samples, MutualInformation(fixed_space, moving_space, samples, bins)

    with serial_blas():
        if affine is None:
            guesses = matching.rigid_guesses(*masks)
            levels = [level(resolution, bins) for resolution, bins in _AFFINE_LEVELS]
            affine = matching.best_affine(levels, guesses, moving.grid)
        # The control grid and coefficients of each finished level.
        splines: list[tuple[Grid, Array]] = []
        for spacing, bins, resolution in settings.levels():
            samples, information = level(resolution, bins)
            base = samples.local(affine)
            for control, coefficients in splines:
                base += Spline.at(control, samples).local(coefficients)
            control = spline.control_grid(fixed.grid, spacing)
            cost = information(matching.in_view(moving.grid, base))
            basis = Spline.at(control, samples)
            weight = _regulariser_weight(settings, spacing, samples)
            energy = objective(cost, base, basis, spacing, weight)
            scaled = matching.minimise(energy, np.zeros((3, *control.shape)), settings.iterations)
            splines.append((control, spacing * scaled))
            if watch:
                nmi = -cost(base + basis.local(spacing * scaled))[0]
                watch(lambda: _warp(fixed.grid, affine, splines), nmi)
        return _warp(fixed.grid, affine, splines)


def _regulariser_weight(settings: Settings, spacing: float, samples: Samples) -> float:
    """Return λ_r, scaled so that the regulariser is a mean over the brain, as NMI is."""
    volume = len(samples.flat) * abs(np.linalg.det(samples.grid.affine))
    return settings.regularisation * 1000 / volume * 10 / spacing


def objective(cost: Cost, base: Array, basis: Spline, spacing: float, weight: float) -> Cost:
    """Return minus equation 3.9 and its gradient, as a function of a level's coefficients.

    The coefficients (3, A, B, C) are in units of the `spacing`. `base` (3, 4, N) is the local form
    of the affine and the earlier levels, and `weight` is the regulariser's.
    """

    def energy(scaled: Array) -> tuple[float, Array]:
        value, gradient = cost(base + basis.local(spacing * scaled))
        penalty, penalty_gradient = roughness(spacing * scaled)
        total_gradient = spacing * (basis.adjoint(gradient) + weight * penalty_gradient)
        return value + weight * penalty, total_gradient

    return energy


def _warp(grid: Grid, affine: Array, splines: Sequence[tuple[Grid, Array]]) -> Warp:
    """Return the sum of an affine and splines as a warp on a grid, with any folds removed."""
    displacements = (spline.dense(control, coefficients, grid) for control, coefficients in splines)
    targets = transform(affine, grid.points()) + sum(displacements)
    return Warp.from_targets(grid, targets).unfolded(affine)
