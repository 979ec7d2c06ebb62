"""Draw a participant's labels over their FA, and score the registration."""

from pathlib import Path

from wmdrift import regions, registration, storage
from wmdrift.figures.slices import overlay
from wmdrift.readers import images, nifti


def run(
    rois: dict[str, regions.Region],
    fa: Path,
    labels: Path,
    picture: Path,
    record: Path,
    atlas_fa: Path | None = None,
    to_atlas: Path | None = None,
) -> None:
    image, agreement = images.load_volume(fa), None
    with storage.atomic(picture) as scratch:
        overlay(image, images.load_labels(labels), list(rois.values())).save(scratch, quality=82)
    if atlas_fa and to_atlas:
        atlas = images.load_volume(atlas_fa)
        agreement = registration.agreement(image, atlas, nifti.load_warp(to_atlas))
    storage.write_json(record, {"registration": agreement})
