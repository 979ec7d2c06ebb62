"""The jobs of `tbss`: building the skeleton around a region, and projecting participants."""

from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import parallel
from wmdrift.core.arrays import Array, flatten, unflatten
from wmdrift.core.correspondences import Reading
from wmdrift.core.errors import InputError
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.fields import morphology
from wmdrift.fields.regions import Region
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_fa, load_region
from wmdrift.methods.record import Options
from wmdrift.methods.shared.warped import Cohort
from wmdrift.methods.tbss import Settings, readout, template
from wmdrift.prepare import mni

_VOXEL_SIZE = 1.0  # mm, of the mean FA
_RIM = 4  # voxels around the reference's brain in which the mean FA is computed
_MARGIN = readout.REACH * _VOXEL_SIZE + 4  # mm around the region, so that every search has room


def build(
    options: Options,
    region: Region,
    reference_fa: Path,
    reference_labels: Path,
    maps: list[Path],
    from_reference: list[Path],
    mean_fa: Path,
    skeleton_mask: Path,
    search: Path,
    earlier: Path | None = None,
) -> None:
    """Make the builders' mean FA and its skeleton, and plan the `search` from each of its voxels.

    `earlier` is the mean FA of a study whose template is reused.
    """
    settings = Settings.of(options)
    mask = load_region(region, reference_labels, reference_fa)
    if earlier:
        mean = images.load_volume(earlier)
    else:
        mean = _mean_fa(mask, load_fa(reference_fa), list(zip(maps, from_reference, strict=True)))
    grid = mean.grid
    if not grid.contains(mask.surface_points()).all():
        raise InputError(f"{earlier}: was made for a smaller region. Give the study the model's.")
    if "skeleton" in region:
        skeleton = template.Skeleton.of(mask.on_grid(grid), mean)
    else:
        skeleton = template.skeletonise(mean, settings.threshold)
    voxels = np.argwhere(skeleton.mask)
    voxels = voxels[mask.nearest(grid.to_world(voxels))]
    if not len(voxels):
        raise InputError(
            f"{search.parent}: the skeleton is empty in this region. Lower 'tbss: threshold'."
        )
    labels = images.load_labels(reference_labels).nearest(grid.to_world(voxels))
    plan = readout.Search.plan(skeleton, voxels, np.isin(labels, settings.tubular_labels))
    storage.write_arrays(search, flatten("search", plan))
    in_mni = mni.spans_mni_box(images.open_volume(reference_fa).grid)
    nifti.save_image(mean_fa, mean, mni=in_mni)
    nifti.save_image(skeleton_mask, Image(skeleton.mask.astype(np.uint8), grid.affine), mni=in_mni)


def project(search: Path, result: Path, **cohort_fields: Any) -> None:
    """Project a batch of participants onto the skeleton, and write their correspondences."""
    cohort = Cohort(**cohort_fields)
    plan = unflatten(readout.Search, "search", storage.read_arrays(search))

    def read(maps: Maps, warp: Warp) -> Reading:
        trimmed = template.without_rim(maps)
        return cohort.read(trimmed, warp, plan.project(trimmed, warp))

    cohort.save(result, plan.template, read)


def _mean_fa(mask: Image, reference: Image, builders: list[tuple[Path, Path]]) -> Image:
    """Return the builders' mean FA on a 1 mm grid around a region's `mask`.

    Each of `builders` is the path of their maps and the path of their warp from the reference.
    """
    grid = Grid.around(mask.surface_points(), _VOXEL_SIZE, _MARGIN)
    grid = Grid(grid.shape, grid.affine.astype(np.float32).astype(float))  # as a file keeps it
    # Only the reference's brain and a rim around it are read, which is less than half of the grid.
    brain = Image(morphology.filled(reference.data > 0), reference.affine)
    near_brain = morphology.depth(~(brain.on_grid(grid) | mask.on_grid(grid)), _RIM) <= _RIM
    points = Image(near_brain, grid.affine).nonzero_points()
    mean = np.zeros(grid.shape, np.float32)

    def aligned_fa(files: tuple[Path, Path]) -> Array:
        maps_path, warp_path = files
        maps = template.without_rim(load_maps(maps_path))
        warp = nifti.load_warp(warp_path)
        return maps.scalar_at("fa", warp(points))[0]

    mean[near_brain] = template.mean_fa(parallel.stream(aligned_fa, builders))
    return Image(mean, grid.affine)
