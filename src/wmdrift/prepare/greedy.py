"""This `Engine` registers two images in memory by calling the program greedy."""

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
    """Return an isotropic, world-aligned grid of `spacing` mm around an image's non-zero voxels.

    On such grids the settings, which are in voxels, mean the same for every scan, and ITK cannot
    read a header differently from nibabel.
    """
    return Grid.around(image.surface_points(), spacing, _MARGIN * spacing)


def resample(image: Image, grid: Grid) -> Image:
    """Interpolate an image trilinearly onto a grid, with zero beyond the image's field of view."""
    return Image(image.linear_or_zero(grid.points()).astype(np.float32), grid.affine)


def align(fixed: Image, moving: Image, fixed_mask: Array | None = None) -> Array:
    """Return the affine (4, 4) from fixed to moving points, within the fixed image's mask if any.

    The centres of mass are aligned first. A similarity transform follows, and then a full affine.
    """
    masks = {} if fixed_mask is None else {"gm": Image(fixed_mask, fixed.affine)}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write(fixed=fixed, moving=moving, **masks)
        _run("-moments 1 -o affine.mat")
        for dof in (7, 12):
            _run(f"-a -dof {dof} -m NCC 2x2x2 -n 60x30x0 -ia affine.mat -o affine.mat", *masks)
        return np.loadtxt("affine.mat")


def deform(fixed: Image, moving: Image, fixed_mask: Array, affine: Array, stage: str) -> Warp:
    """Return the warp from fixed to moving points that refines `affine`, as `stage` sets out."""
    flags = f"-m WNCC 2x2x2 -n {_STAGES[stage]}"
    return deform_with_flags(fixed, moving, affine, flags, gm=Image(fixed_mask, fixed.affine))


def deform_with_flags(
    fixed: Image, moving: Image, affine: Array, flags: str, **masks: Image
) -> Warp:
    """Return the warp from fixed to moving points that greedy finds with `flags`, after `affine`.

    Each mask's keyword is the flag by which greedy takes it, such as `gm` for the fixed image's.
    """
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write(fixed=fixed, moving=moving, **masks)
        np.savetxt("affine.mat", affine)
        _run(f"{flags} -wp 0 -it affine.mat -o warp.nii", *masks)
        field = nifti.load_warp(Path("warp.nii")).displacement.data
    return Warp.from_targets(fixed.grid, transform(affine, fixed.grid.points() + field))


def _write(**images: Image) -> None:
    """Save each image in the current folder, as its keyword with the ending .nii."""
    for name, image in images.items():
        data = image.data.astype(np.uint8) if image.data.dtype == bool else image.data
        nifti.save_image(Path(f"{name}.nii"), Image(data, image.affine))


def _run(flags: str, *mask_flags: str) -> None:
    """Run greedy on the images that `_write` saved. Each mask's file is named for its flag."""
    from picsl_greedy import Greedy3D

    files = " ".join(["-i fixed.nii moving.nii", *(f"-{flag} {flag}.nii" for flag in mask_flags)])
    try:
        Greedy3D().execute(f"-d 3 -V 0 -float -threads 1 -seed 1 {files} {flags}")
    except RuntimeError as error:
        raise InputError(
            f"the registration failed ({error}). Check that the scan shows a brain and that "
            f"{tempfile.gettempdir()} has room, or supply 'labels'."
        ) from None
