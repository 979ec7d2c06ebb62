"""These steps write a participant's labels, and their points in each region."""

from pathlib import Path

import numpy as np

from wmdrift.core.errors import InputError
from wmdrift.core.image import Image, lattice_in
from wmdrift.core.pointset import MIN_POINTS
from wmdrift.fields import regions
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_maps, save_points
from wmdrift.io.atlas import load_region
from wmdrift.io.tractograms import load_bundle
from wmdrift.prepare.registration import propagate


def labels(
    fa: Path,
    labels: Path,
    source: Path | None = None,
    to_reference: Path | None = None,
    fluid: Path | None = None,
) -> None:
    """Write labels on a participant's grid: the atlas's through a warp, or the participant's own.

    A study whose regions are all bundles may have no `source`, and then nothing is labelled.
    Enlarged ventricles, which `fluid` marks, get no label.
    """
    grid = images.open_volume(fa).grid
    source_labels = (
        images.load_labels(source) if source else Image(np.zeros(grid.shape), grid.affine)
    )
    if to_reference and source_labels.data.any():
        scan_labels = propagate(source_labels, nifti.load_warp(to_reference), grid)
    elif to_reference:
        scan_labels = Image(np.zeros(grid.shape), grid.affine)
    else:
        scan_labels = images.stored_like(source_labels, grid)
    if fluid:
        scan_labels = Image(scan_labels.data * (images.load_volume(fluid).data == 0), grid.affine)
    nifti.save_labels(labels, Image(scan_labels.data, grid.affine))


def points(
    roi: str,
    region: regions.Region,
    spacing: float,
    maps: Path,
    points: Path,
    record: Path,
    vtk_space: str | None,
    source: Path | None = None,
    bundle: Path | None = None,
    to_reference: Path | None = None,
    from_reference: Path | None = None,
    fluid: Path | None = None,
    template: Path | None = None,
) -> None:
    """Write one participant's point set in one region, and a record of its quality.

    The region is drawn from the labels in `source`, or else from the dense part of `bundle`. With a
    `template`, it is that image's FA that must reach the region's threshold.
    """
    scan = load_maps(maps)
    warps = None
    if to_reference and from_reference:
        warps = nifti.load_warp(to_reference), nifti.load_warp(from_reference)
    if source and template:
        mask = load_region(region, source, template)
        region = {"labels": "all"}
        lattice = regions.candidates(region, scan, mask, warps, spacing)
    elif source:
        lattice = regions.candidates(region, scan, images.load_labels(source), warps, spacing)
    elif bundle:
        lattice = lattice_in(load_bundle(bundle, vtk_space).core(), spacing)
    if fluid:
        lattice = lattice[images.load_volume(fluid).nearest(lattice) == 0]
    fa = scan.cropped_around(lattice).scalar_at("fa", lattice)[0]
    positions = lattice[fa >= region.get("fa_threshold", 0)]
    if len(positions) < MIN_POINTS:
        raise InputError(
            f"the region '{roi}' is empty: {len(positions)} of its {len(lattice)} points have "
            f"usable data in {maps}. Check its labels, that the scan covers it and that 'spacing' "
            "suits its size, or exclude the participant."
        )
    point_set = scan.point_set(positions)
    save_points(points, point_set)
    quality = {"points": len(point_set), "coverage": np.isfinite(fa).mean()}
    quality["mean_fa"] = point_set.scalars["fa"].mean()
    left_right_share = None
    if point_set.has_axes:
        left_right_share = np.mean(np.abs(point_set.axis).argmax(axis=1) == 0)
    storage.write_json(record, quality | {"left_right": left_right_share})
