"""The jobs that turn an atlas of overlapping tracts, or a user's mask, into labels."""

from pathlib import Path

import numpy as np

from wmdrift.core.errors import InputError, about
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
    named = atlas.tract_names(atlas_tract_names, overlapping.probability.shape[1])
    best = overlapping.labels()
    with about(atlas_tracts):
        atlas.require_fit(best, named, atlas_fa)
    grid = atlas_fa and images.open_volume(atlas_fa).grid
    if grid and mni.is_its_box(grid):  # the labels' grid is that of the maps, so give the usual one
        best = Image(best.nearest(mni.GRID.points()), mni.GRID.affine)
    tract_atlas.save_tracts(tracts, overlapping)
    nifti.save_labels(labels, best)
    storage.write_text(names, "".join(f"{number}\t{name}\n" for number, name in named.items()))


def region_labels(
    roi: str,
    region: Region,
    reference_labels: Path,
    labels: Path,
    mask: Path | None = None,
    tracts: Path | None = None,
    to_atlas: Path | None = None,
) -> None:
    """Write one region as a label image of its own, which its `labels` then pick out whole.

    The region is a user's `mask`, or some overlapping `tracts`. Both lie in the atlas. If the
    reference is the study's template, `to_atlas` leads from there, and `reference_labels` give the
    grid.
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
    number = 1 if mask else region["labels"][0]
    nifti.save_labels(labels, Image(inside.data * np.int32(number), inside.affine))
