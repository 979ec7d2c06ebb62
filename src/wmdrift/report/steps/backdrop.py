"""The study's mean FA, where the places of points.tsv are, for findings to be drawn over."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.warp import fit_affine
from wmdrift.drawing.slices import through
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.atlas import load_fa
from wmdrift.io.tables import read_table
from wmdrift.prepare import mni

_ACROSS = 125  # voxels along the brain, at most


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
    """Take the `template`, or average the `scans` of `ids` through their warps from the atlas.

    If no one was registered, one result's points place them. The `picture` is of the reference.
    """
    source = None
    if template:
        source = images.load_volume(template)
        grid = _grid(source.nonzero_points(), source)
        values = [source.within(grid.points())]
    elif reference_fa:
        source = load_fa(reference_fa)
        grid = _grid(source.nonzero_points(), source)
        pairs = zip(
            map(images.load_volume, scans), map(nifti.load_warp, from_reference), strict=True
        )
        values = [fa.within(warp(grid.points())) for fa, warp in pairs]
    else:
        assert correspondences and points
        found, place = load_correspondences(correspondences), read_table(points)[["x", "y", "z"]]
        own = (found.spatial.position[found.participant_id.index(who)] for who in ids)
        ways, fas = (
            [fit_affine(place.to_numpy(), x) for x in own],
            list(map(images.load_volume, scans)),
        )
        grid = _grid(transform(np.linalg.pinv(ways[0]), fas[0].nonzero_points()), fas[0])
        values = [
            fa.within(transform(way, grid.points())) for fa, way in zip(fas, ways, strict=True)
        ]
    mean = np.sum(values, axis=0) / np.maximum(np.count_nonzero(values, axis=0), 1)
    mean *= 3 * np.count_nonzero(values, axis=0) >= len(values)
    image = Image(mean.astype(np.float32), grid.affine)
    nifti.save_image(backdrop, image, mni=bool(source and mni.is_its_box(source.grid)))
    reference = load_fa(reference_fa) if reference_fa else image
    with storage.atomic(picture) as scratch:
        through(reference, reference.within).save(scratch, quality=85)


def _grid(brain: Array, source: Image) -> Grid:
    finest = source.grid.voxel_size.min() / 3
    spacing = float(f"{max(np.ptp(brain, axis=0).max() / _ACROSS, finest):.2g}")
    return Grid.around(brain, spacing, 2 * spacing)
