"""The jobs that build the study's template, and label it."""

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
    """`records` and `maps` are the builders', in an order that owes nothing to the sheet's."""
    scans = [storage.read_json(path) for path in records]
    sizes = np.array([np.prod(scan["voxel_size"]) for scan in scans])
    volumes, levels = sizes * [scan["voxels"] for scan in scans], [s["mean_fa"] for s in scans]
    turned = [bool(s.get("summary", {}).get("pose")) for s in scans]  # a person's mean has none
    first = template.choose(volumes, levels, turned)
    nifti.save_image(
        new, template.start(Brain(load_maps(maps[first]).fa), np.median(sizes) ** (1 / 3))
    )


def align(engine: str, number: str, maps: Path, old: Path, share: Path) -> None:
    brain, target = Brain.of(load_maps(maps)), images.load_volume(old)
    aligned = template.align(brain, target, ENGINES[engine], f"round {number}")
    storage.write_arrays(share, aligned._asdict())


def average(old: Path, shares: list[Path], new: Path) -> None:
    cohort = (template.Aligned(**storage.read_arrays(path)) for path in shares)
    image, change = template.average(images.load_volume(old), cohort)
    nifti.save_image(new, image)
    print(f"The template's shape changed by {change:.2f} mm (RMS).")


def publish(source: Path, fa: Path) -> None:
    with storage.atomic(fa) as scratch:
        shutil.copyfile(source, scratch)


def to_atlas(engine: str, fa: Path, atlas_fa: Path, to_atlas: Path, from_atlas: Path) -> None:
    found = register(Brain(images.load_volume(fa)), load_fa(atlas_fa), ENGINES[engine])
    nifti.save_warp(to_atlas, found.there)
    nifti.save_warp(from_atlas, found.back)


def labels(
    fa: Path, labels: Path, atlas_labels: Path | None = None, to_atlas: Path | None = None
) -> None:
    """Label the template at twice its resolution. Without an atlas, all labels are zero."""
    coarse = images.open_volume(fa).grid
    grid = Grid(tuple(2 * n - 1 for n in coarse.shape), coarse.affine * [0.5, 0.5, 0.5, 1])
    found = np.zeros(grid.shape)
    if atlas_labels and to_atlas:
        found = propagate(images.load_labels(atlas_labels), nifti.load_warp(to_atlas), grid).data
    nifti.save_labels(labels, Image(found, grid.affine))


def draw(
    rois: list[Region], fa: Path, labels: Path, region_labels: list[Path], picture: Path
) -> None:
    """Outline the regions over the template. Each has its own labels, on the grid of `labels`."""
    image, named = images.load_volume(fa), images.load_labels(labels)
    fine = Image(image.linear(named.grid.points()), named.affine)
    pairs = zip(rois, region_labels, strict=True)
    masks = [
        mask_in_reference(roi, images.load_labels(own), image).data for roi, own in pairs if roi
    ]
    with storage.atomic(picture) as scratch:
        overlay(fine, named, masks or [named.data > 0], height=400).save(scratch, quality=88)
