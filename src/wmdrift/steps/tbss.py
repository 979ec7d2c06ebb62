"""Build the mean FA skeleton around a region, and project every participant onto it."""

from pathlib import Path

import numpy as np

from wmdrift import regions
from wmdrift.correspondences import save_correspondences
from wmdrift.errors import InputError
from wmdrift.image import Grid, Image
from wmdrift.maps import load_maps
from wmdrift.readers import images, nifti
from wmdrift.readers.atlas import load_region
from wmdrift.tbss import projection, skeleton

_VOXEL = 1.0  # mm


def run(
    ids: list[str],
    builders: list[str],
    scalars: list[str],
    region: regions.Region,
    threshold: float,
    tubular_labels: list[int],
    atlas_fa: Path,
    atlas_labels: Path,
    maps: list[Path],
    from_atlas: list[Path],
    result: Path,
    mean_fa: Path,
    skeleton_mask: Path,
) -> None:
    mask = load_region(region, atlas_labels, atlas_fa)
    grid = Grid.around(mask.nonzero_points(), _VOXEL, margin=projection.REACH * _VOXEL + 4)
    points, files = grid.points(), dict(zip(ids, zip(maps, from_atlas, strict=True), strict=True))
    aligned = (
        skeleton.prepare(load_maps(scan)).scalar_at("fa", nifti.load_warp(warp)(points))[0]
        for scan, warp in map(files.__getitem__, builders)
    )
    mean = Image(skeleton.mean_fa(aligned), grid.affine)
    found = skeleton.skeletonise(mean, threshold)
    voxels = np.argwhere(found.mask & mask.nearest(points))
    if not len(voxels):
        raise InputError(
            f"{result.parent}: the skeleton is empty in this region. Lower 'tbss: threshold'."
        )
    tubular = np.isin(
        images.load_labels(atlas_labels).nearest(grid.to_world(voxels)), tubular_labels
    )
    search = projection.Search.plan(found, voxels, tubular)
    readings = (
        search.project(skeleton.prepare(load_maps(scan)), nifti.load_warp(warp))
        for scan, warp in files.values()
    )
    save_correspondences(result, ids, search.template, readings, scalars, in_atlas=True)
    nifti.save_image(mean_fa, mean)
    nifti.save_image(skeleton_mask, Image(found.mask.astype(np.uint8), grid.affine))
