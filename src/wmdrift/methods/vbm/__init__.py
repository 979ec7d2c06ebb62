"""Voxel-based analysis, in which the warps from the reference alone decide what corresponds.

The points are a lattice in the reference's region. Each participant's maps are smoothed if the
study asks for it, and are read through the warp that `prepare` made.

    readout.py   smoothing one participant's maps, and reading them at the points
    steps.py     placing the points, for the job that `shared.warped` runs
"""

from dataclasses import dataclass

from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method


@dataclass(frozen=True)
class Settings(Section):
    smoothing: float = setting(
        0.0,
        "The FWHM in mm of the Gaussian blur that is applied to each map before it is read.",
        least=0,
        most=30,
    )


METHOD = Method(
    __name__,
    "voxels, through the warps",
    Settings,
    "For voxel-based analysis, maps were read through those warps (smoothing: {smoothing:g} "
    "mm FWHM).",
    on_atlas=True,
)
