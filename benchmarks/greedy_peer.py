"""The program greedy (Yushkevich et al. 2016) as a peer, for two images in memory."""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from picsl_greedy import Greedy3D

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, transform
from wmdrift.core.warp import Warp
from wmdrift.io import nifti


def align(fixed: Image, moving: Image, **masks: Image) -> Array:
    """Return the 4x4 affine from fixed to moving points. Masks are named by greedy's flags."""
    stages = (
        "-moments 1 -o affine.mat",
        *(f"-a -dof {dof} -m NCC 2x2x2 -n 60x30x0 -ia affine.mat -o affine.mat" for dof in (7, 12)),
    )
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write(fixed=fixed, moving=moving, **masks)
        for stage in stages:
            _run(stage, *(masks if "-a " in stage else ()))
        return np.loadtxt("affine.mat")


def deform(fixed: Image, moving: Image, affine: Array, flags: str, **masks: Image) -> Warp:
    """Return the warp from fixed to moving points that follows an affine, and includes it."""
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
    files = " ".join(["-i fixed.nii moving.nii", *(f"-{flag} {flag}.nii" for flag in masks)])
    Greedy3D().execute(f"-d 3 -V 0 -float -threads 1 -seed 1 {files} {stage}")
