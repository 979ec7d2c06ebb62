"""Locally orderless registration: an affine, and then splines from coarse to fine (section 3.4)."""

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
from wmdrift.methods.lor.similarity import Information, scale_space

_AFFINE = ((12.0, 24), (6.0, 40))  # mm between samples, and bins
_BLUR = 0.3  # of the samples' spacing
_SHARP = 0.75  # of the reading spline's own blur is undone


def register(
    fixed: Image,
    moving: Image,
    settings: Settings,
    affine: Array | None = None,
    watch: Callable[[Callable[[], Warp], float], None] | None = None,
) -> Warp:
    """Return the warp from `fixed` to `moving`, which are from `profiles.diffusivity`.

    Given an `affine`, that stage is skipped.
    `watch` gets each level's NMI, and can ask for its warp.
    """
    masks = profiles.mask(fixed), profiles.mask(moving)

    @cache
    def level(resolution: float, bins: int) -> tuple[Samples, Information]:
        samples, pair = matching.at_level((fixed, moving), masks, resolution, _BLUR)
        one, other = (scale_space(image, blur, settings.kappa, _SHARP) for image, blur in pair)
        return samples, Information(one, other, samples, bins)

    with serial_blas():
        if affine is None:
            guesses = matching.starts(*masks)
            affine = matching.best_affine([level(*a) for a in _AFFINE], guesses, moving.grid)
        found: list[tuple[Grid, Array]] = []
        for spacing, bins, resolution in settings.levels():
            samples, information = level(resolution, bins)
            base = samples.local(affine)
            for control, coefficients in found:
                base += Spline.at(control, samples).local(coefficients)
            control = spline.control_grid(fixed.grid, spacing)
            cost, own = (
                information(matching.in_view(moving.grid, base)),
                Spline.at(control, samples),
            )
            energy = objective(cost, base, own, spacing, _weight(settings, spacing, samples))
            steps = matching.minimise(energy, np.zeros((3, *control.shape)), settings.iterations)
            found.append((control, spacing * steps))
            if watch:
                information_now = -cost(base + own.local(spacing * steps))[0]
                watch(lambda: _warp(fixed.grid, affine, found), information_now)
        return _warp(fixed.grid, affine, found)


def _weight(settings: Settings, spacing: float, samples: Samples) -> float:
    """Return λ_r, scaled so that the regulariser is a mean over the brain, as NMI is."""
    volume = len(samples.flat) * abs(np.linalg.det(samples.grid.affine))
    return settings.regularisation * 1000 / volume * 10 / spacing


def objective(cost: Cost, base: Array, level: Spline, spacing: float, weight: float) -> Cost:
    """Return minus equation 3.9 and its gradient, by a level's coefficients over its spacing."""

    def energy(steps: Array) -> tuple[float, Array]:
        value, slope = cost(base + level.local(spacing * steps))
        rough, pull = roughness(spacing * steps)
        return value + weight * rough, spacing * (level.adjoint(slope) + weight * pull)

    return energy


def _warp(grid: Grid, affine: Array, found: Sequence[tuple[Grid, Array]]) -> Warp:
    targets = transform(affine, grid.points()) + sum(spline.dense(*one, grid) for one in found)
    return Warp.from_targets(grid, targets).unfolded(affine)
