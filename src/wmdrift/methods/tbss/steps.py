"""Build the mean FA skeleton around a region, and project every participant onto it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.correspondences import Reading
from wmdrift.core.errors import InputError
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.io import images, nifti
from wmdrift.io.archives import load_maps
from wmdrift.methods.record import Options
from wmdrift.methods.shared.warped import Cohort
from wmdrift.methods.tbss import Settings, projection, skeleton

_VOXEL = 1.0  # mm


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
    builders = zip(
        map(load_maps, builder_maps), map(nifti.load_warp, builder_from_atlas), strict=True
    )
    mean = images.load_volume(earlier) if earlier else _mean_fa(cohort, builders)
    grid = mean.grid
    if not grid.contains(cohort.mask.nonzero_points()).all():
        raise InputError(f"{earlier}: was made for a smaller region. Give the study the model's.")
    found = skeleton.skeletonise(mean, settings.threshold)
    voxels = np.argwhere(found.mask & cohort.mask.nearest(grid.points()))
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
    nifti.save_image(mean_fa, mean)
    nifti.save_image(skeleton_mask, Image(found.mask.astype(np.uint8), grid.affine))


def _mean_fa(cohort: Cohort, builders: Iterable[tuple[Maps, Warp]]) -> Image:
    grid = Grid.around(cohort.mask.nonzero_points(), _VOXEL, projection.REACH * _VOXEL + 4)
    points = grid.points()
    aligned = (skeleton.prepare(maps).scalar_at("fa", warp(points))[0] for maps, warp in builders)
    return Image(skeleton.mean_fa(aligned), grid.affine)
