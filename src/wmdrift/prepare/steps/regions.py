"""A participant's labels, and their points in each region."""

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
    """Put labels on a participant's grid: the atlas's through a warp, or the participant's own.

    A study whose regions are all bundles may have no `source`, and then nothing is labelled.
    """
    grid = images.open_volume(fa).grid
    given = images.load_labels(source) if source else Image(np.zeros(grid.shape), grid.affine)
    if to_reference and given.data.any():
        carried = propagate(given, nifti.load_warp(to_reference), grid)
    elif to_reference:
        carried = Image(np.zeros(grid.shape), grid.affine)
    else:
        carried = images.stored_like(given, grid)
    if fluid:
        carried = Image(carried.data * (images.load_volume(fluid).data == 0), grid.affine)
    nifti.save_labels(labels, Image(carried.data, grid.affine))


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
    """Make one participant's point set in one region.

    The region is drawn from the labels in `source`, or else from the dense part of `bundle`.
    With a `template`, it is that image's FA that must reach the region's threshold.
    """
    scan = load_maps(maps)
    warps = (
        (nifti.load_warp(to_reference), nifti.load_warp(from_reference))
        if to_reference and from_reference
        else None
    )
    if source and template:
        mask, region = load_region(region, source, template), {"labels": "all"}
        lattice = regions.candidates(region, scan, mask, warps, spacing)
    elif source:
        lattice = regions.candidates(region, scan, images.load_labels(source), warps, spacing)
    elif bundle:
        lattice = lattice_in(load_bundle(bundle, vtk_space).core(), spacing)
    if fluid:
        lattice = lattice[images.load_volume(fluid).nearest(lattice) == 0]
    fa = scan.near(lattice).scalar_at("fa", lattice)[0]
    kept = lattice[fa >= region.get("fa_threshold", 0)]
    if len(kept) < MIN_POINTS:
        raise InputError(
            f"the region '{roi}' is empty: {len(kept)} of its {len(lattice)} points have usable "
            f"data in {maps}. Check its labels, that the scan covers it and that 'spacing' suits "
            "its size, or exclude the participant."
        )
    found = scan.point_set(kept)
    save_points(points, found)
    facts = {"points": len(found), "coverage": np.isfinite(fa).mean()}
    facts["mean_fa"] = found.scalars["fa"].mean()
    across = np.mean(np.abs(found.axis).argmax(axis=1) == 0) if found.has_axes else None
    storage.write_json(record, facts | {"left_right": across})
