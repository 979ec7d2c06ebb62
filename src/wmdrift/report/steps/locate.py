"""Find each template point's place in the atlas and its label, from a few participants."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.fields import regions
from wmdrift.io import atlas, images, nifti, storage, tract_atlas
from wmdrift.io.archives import load_correspondences
from wmdrift.io.atlas import load_fa
from wmdrift.io.tables import write_table
from wmdrift.report import anatomy


def run(
    region: regions.Region,
    labelled: list[str],
    registered: list[str],
    anchor: str | None,
    in_template: bool,
    own_labels: bool,
    to_mni: Path,
    placed: Path,
    correspondences: Path,
    labels: list[Path],
    table: Path,
    to_reference: Sequence[Path] = (),
    reference_fa: Path | None = None,
    reference_labels: Path | None = None,
    atlas_names: Path | None = None,
    atlas_overlaps: Path | None = None,
    template_to_atlas: Path | None = None,
) -> None:
    """`to_mni` starts in the `anchor`'s scan if there is one, and else in the atlas or template.

    Places in a template are given in MNI space, if it could be put there. An atlas whose tracts
    overlap adds the column `tracts`, with all of those that a point lies in.
    """
    found = load_correspondences(correspondences)
    position = {
        who: found.spatial.position[found.participant_id.index(who)]
        for who in labelled + registered
    }
    place = found.template
    if to_reference and not found.in_reference:
        pairs = zip(registered, to_reference, strict=True)
        place = np.mean([nifti.load_warp(warp)(position[who]) for who, warp in pairs], axis=0)
    elif region and reference_labels and reference_fa and not found.in_reference:
        mask = regions.mask_in_reference(
            region, images.load_labels(reference_labels), load_fa(reference_fa)
        )
        place = anatomy.onto(place, mask.nonzero_points()) if mask.data.any() else place
    if in_template and found.in_reference and reference_labels and not own_labels:
        label = images.load_labels(reference_labels).nearest(place)
    else:
        own = zip(labelled, map(images.load_labels, labels), strict=True)
        label = anatomy.vote([image.nearest(position[who]) for who, image in own])
    names = {0: "unlabelled"} | (atlas.read_names(atlas_names) if atlas_names else {})
    more = dict(found.points.columns)
    if atlas_overlaps and not own_labels:
        tracts = tract_atlas.load_tracts(atlas_overlaps)
        in_atlas = nifti.load_warp(template_to_atlas)(place) if template_to_atlas else place
        label, more["tracts"] = anatomy.tracts_at(tracts, in_atlas, names)
    standard = np.full(place.shape, np.nan)
    if storage.read_json(placed)["through"]:
        standard = nifti.load_warp(to_mni)(position[anchor] if anchor else place)
        place = standard if in_template else place
    columns = {"point": np.arange(len(place)), **dict(zip("xyz", place.T, strict=True))}
    called = [names.get(value, f"label {value}") for value in label]
    axis = dict(zip(("axis_x", "axis_y", "axis_z"), found.mean_axis().T, strict=True))
    columns |= axis | {"supported": found.supported(), "label": label, "anatomy": called}
    columns |= dict(zip(("mni_x", "mni_y", "mni_z"), standard.T, strict=True))
    columns |= {"volume": found.points.volume, **more}
    write_table(table, pd.DataFrame(columns))
