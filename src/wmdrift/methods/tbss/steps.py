"""Build the mean FA skeleton around a region, and project every participant onto it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import morphology, parallel
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading
from wmdrift.core.errors import InputError
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.io import images, nifti
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_fa
from wmdrift.methods.record import Options
from wmdrift.methods.shared.warped import Cohort
from wmdrift.methods.tbss import Settings, projection, skeleton
from wmdrift.prepare import mni

_VOXEL = 1.0  # mm
_RIM = 4  # voxels


def run(
    options: Options,
    result: Path,
    mean_fa: Path,
    skeleton_mask: Path,
    builder_maps: list[Path],
    builder_from_atlas: list[Path],
    earlier: Path | None = None,
    **given: Any,
) -> None:
    """`earlier` is the mean FA of a study whose template is reused."""
    cohort, settings = Cohort(**given), Settings.of(options)
    builders = zip(builder_maps, builder_from_atlas, strict=True)
    mean = images.load_volume(earlier) if earlier else _mean_fa(cohort, builders)
    grid = mean.grid
    if not grid.contains(cohort.mask.nonzero_points()).all():
        raise InputError(f"{earlier}: was made for a smaller region. Give the study the model's.")
    inside = cohort.mask.nearest(grid.points())
    if "skeleton" in cohort.region:
        found = skeleton.Skeleton.of(inside, mean)
    else:
        found = skeleton.skeletonise(mean, settings.threshold)
    voxels = np.argwhere(found.mask & inside)
    if not len(voxels):
        raise InputError(
            f"{result.parent}: the skeleton is empty in this region. Lower 'tbss: threshold'."
        )
    labels = images.load_labels(cohort.atlas_labels).nearest(grid.to_world(voxels))
    search = projection.Search.plan(found, voxels, np.isin(labels, settings.tubular_labels))

    def read(maps: Maps, warp: Warp) -> Reading:
        inner = skeleton.prepare(maps)
        return cohort.read(inner, warp, search.project(inner, warp))

    cohort.save(result, search.template, read)
    in_mni = mni.is_its_box(images.open_volume(cohort.atlas_fa).grid)
    nifti.save_image(mean_fa, mean, mni=in_mni)
    nifti.save_image(skeleton_mask, Image(found.mask.astype(np.uint8), grid.affine), mni=in_mni)


def _mean_fa(cohort: Cohort, builders: Iterable[tuple[Path, Path]]) -> Image:
    grid = Grid.around(cohort.mask.nonzero_points(), _VOXEL, projection.REACH * _VOXEL + 4)
    grid = Grid(grid.shape, grid.affine.astype(np.float32).astype(float))  # as a file keeps it
    # Only the reference's brain and a rim around it are read, which is less than half of the grid.
    brain = load_fa(cohort.atlas_fa)
    brain = Image(morphology.filled(brain.data > 0), brain.affine)
    points, mean = grid.points(), np.zeros(grid.shape, np.float32)
    near = morphology.depth(~(brain.nearest(points) | cohort.mask.nearest(points)), _RIM) <= _RIM
    points = points[near]

    def aligned(files: tuple[Path, Path]) -> Array:
        maps, warp = skeleton.prepare(load_maps(files[0])), nifti.load_warp(files[1])
        return maps.scalar_at("fa", warp(points))[0]

    mean[near] = skeleton.mean_fa(parallel.stream(aligned, builders))
    return Image(mean, grid.affine)
