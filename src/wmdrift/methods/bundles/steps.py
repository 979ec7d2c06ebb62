"""These steps are the jobs of `bundles` in a study."""

import shutil
from pathlib import Path
from typing import Any

from wmdrift.core.image import Image, lattice_in
from wmdrift.core.overlap import densest
from wmdrift.io import storage
from wmdrift.io.images import load_volume
from wmdrift.io.nifti import save_warp
from wmdrift.io.tractograms import load_bundle
from wmdrift.methods.bundles import Settings, commands, register, stored


def build(
    ids: list[str], options: dict[str, Any], files: list[Path], folder: Path, record: Path
) -> None:
    """Build the template of one region's bundles."""
    commands.template(dict(zip(ids, files, strict=True)), folder, options)
    shutil.copyfile(folder / "convergence.json", record)


def project(options: dict[str, Any], template: Path, bundle: Path, warp: Path) -> None:
    """Register one more bundle to a template that does not change."""
    bundles, grid = stored.load_template(template / "model.npz")
    moving = load_bundle(bundle, options.get("vtk_space"))
    save_warp(warp, register.register(bundles, moving, Settings.of(options), grid))


def place_points(spacing: float, template: Path, points: Path) -> None:
    """Fill the dense part of a bundle template with points."""
    density = load_volume(template / "template.nii.gz")
    mask = Image(densest(density.data), density.affine)
    storage.write_arrays(points, {"template": lattice_in(mask, spacing)})
