"""This step writes the mean FA over which findings are drawn, in the space of points.tsv."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.warp import fit_affine
from wmdrift.drawing.slices import reference_slices
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.atlas import load_fa
from wmdrift.io.tables import read_table
from wmdrift.prepare import mni

_MAX_VOXELS = 125  # along the brain's longest side


def run(
    ids: list[str],
    backdrop: Path,
    picture: Path,
    scans: Sequence[Path] = (),
    from_reference: Sequence[Path] = (),
    reference_fa: Path | None = None,
    template: Path | None = None,
    correspondences: Path | None = None,
    points: Path | None = None,
) -> None:
    """Write the study's mean FA as `backdrop`, and a `picture` of the reference.

    The mean FA is the `template`, if there is one. Otherwise the `scans` of `ids` are averaged
    through their warps from the atlas or, if no one was registered, through affines that are fitted
    to one result's points. A voxel is zero if fewer than a third of the scans have a value there.
    """
    source = None
    if template:
        source = images.load_volume(template)
        grid = _grid_around(source.nonzero_points(), source)
        resampled = [source.linear_or_zero(grid.points())]
    elif reference_fa:
        source = load_fa(reference_fa)
        grid = _grid_around(source.nonzero_points(), source)
        scans_and_warps = zip(
            map(images.load_volume, scans), map(nifti.load_warp, from_reference), strict=True
        )
        resampled = [fa.linear_or_zero(warp(grid.points())) for fa, warp in scans_and_warps]
    else:
        assert correspondences and points
        affines = _affines_to_scans(ids, correspondences, points)
        fa_images = list(map(images.load_volume, scans))
        first_brain = transform(np.linalg.pinv(affines[0]), fa_images[0].nonzero_points())
        grid = _grid_around(first_brain, fa_images[0])
        resampled = [
            fa.linear_or_zero(transform(affine, grid.points()))
            for fa, affine in zip(fa_images, affines, strict=True)
        ]
    scan_counts = np.count_nonzero(resampled, axis=0)
    mean = np.sum(resampled, axis=0) / np.maximum(scan_counts, 1)
    is_covered = 3 * scan_counts >= len(resampled)
    mean *= is_covered
    image = Image(mean.astype(np.float32), grid.affine)
    nifti.save_image(backdrop, image, mni=bool(source and mni.spans_mni_box(source.grid)))
    reference = load_fa(reference_fa) if reference_fa else image
    with storage.atomic(picture) as scratch:
        reference_slices(reference, reference.linear_or_zero).save(scratch, quality=85)


def _affines_to_scans(ids: list[str], correspondences_file: Path, points: Path) -> list[Array]:
    """Fit an affine (4, 4) from the coordinates in points.tsv to each participant's scan."""
    correspondences = load_correspondences(correspondences_file)
    positions = read_table(points)[["x", "y", "z"]].to_numpy()
    rows = map(correspondences.participant_id.index, ids)
    return [fit_affine(positions, correspondences.spatial.position[k]) for k in rows]


def _grid_around(brain: Array, source: Image) -> Grid:
    """Return a grid around the points (N, 3) of a brain, whose spacing has two digits.

    Before that rounding, the spacing is at least a third of the finest voxel size of `source`.
    """
    min_spacing = source.grid.voxel_size.min() / 3
    unrounded = max(np.ptp(brain, axis=0).max() / _MAX_VOXELS, min_spacing)
    spacing = float(f"{unrounded:.2g}")
    return Grid.around(brain, spacing, 2 * spacing)
