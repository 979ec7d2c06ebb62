"""The program greedy as an `Engine`, for two images in memory."""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.warp import Warp
from wmdrift.io import nifti

_MARGIN = 3  # voxels around the brain
_STAGES = {  # the steps at 4, 2 and 1 times the voxel size, and other flags
    "full": "60x40x12",
    "rough": "60x40x0",
    "round 1": "60x20x0",
    "round 2": "60x40x0",
    "round 3": "60x40x6",
    "gentle": "12 -s 2.5vox 1vox -e 0.5",
    "stiff": "0x0x3 -s 4vox 3vox",
}


def working_grid(image: Image, spacing: float) -> Grid:
    """Return an isotropic, world-aligned grid around an image's non-zero voxels.

    On such grids the settings, which are in voxels, mean the same for every scan, and ITK
    cannot read a header differently from nibabel.
    """
    return Grid.around(image.surface_points(), spacing, _MARGIN * spacing)


def resample(image: Image, grid: Grid) -> Image:
    """Interpolate an image onto a grid, with zero beyond its own."""
    return Image(image.within(grid.points()).astype(np.float32), grid.affine)


def align(fixed: Image, moving: Image, known: Array | None = None) -> Array:
    masks = {} if known is None else {"gm": Image(known, fixed.affine)}
    stages = (
        "-moments 1 -o affine.mat",
        *(f"-a -dof {dof} -m NCC 2x2x2 -n 60x30x0 -ia affine.mat -o affine.mat" for dof in (7, 12)),
    )
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write(fixed=fixed, moving=moving, **masks)
        for stage in stages:
            _run(stage, *(masks if "-a " in stage else ()))
        return np.loadtxt("affine.mat")


def deform(fixed: Image, moving: Image, known: Array, affine: Array, stage: str) -> Warp:
    flags = f"-m WNCC 2x2x2 -n {_STAGES[stage]}"
    return deform_by(fixed, moving, affine, flags, gm=Image(known, fixed.affine))


def deform_by(fixed: Image, moving: Image, affine: Array, flags: str, **masks: Image) -> Warp:
    """Deform by any of greedy's flags, which also name the masks."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write(fixed=fixed, moving=moving, **masks)
        np.savetxt("affine.mat", affine)
        _run(f"{flags} -wp 0 -it affine.mat -o warp.nii", *masks)
        field = nifti.load_warp(Path("warp.nii")).displacement.data
    return Warp.from_targets(fixed.grid, transform(affine, fixed.grid.points() + field))


def _write(**images: Image) -> None:
    for name, image in images.items():
        data = image.data.astype(np.uint8) if image.data.dtype == bool else image.data
        nifti.save_image(Path(f"{name}.nii"), Image(data, image.affine))


def _run(stage: str, *masks: str) -> None:
    from picsl_greedy import Greedy3D

    files = " ".join(["-i fixed.nii moving.nii", *(f"-{flag} {flag}.nii" for flag in masks)])
    try:
        Greedy3D().execute(f"-d 3 -V 0 -float -threads 1 -seed 1 {files} {stage}")
    except RuntimeError as error:
        raise InputError(
            f"the registration failed ({error}). Check that the scan shows a brain and that "
            f"{tempfile.gettempdir()} has room, or supply 'labels'."
        ) from None
