"""What a study with lesion masks reports of them: a table of people, and a map of the cohort."""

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
from wmdrift.report.figures.brain import Overlay, slices
from wmdrift.statistics.means import comparable_means

_POINTS = 30_000  # in the white matter, at most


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

    The reference says what is white matter, so that a fall in someone's FA does not take voxels
    out of it. Only if not everyone was registered does each scan's own FA have to.
    """
    lesions = [storage.read_json(path).get("lesion", {}) for path in records]
    if reference_fa:
        normal = _normal_in_reference(scalars, maps, from_reference, load_fa(reference_fa))
    else:
        normal = pd.DataFrame(map(_normal_in_scan, maps), columns=scalars)
    columns = {"participant_id": list(groups), "group": list(groups.values())}
    frame = pd.DataFrame(columns).assign(
        lesion_ml=[one.get("volume_ml", np.nan) for one in lesions]
    )
    for name in scalars:
        frame[f"{name}_lesion"] = [one.get("means", {}).get(name, np.nan) for one in lesions]
        frame[f"{name}_nawm"] = normal[name]
    write_table(table, frame)


def _normal_in_reference(
    scalars: list[str], maps: list[Path], from_reference: Sequence[Path], reference: Image
) -> pd.DataFrame:
    white = Image(reference.data >= white_matter_fa(reference), reference.affine)
    volume = white.data.sum() * abs(np.linalg.det(white.affine))
    points = lattice_in(white, max((volume / _POINTS) ** (1 / 3), white.grid.voxel_size.min()))
    values = np.full((len(scalars), len(maps), len(points)), np.nan, np.float32)
    for k, (scan, warp) in enumerate(zip(map(load_maps, maps), from_reference, strict=True)):
        position = nifti.load_warp(warp)(points)
        inside = scan.grid.contains(position)
        for n, name in enumerate(scalars):
            if name in scan.scalars:
                values[n, k, inside] = Image(scan.scalars[name], scan.affine).nearest(
                    position[inside]
                )
    return pd.DataFrame(
        {n: comparable_means(own).mean for n, own in zip(scalars, values, strict=True)}
    )


def _normal_in_scan(maps: Path) -> pd.Series:
    scan = load_maps(maps)
    white = scan.fa.data >= white_matter_fa(scan.fa)
    return pd.DataFrame({name: values[white] for name, values in scan.scalars.items()}).mean()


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
    fa, scans = images.load_volume(brain), Counter(people)
    points: Array = fa.nonzero_points()
    points = nifti.load_warp(to_mni).preimage(points, 0.1) if to_mni else points
    total, share = np.zeros(len(points)), np.zeros(fa.grid.shape, np.float32)
    for person, mask, warp in zip(people, masks, from_reference, strict=True):
        total += (
            read_mask(images.open_volume(mask)).nearest(nifti.load_warp(warp)(points))
            / scans[person]
        )
    share[fa.data != 0] = total / len(scans)
    nifti.save_image(image, Image(share, fa.affine), mni=mni.is_its_box(fa.grid))


def draw(image: Path, backdrop: Path, plot: Path) -> None:
    """Draw that map over the study's mean FA."""
    fa = images.load_volume(backdrop)
    share = 100 * images.load_volume(image).nearest(fa.grid.points())
    peak = fa.grid.to_world(np.argwhere(share == share.max())[:1])
    slices([plot], fa, Overlay(share, "people with a lesion (%)", signed=False), peak)
