"""Sections 4.2 to 4.4 of Jensen et al.: simulated tracts that curve, cross, fan and kiss."""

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
_SETTINGS = Settings(_SPACINGS, [20], [tracts.VOXEL], 15.0, 0.01, 60)
_FIGURES = [  # the paper's number, the pair, and κ
    *((6, "curved, with end fibres", 15), (7, "curved", 15), (8, "curved", 0)),
    *((9, "crossing", 15), (10, "sheared", 15), (11, "fanning", 15), (12, "kissing", 15)),
]


def run(folder: Path) -> None:
    rows = []
    for number, name, kappa in _FIGURES:
        moving, fixed = map(tracts.scanned, tracts.pairs()[name], (1, 2))
        images = profiles.diffusivity(fixed), profiles.diffusivity(moving)
        warp = register.register(*images, replace(_SETTINGS, kappa=kappa), np.eye(4))
        moved = angular.pull_series(moving, warp, rigid=False)
        shown = {"moving": moving, "fixed": fixed, "moved": moved}
        _draw(panels.numbered(folder, number), f"{name}, κ = {kappa}", shown, warp)
        both = moved.mask[:, :, 1]
        before, after = (np.std((s.signal - fixed.signal)[:, :, 1][both]) for s in (moving, moved))
        rows.append((number, name, kappa, float(before), float(after), warp.least_volume()))
    columns = ["figure", "tracts", "kappa", "rms_before", "rms_after", "least_jacobian"]
    write_table(folder / "tracts.tsv", pd.DataFrame(rows, columns=columns).round(4))


def _draw(paths: list[Path], title: str, shown: dict[str, Series], warp: Warp) -> None:
    odfs = {name: profiles.odfs(series)[:, :, 1] for name, series in shown.items()}
    with drawing(*paths, size=(12, 3.5), dpi=150) as figure:
        figure.suptitle(title)
        *row, last = figure.subplots(1, 4)
        for panel, (name, harmonics) in zip(row, odfs.items(), strict=True):
            panels.glyphs(panel, harmonics)
            panel.set_title(name)
        panels.glyphs(last, odfs["fixed"])
        shift = np.moveaxis(warp.displacement.data[:, :, 1, :2] / tracts.VOXEL, -1, 0)
        arrows = {
            "angles": "xy",
            "scale_units": "xy",
            "scale": 1,
            "width": 0.003,
            "color": "#D55E00",
        }
        last.quiver(*np.indices(shift.shape[1:]) + shift, *-shift, **arrows)
        last.set_title("from moving to fixed")
