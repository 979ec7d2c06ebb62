"""These steps build the study's template, and label it."""

import shutil
from pathlib import Path

import numpy as np

from wmdrift.core.image import Grid, Image
from wmdrift.drawing.slices import overlay
from wmdrift.fields.regions import Region, mask_in_reference
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_fa
from wmdrift.prepare import template
from wmdrift.prepare.engines import ENGINES
from wmdrift.prepare.registration import Brain, propagate, register


def start(records: list[Path], maps: list[Path], new: Path) -> None:
    """Write the first template, which is the FA of a typical builder.

    `records` and `maps` are the builders', in an order that does not depend on the sheet's.
    """
    scans = [storage.read_json(path) for path in records]
    voxel_volumes = np.array([np.prod(scan["voxel_size"]) for scan in scans])
    brain_volumes = voxel_volumes * [scan["voxels"] for scan in scans]
    mean_fas = [scan["mean_fa"] for scan in scans]
    # A person's mean scan has no summary.
    is_turned = [bool(scan.get("summary", {}).get("pose")) for scan in scans]
    first = template.choose_first_scan(brain_volumes, mean_fas, is_turned)
    voxel_size = np.median(voxel_volumes) ** (1 / 3)
    nifti.save_image(new, template.start(Brain(load_maps(maps[first]).fa), voxel_size))


def align(engine: str, number: str, maps: Path, old: Path, aligned: Path) -> None:
    """Register one builder to the `old` template in round `number`; write it to `aligned`."""
    brain = Brain.of(load_maps(maps))
    target = images.load_volume(old)
    alignment = template.align(brain, target, ENGINES[engine], f"round {number}")
    storage.write_arrays(aligned, alignment._asdict())


def average(old: Path, aligned: list[Path], new: Path) -> None:
    """Write the `new` template, from the builders' registrations to the `old` one."""
    cohort = (template.Aligned(**storage.read_arrays(path)) for path in aligned)
    image, change = template.average(images.load_volume(old), cohort)
    nifti.save_image(new, image)
    print(f"The template's shape changed by {change:.2f} mm (RMS).")


def publish(source: Path, fa: Path) -> None:
    """Copy the last round's template to its place among the outputs."""
    with storage.atomic(fa) as scratch:
        shutil.copyfile(source, scratch)


def to_atlas(engine: str, fa: Path, atlas_fa: Path, to_atlas: Path, from_atlas: Path) -> None:
    """Register the template to the atlas, and write the warps both ways."""
    registration = register(Brain(images.load_volume(fa)), load_fa(atlas_fa), ENGINES[engine])
    nifti.save_warp(to_atlas, registration.to_reference)
    nifti.save_warp(from_atlas, registration.from_reference)


def labels(
    fa: Path, labels: Path, atlas_labels: Path | None = None, to_atlas: Path | None = None
) -> None:
    """Label the template at twice its resolution. Without an atlas, all labels are zero."""
    coarse = images.open_volume(fa).grid
    grid = Grid(tuple(2 * n - 1 for n in coarse.shape), coarse.affine * [0.5, 0.5, 0.5, 1])
    template_labels = np.zeros(grid.shape)
    if atlas_labels and to_atlas:
        template_labels = propagate(
            images.load_labels(atlas_labels), nifti.load_warp(to_atlas), grid
        ).data
    nifti.save_labels(labels, Image(template_labels, grid.affine))


def draw(
    rois: list[Region], fa: Path, labels: Path, region_labels: list[Path], picture: Path
) -> None:
    """Draw the regions' outlines over the template.

    Each region has a label image in `region_labels`, on the grid of `labels`.
    """
    image = images.load_volume(fa)
    label_image = images.load_labels(labels)
    fine_fa = Image(image.linear(label_image.grid.points()), label_image.affine)
    pairs = zip(rois, region_labels, strict=True)
    masks = [
        mask_in_reference(roi, images.load_labels(path), image).data for roi, path in pairs if roi
    ]
    with storage.atomic(picture) as scratch:
        overlay(fine_fa, label_image, masks or [label_image.data > 0], height=400).save(
            scratch, quality=88
        )
