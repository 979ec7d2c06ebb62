"""This step finds each template point's position and label, from a few participants."""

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
    mni_record: Path,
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
    """Write points.tsv, with each point's position, mean axis, support, label and volume.

    Points that are not in the reference already are taken there by the warps of the `registered`
    participants or, with no warps, by an affine onto the region. Their labels are read from the
    reference, or are the majority's among the `labelled` participants. An atlas whose tracts
    overlap adds the column `tracts`, which names all tracts that a point lies in.

    The warp `to_mni` starts in the `anchor`'s scan if there is one, and else in the reference.
    Positions in a study's template are given in MNI space, if the template could be put there.
    """
    cohort = load_correspondences(correspondences)
    in_scan = {
        who: cohort.spatial.position[cohort.participant_id.index(who)]
        for who in labelled + registered
    }
    positions = cohort.template
    if to_reference and not cohort.in_reference:
        warp_files = zip(registered, to_reference, strict=True)
        positions = np.mean(
            [nifti.load_warp(path)(in_scan[who]) for who, path in warp_files], axis=0
        )
    elif region and reference_labels and reference_fa and not cohort.in_reference:
        mask = regions.mask_in_reference(
            region, images.load_labels(reference_labels), load_fa(reference_fa)
        )
        if mask.data.any():
            positions = anatomy.align_affinely(positions, mask.nonzero_points())

    if in_template and cohort.in_reference and reference_labels and not own_labels:
        label = images.load_labels(reference_labels).nearest(positions)
    else:
        label_images = zip(labelled, map(images.load_labels, labels), strict=True)
        label = anatomy.majority_label([image.nearest(in_scan[who]) for who, image in label_images])
    names = {0: "unlabelled"} | (atlas.read_names(atlas_names) if atlas_names else {})
    extra_columns = dict(cohort.points.columns)
    if atlas_overlaps and not own_labels:
        tracts = tract_atlas.load_tracts(atlas_overlaps)
        in_atlas = nifti.load_warp(template_to_atlas)(positions) if template_to_atlas else positions
        label, extra_columns["tracts"] = anatomy.tracts_at(tracts, in_atlas, names)

    in_mni = np.full(positions.shape, np.nan)
    if storage.read_json(mni_record)["through"]:
        in_mni = nifti.load_warp(to_mni)(in_scan[anchor] if anchor else positions)
        if in_template:
            positions = in_mni
    columns = {
        "point": np.arange(len(positions)),
        **dict(zip("xyz", positions.T, strict=True)),
        **dict(zip(("axis_x", "axis_y", "axis_z"), cohort.mean_axis().T, strict=True)),
        "supported": cohort.supported(),
        "label": label,
        "anatomy": [names.get(value, f"label {value}") for value in label],
        **dict(zip(("mni_x", "mni_y", "mni_z"), in_mni.T, strict=True)),
        "volume": cohort.points.volume,
        **extra_columns,
    }
    write_table(table, pd.DataFrame(columns))
