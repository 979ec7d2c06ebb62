"""Draw a participant's labels over their FA, and score the registration."""

from pathlib import Path

from wmdrift.core.image import Image
from wmdrift.drawing.slices import overlay, through
from wmdrift.fields import regions
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_points
from wmdrift.io.atlas import load_fa, load_region
from wmdrift.prepare import misfit
from wmdrift.prepare.registration import Brain, propagate


def run(
    rois: dict[str, regions.Region],
    own: bool,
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
    """`traced` holds the points of each region that is given as empty, such as a bundle.

    With `reference_labels`, the reference is the study's template, which decides the FA thresholds,
    except within a participant's `own` labels.
    """
    image, scores = images.load_volume(fa), dict.fromkeys(("registration", "slip", "dark_tracts"))
    masks = (Painter.near(load_points(path).position, image.grid) for path in traced)
    shown = [region or next(masks).mask() for region in rois.values()]
    warped = None
    if reference_fa and to_reference and from_reference and fluid:
        atlas, warp = load_fa(reference_fa), nifti.load_warp(to_reference)
        scores["registration"] = misfit.agreement(
            Brain(image).with_dimmed_rim().fa if reference_labels else image, atlas, warp
        )
        back = nifti.load_warp(from_reference)
        scores["slip"] = misfit.slip(image, atlas, back)
        warped = through(atlas, lambda points: image.within(back(points)))
        tissue = Image(image.data * (images.load_volume(fluid).data == 0), image.affine)
        scores["dark_tracts"] = misfit.dark_tracts(tissue, atlas, warp)
        for n, region in enumerate(rois.values()):
            if reference_labels and "fa_threshold" in region and not (own and "labels" in region):
                mask = load_region(region, reference_labels, reference_fa)
                shown[n] = propagate(mask, warp, image.grid).data
    with storage.atomic(aligned) as scratch:
        (warped or through(image, image.within)).save(scratch, quality=80)
    with storage.atomic(picture) as scratch:
        overlay(image, images.load_labels(labels), shown).save(scratch, quality=82)
    storage.write_json(record, scores)
