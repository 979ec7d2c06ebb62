"""These steps report on lesion masks, in a table of scans and a map of lesion frequency."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, lattice_in
from wmdrift.fields.regions import white_matter_fa
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_fa
from wmdrift.io.tables import write_table
from wmdrift.prepare import mni
from wmdrift.prepare.lesions import read_mask
from wmdrift.report.figures.brain import Overlay, draw_slices
from wmdrift.statistics.means import comparable_means

_MAX_POINTS = 30_000  # at which the white matter is sampled


def tabulate(
    groups: dict[str, str],
    scalars: list[str],
    records: list[Path],
    maps: list[Path],
    table: Path,
    from_reference: Sequence[Path] = (),
    reference_fa: Path | None = None,
) -> None:
    """Write each scan's lesion volume, and its means in lesions and in the other white matter.

    That normal-appearing white matter (NAWM) is defined by the reference's FA, so that a fall in a
    scan's FA does not take voxels out of it. Each scan's FA is used only if some scans were not
    registered.
    """
    lesions = [storage.read_json(path).get("lesion", {}) for path in records]
    if reference_fa:
        nawm = _nawm_means_by_reference(scalars, maps, from_reference, load_fa(reference_fa))
    else:
        nawm = pd.DataFrame(map(_nawm_means_by_scan, maps), columns=scalars)
    columns = {"participant_id": list(groups), "group": list(groups.values())}
    frame = pd.DataFrame(columns).assign(
        lesion_ml=[lesion.get("volume_ml", np.nan) for lesion in lesions]
    )
    for name in scalars:
        frame[f"{name}_lesion"] = [lesion.get("means", {}).get(name, np.nan) for lesion in lesions]
        frame[f"{name}_nawm"] = nawm[name]
    write_table(table, frame)


def _nawm_means_by_reference(
    scalars: list[str], maps: list[Path], from_reference: Sequence[Path], reference: Image
) -> pd.DataFrame:
    """Return each scan's mean of each scalar, at a lattice in the reference's white matter."""
    white_matter = Image(reference.data >= white_matter_fa(reference), reference.affine)
    volume = white_matter.data.sum() * abs(np.linalg.det(white_matter.affine))
    spacing = max((volume / _MAX_POINTS) ** (1 / 3), white_matter.grid.voxel_size.min())
    points = lattice_in(white_matter, spacing)
    values = np.full((len(scalars), len(maps), len(points)), np.nan, np.float32)
    for k, (scan, warp) in enumerate(zip(map(load_maps, maps), from_reference, strict=True)):
        position = nifti.load_warp(warp)(points)
        inside = scan.grid.contains(position)
        for n, name in enumerate(scalars):
            if name in scan.scalars:
                image = Image(scan.scalars[name], scan.affine)
                values[n, k, inside] = image.nearest(position[inside])
    return pd.DataFrame({name: comparable_means(values[n]).mean for n, name in enumerate(scalars)})


def _nawm_means_by_scan(maps: Path) -> pd.Series:
    """Return one scan's mean of each scalar, in the white matter that its own FA defines."""
    scan = load_maps(maps)
    white_matter = scan.fa.data >= white_matter_fa(scan.fa)
    return pd.DataFrame(
        {name: values[white_matter] for name, values in scan.scalars.items()}
    ).mean()


def frequency(
    people: list[str],
    masks: list[Path],
    from_reference: list[Path],
    brain: Path,
    image: Path,
    to_mni: Path | None = None,
) -> None:
    """Map the share of people with a lesion at each voxel of the `brain`, among those with a mask.

    `people` names each mask's person, who counts once however many scans they have. The brain is
    the atlas, or the template after `to_mni`.
    """
    fa = images.load_volume(brain)
    scan_counts = Counter(people)
    points: Array = fa.nonzero_points()
    if to_mni:
        points = nifti.load_warp(to_mni).preimage(points, 0.1)
    people_with_lesion = np.zeros(len(points))
    for person, mask, warp in zip(people, masks, from_reference, strict=True):
        in_lesion = read_mask(images.open_volume(mask)).nearest(nifti.load_warp(warp)(points))
        people_with_lesion += in_lesion / scan_counts[person]
    share = np.zeros(fa.grid.shape, np.float32)
    share[fa.data != 0] = people_with_lesion / len(scan_counts)
    nifti.save_image(image, Image(share, fa.affine), mni=mni.spans_mni_box(fa.grid))


def draw(image: Path, backdrop: Path, plot: Path) -> None:
    """Draw the map of lesion frequency over the study's mean FA."""
    fa = images.load_volume(backdrop)
    percentage = 100 * images.load_volume(image).nearest(fa.grid.points())
    peak = fa.grid.to_world(np.argwhere(percentage == percentage.max())[:1])
    draw_slices([plot], fa, Overlay(percentage, "people with a lesion (%)", signed=False), peak)
