"""This step draws a participant's labels over their FA, and scores the registration."""

from pathlib import Path

from wmdrift.core.image import Image
from wmdrift.drawing.slices import overlay, reference_slices
from wmdrift.fields import regions
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_points
from wmdrift.io.atlas import load_fa, load_region
from wmdrift.prepare import misfit
from wmdrift.prepare.registration import Brain, propagate


def run(
    rois: dict[str, regions.Region],
    has_own_labels: bool,
    fa: Path,
    labels: Path,
    traced: list[Path],
    picture: Path,
    aligned: Path,
    record: Path,
    reference_fa: Path | None = None,
    reference_labels: Path | None = None,
    to_reference: Path | None = None,
    from_reference: Path | None = None,
    fluid: Path | None = None,
) -> None:
    """Write the pictures of a participant's regions and aligned FA, and the registration's scores.

    `traced` holds the points of each region that is empty in `rois`, such as a bundle.
    `has_own_labels` says that the participant has labels of their own. With `reference_labels`, the
    reference is the study's template, whose FA is the one that is thresholded, except within a
    participant's own labels.
    """
    image = images.load_volume(fa)
    scores = dict.fromkeys(("registration", "slip", "dark_tracts"))
    painters = (Painter.near(load_points(path).position, image.grid) for path in traced)
    outlined = [region or next(painters).mask() for region in rois.values()]
    warped_slices = None
    if reference_fa and to_reference and from_reference and fluid:
        reference = load_fa(reference_fa)
        warp_to_reference = nifti.load_warp(to_reference)
        registered_fa = Brain(image).with_dimmed_rim().fa if reference_labels else image
        scores["registration"] = misfit.agreement(registered_fa, reference, warp_to_reference)
        warp_from_reference = nifti.load_warp(from_reference)
        scores["slip"] = misfit.slip(image, reference, warp_from_reference)
        warped_slices = reference_slices(
            reference, lambda points: image.linear_or_zero(warp_from_reference(points))
        )
        tissue = Image(image.data * (images.load_volume(fluid).data == 0), image.affine)
        scores["dark_tracts"] = misfit.dark_tracts(tissue, reference, warp_to_reference)
        for n, region in enumerate(rois.values()):
            uses_own_labels = has_own_labels and "labels" in region
            if reference_labels and "fa_threshold" in region and not uses_own_labels:
                mask = load_region(region, reference_labels, reference_fa)
                outlined[n] = propagate(mask, warp_to_reference, image.grid).data
    with storage.atomic(aligned) as scratch:
        (warped_slices or reference_slices(image, image.linear_or_zero)).save(scratch, quality=80)
    with storage.atomic(picture) as scratch:
        overlay(image, images.load_labels(labels), outlined).save(scratch, quality=82)
    storage.write_json(record, scores)
