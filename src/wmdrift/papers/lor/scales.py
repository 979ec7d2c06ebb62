"""Section 4.5 of Jensen et al. recovers a known warp of a series, over bins, κ and resolution."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.series import B0, Series
from wmdrift.core.warp import Warp
from wmdrift.drawing import panels
from wmdrift.fields import angular
from wmdrift.io.tables import write_table
from wmdrift.methods.lor import Settings, profiles, register
from wmdrift.prepare.series import load_series
from wmdrift.simulation import signals
from wmdrift.simulation.variation import Deformation


class _Trial(NamedTuple):
    """These are the settings that vary between registrations, with an entry for each level."""

    bins: tuple[int, ...] = (50, 100, 200, 500)
    kappa: float = 15
    strides: tuple[int, ...] = (1,)  # voxels between samples


class _Outcome(NamedTuple):
    """These are a registration's `_ERRORS` after each level, its duration, and its warp."""

    errors: list[tuple[float, float, float]]
    seconds: float
    warp: Warp


_ERRORS = ["squared error (mm²)", "curl", "divergence"]
_COARSE_TO_FINE = _Trial(strides=(4, 3, 2, 1))
_EXPERIMENTS = {  # by figure: the setting that varies, and each curve's label and trial
    15: ("bins", {"50": _Trial(bins=(50,)), "500": _Trial(bins=(500,)), "50 to 500": _Trial()}),
    16: ("κ", {str(kappa): _Trial(kappa=kappa) for kappa in (0, 5, 10, 15, 30)}),
    17: ("resolution", {"full": _Trial(), "4, 3, 2, 1": _COARSE_TO_FINE}),
}


def run(scan_format: dict[str, Any], options: dict[str, Any], folder: Path, **files: Path) -> None:
    """Warp one shell of a series, register it back, and write figures 15 to 18 and their tables.

    The errors are those of the estimated warp less the true one, inside the brain.
    """
    series = load_series(scan_format | {"files": files})
    shell = profiles.chosen_shell(series.b_values, series.directions, options.get("shell"))
    volumes = np.union1d(shell, np.flatnonzero(series.b_values <= B0))
    values, directions = series.b_values[volumes], series.directions[volumes]
    moving = replace(
        series, signal=series.signal[..., volumes], b_values=values, directions=directions
    )
    voxel = float(np.cbrt(moving.grid.voxel_size.prod()))
    truth = Deformation.seeded([0], 0.9 * voxel, 7 * voxel)
    fixed = signals.warped(moving, truth, (values, directions))
    points = Image(ndimage.binary_erosion(fixed.mask, iterations=2), fixed.affine).nonzero_points()
    points = points[:: len(points) // 20_000 + 1]
    images = profiles.diffusivity(fixed), profiles.diffusivity(moving)
    base = Settings(
        spacings=[voxel * spacing for spacing in (10, 5, 3.5, 3)],
        bins=[50],
        resolutions=[voxel],
        kappa=15,
        regularisation=options["regularisation"],
        iterations=50,
    )
    register.register(*images, replace(base, iterations=1), np.eye(4))  # compiles, before timing

    @cache
    def outcome(trial: _Trial) -> _Outcome:
        resolutions = [voxel * stride for stride in trial.strides]
        settings = replace(base, bins=trial.bins, kappa=trial.kappa, resolutions=resolutions)
        errors: list[tuple[float, float, float]] = []
        scoring_seconds = 0.0
        start = time.perf_counter()

        def watch(current_warp: Callable[[], Warp], _: float) -> None:
            nonlocal scoring_seconds
            scoring_start = time.perf_counter()
            errors.append(_errors(current_warp(), truth, points))
            scoring_seconds += time.perf_counter() - scoring_start

        warp = register.register(*images, settings, np.eye(4), watch)
        return _Outcome(errors, time.perf_counter() - start - scoring_seconds, warp)

    tables = []
    for number, (varied, trials) in _EXPERIMENTS.items():
        rows = [
            (label, step, *errors)
            for label, trial in trials.items()
            for step, errors in enumerate(outcome(trial).errors, 1)
        ]
        table = pd.DataFrame(rows, columns=[varied, "step", *_ERRORS])
        title = f"The effect of {varied}"
        panels.curves(panels.numbered(folder, number), title, table, varied, "step")
        table.columns = pd.Index(["setting", "step", "mse_mm2", "curl", "divergence"])
        tables.append(table.assign(varied=varied))
    write_table(folder / "errors.tsv", pd.concat(tables).round(5))
    coarse_to_fine = outcome(_COARSE_TO_FINE)
    _write_claims(folder, outcome(_Trial()), outcome(_Trial(kappa=0)), coarse_to_fine)
    moved = angular.pull_series(moving, coarse_to_fine.warp, rigid=False)
    _draw_odfs(folder, {"moving": moving, "fixed": fixed, "moved": moved}, points.mean(axis=0))


def _write_claims(folder: Path, full: _Outcome, scalar: _Outcome, coarse_to_fine: _Outcome) -> None:
    """Tabulate whether direction lowers the error, and coarse sampling the time, as published."""
    error_ratio = scalar.errors[-1][0] / full.errors[-1][0]
    time_ratio = full.seconds / coarse_to_fine.seconds
    claims = [
        ("squared error at κ = 0 over that at κ = 15", "above 1", error_ratio, error_ratio > 1),
        (
            "time at full resolution over that from coarse to fine",
            "about 2.4",
            time_ratio,
            1.9 < time_ratio < 3,
        ),
    ]
    table = pd.DataFrame(claims, columns=["ratio", "paper", "here", "holds"])
    write_table(folder / "claims.tsv", table.round(2))


def _draw_odfs(folder: Path, scans: dict[str, Series], centre: Array) -> None:
    """Draw figure 18: each scan's ODFs in a coronal window around the world point `centre`."""
    odfs = {name: Image(profiles.odfs(s), s.affine).canonical() for name, s in scans.items()}
    x, y, z = np.round(odfs["fixed"].grid.to_voxel(centre)).astype(int)
    windows = {
        name: image.data[max(x - 16, 0) : x + 16, y, max(z - 8, 0) : z + 16]
        for name, image in odfs.items()
    }
    panels.glyph_row(panels.numbered(folder, 18), "ODFs in a coronal slice", windows, (0, 2))


def _errors(warp: Warp, truth: Deformation, points: Array) -> tuple[float, float, float]:
    """Return the error field's mean squared length, mean |curl| and mean |divergence| at points."""
    jacobian = warp.jacobian(points) - truth.jacobian(points)
    squared = np.sum((warp(points) - truth(points)) ** 2, axis=1).mean()
    curl = np.linalg.norm(jacobian - jacobian.mT, axis=(1, 2)).mean() / np.sqrt(2)
    divergence = np.abs(np.trace(jacobian, axis1=1, axis2=2)).mean()
    return squared, curl, divergence
