"""These steps turn an atlas of overlapping tracts, or a user's mask, into labels."""

from pathlib import Path

import numpy as np

from wmdrift.core.errors import InputError, faults_in_file
from wmdrift.core.image import Image
from wmdrift.fields.regions import Region
from wmdrift.io import atlas, images, nifti, storage, tract_atlas
from wmdrift.prepare import mni
from wmdrift.prepare.registration import propagate


def from_tracts(
    threshold: float,
    atlas_tracts: Path,
    tracts: Path,
    labels: Path,
    names: Path,
    atlas_tract_names: Path | None = None,
    atlas_fa: Path | None = None,
) -> None:
    """Store a 4-D atlas compactly, with one label for each voxel and the labels' names."""
    overlapping = tract_atlas.read_tracts(atlas_tracts, threshold)
    tract_names = atlas.tract_names(atlas_tract_names, overlapping.probability.shape[1])
    label_image = overlapping.labels()
    with faults_in_file(atlas_tracts):
        atlas.require_fit(label_image, tract_names, atlas_fa)
    # Maps are written on the labels' grid, so an atlas in MNI space gets the usual MNI grid.
    if atlas_fa and mni.spans_mni_box(images.open_volume(atlas_fa).grid):
        label_image = Image(label_image.nearest(mni.GRID.points()), mni.GRID.affine)
    tract_atlas.save_tracts(tracts, overlapping)
    nifti.save_labels(labels, label_image)
    storage.write_text(
        names, "".join(f"{number}\t{name}\n" for number, name in tract_names.items())
    )


def region_labels(
    roi: str,
    region: Region,
    reference_labels: Path,
    labels: Path,
    mask: Path | None = None,
    tracts: Path | None = None,
    to_atlas: Path | None = None,
) -> None:
    """Write one region as a separate label image, all of which the region's `labels` select.

    The region is a user's `mask`, or some overlapping `tracts`. Both lie in the atlas's space. If
    the reference is the study's template, `to_atlas` is the warp from the template, and
    `reference_labels` give the grid.
    """
    if mask:
        image = images.load_volume(mask)
        inside = Image(image.data > 0, image.affine)
    else:
        assert tracts
        inside = tract_atlas.load_tracts(tracts).mask(region["labels"])
    if to_atlas:
        inside = propagate(
            inside, nifti.load_warp(to_atlas), images.open_volume(reference_labels).grid
        )
    if not inside.data.any():
        raise InputError(
            f"{mask or tracts}: nothing of the region '{roi}' lies in the brain. Give a mask in "
            "the atlas's space, or with no atlas, in MNI space."
        )
    label = 1 if mask else region["labels"][0]
    nifti.save_labels(labels, Image(inside.data * np.int32(label), inside.affine))
