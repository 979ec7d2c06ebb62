"""Sections 4.2 to 4.4 of Jensen et al. register tracts that curve, cross, fan and kiss."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core.series import Series
from wmdrift.core.warp import Warp
from wmdrift.drawing import panels
from wmdrift.drawing.style import drawing
from wmdrift.fields import angular
from wmdrift.io.tables import write_table
from wmdrift.methods.lor import Settings, profiles, register
from wmdrift.papers.lor import tracts

_SPACINGS = [tracts.VOXEL * spacing for spacing in (4, 3.5, 3, 2)]
_SETTINGS = Settings(
    spacings=_SPACINGS,
    bins=[20],
    resolutions=[tracts.VOXEL],
    kappa=15.0,
    regularisation=0.01,
    iterations=60,
)
_FIGURES = [  # the paper's number, the pair, and κ
    (6, "curved, with end fibres", 15),
    (7, "curved", 15),
    (8, "curved", 0),
    (9, "crossing", 15),
    (10, "sheared", 15),
    (11, "fanning", 15),
    (12, "kissing", 15),
]
_SLICE = 1  # the middle one of three


def run(folder: Path) -> None:
    """Register each pair of simulated scans, draw it, and tabulate the signal's RMS difference."""
    rows = []
    for number, name, kappa in _FIGURES:
        moving_lines, fixed_lines = tracts.pairs()[name]
        moving = tracts.simulate_series(moving_lines, seed=1)
        fixed = tracts.simulate_series(fixed_lines, seed=2)
        images = profiles.diffusivity(fixed), profiles.diffusivity(moving)
        warp = register.register(*images, replace(_SETTINGS, kappa=kappa), np.eye(4))
        moved = angular.pull_series(moving, warp, rigid=False)
        scans = {"moving": moving, "fixed": fixed, "moved": moved}
        _draw(panels.numbered(folder, number), f"{name}, κ = {kappa}", scans, warp)
        covered = moved.mask[:, :, _SLICE]
        before = np.std((moving.signal - fixed.signal)[:, :, _SLICE][covered])
        after = np.std((moved.signal - fixed.signal)[:, :, _SLICE][covered])
        rows.append(
            (number, name, kappa, float(before), float(after), warp.min_jacobian_determinant())
        )
    columns = ["figure", "tracts", "kappa", "rms_before", "rms_after", "least_jacobian"]
    write_table(folder / "tracts.tsv", pd.DataFrame(rows, columns=columns).round(4))


def _draw(paths: list[Path], title: str, scans: dict[str, Series], warp: Warp) -> None:
    """Draw each scan's ODFs, and then the warp as arrows over the fixed scan's."""
    odfs = {name: profiles.odfs(series)[:, :, _SLICE] for name, series in scans.items()}
    with drawing(*paths, size=(12, 3.5), dpi=150) as figure:
        figure.suptitle(title)
        *scan_panels, warp_panel = figure.subplots(1, 4)
        for panel, (name, harmonics) in zip(scan_panels, odfs.items(), strict=True):
            panels.glyphs(panel, harmonics)
            panel.set_title(name)
        panels.glyphs(warp_panel, odfs["fixed"])
        shift = np.moveaxis(warp.displacement.data[:, :, _SLICE, :2] / tracts.VOXEL, -1, 0)
        moving_points = np.indices(shift.shape[1:]) + shift
        style = {
            "angles": "xy",
            "scale_units": "xy",
            "scale": 1,
            "width": 0.003,
            "color": "#D55E00",
        }
        warp_panel.quiver(*moving_points, *-shift, **style)
        warp_panel.set_title("from moving to fixed")
