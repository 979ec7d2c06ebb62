"""Section 4.5 of Jensen et al.: a known warp of one series, over bins, κ and resolution."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from wmdrift.core.image import Image
from wmdrift.core.series import B0
from wmdrift.core.warp import Warp
from wmdrift.drawing import panels
from wmdrift.fields import angular
from wmdrift.io.tables import write_table
from wmdrift.methods.lor import Settings, profiles, register
from wmdrift.prepare.series import load_series
from wmdrift.simulation import signals
from wmdrift.simulation.variation import Deformation

_RISING, _FULL = (50, 100, 200, 500), (1,)
_ERRORS = ["squared error (mm²)", "curl", "divergence"]
_EXPERIMENTS: dict[
    int, tuple[str, dict[str, Any]]
] = {  # by figure: what varies, and each run's bins, κ and voxels between samples
    15: (
        "bins",
        {"50": ((50,), 15, _FULL), "500": ((500,), 15, _FULL), "50 to 500": (_RISING, 15, _FULL)},
    ),
    16: ("κ", {str(kappa): (_RISING, kappa, _FULL) for kappa in (0, 5, 10, 15, 30)}),
    17: ("resolution", {"full": (_RISING, 15, _FULL), "4, 3, 2, 1": (_RISING, 15, (4, 3, 2, 1))}),
}


def run(how: dict[str, Any], options: dict[str, Any], folder: Path, **files: Path) -> None:
    """The errors are those of the found warp less the true one, inside the brain."""
    whole = load_series(how | {"files": files})
    shell = profiles.chosen_shell(whole.values, whole.directions, options.get("shell"))
    kept = np.union1d(shell, np.flatnonzero(whole.values <= B0))
    table = whole.values[kept], whole.directions[kept]
    moving = replace(whole, signal=whole.signal[..., kept], values=table[0], directions=table[1])
    voxel = float(np.cbrt(moving.grid.voxel_size.prod()))
    truth = Deformation.seeded([0], 0.9 * voxel, 7 * voxel)
    fixed = signals.warped(moving, truth, table)
    points = Image(ndimage.binary_erosion(fixed.mask, iterations=2), fixed.affine).nonzero_points()
    points = points[:: len(points) // 20_000 + 1]
    images = profiles.diffusivity(fixed), profiles.diffusivity(moving)
    spacings = [voxel * spacing for spacing in (10, 5, 3.5, 3)]
    usual = Settings(spacings, [50], [voxel], 15, options["regularisation"], 50)
    register.register(*images, replace(usual, iterations=1), np.eye(4))  # compiles

    @cache
    def course(
        bins: tuple[int], kappa: float, strides: tuple[int]
    ) -> tuple[list[Any], float, Warp]:
        settings = replace(usual, bins=bins, kappa=kappa, resolutions=[voxel * s for s in strides])
        errors, paused, start = list[Any](), 0.0, time.perf_counter()

        def watch(warp: Callable[[], Warp], _: float) -> None:
            nonlocal paused
            now = time.perf_counter()
            errors.append(list(_errors(warp(), truth, points)))
            paused += time.perf_counter() - now

        warp = register.register(*images, settings, np.eye(4), watch)
        return errors, time.perf_counter() - start - paused, warp

    parts = []
    for number, (varied, runs) in _EXPERIMENTS.items():
        rows = [(k, n + 1, *e) for k, one in runs.items() for n, e in enumerate(course(*one)[0])]
        frame = pd.DataFrame(rows, columns=[varied, "step", *_ERRORS])
        panels.curves(
            panels.numbered(folder, number), f"The effect of {varied}", frame, varied, "step"
        )
        frame.columns = pd.Index(["setting", "step", "mse_mm2", "curl", "divergence"])
        parts.append(frame.assign(varied=varied))
    write_table(folder / "errors.tsv", pd.concat(parts).round(5))
    scalar, full, quick = (
        course(_RISING, *run) for run in ((0, _FULL), (15, _FULL), (15, (4, 3, 2, 1)))
    )
    gain, speed = scalar[0][-1][0] / full[0][-1][0], full[1] / quick[1]
    claims = [
        ("squared error at κ = 0 over that at κ = 15", "above 1", gain, gain > 1),
        (
            "time at full resolution over that from coarse to fine",
            "about 2.4",
            speed,
            1.9 < speed < 3,
        ),
    ]
    write_table(
        folder / "claims.tsv",
        pd.DataFrame(claims, columns=["ratio", "paper", "here", "holds"]).round(2),
    )
    shown = {
        "moving": moving,
        "fixed": fixed,
        "moved": angular.pull_series(moving, quick[2], rigid=False),
    }
    odfs = {name: Image(profiles.odfs(one), one.affine).canonical() for name, one in shown.items()}
    x, y, z = np.round(odfs["fixed"].grid.to_voxel(points.mean(axis=0))).astype(int)
    window = {
        k: one.data[max(x - 16, 0) : x + 16, y, max(z - 8, 0) : z + 16] for k, one in odfs.items()
    }
    panels.glyph_row(panels.numbered(folder, 18), "ODFs in a coronal slice", window, (0, 2))


def _errors(warp: Warp, truth: Deformation, points: Any) -> Iterator[float]:
    slope = warp.jacobian(points) - truth.jacobian(points)
    yield np.sum((warp(points) - truth(points)) ** 2, axis=1).mean()
    yield np.linalg.norm(slope - slope.mT, axis=(1, 2)).mean() / np.sqrt(2)
    yield np.abs(np.trace(slope, axis1=1, axis2=2)).mean()
