"""This step makes a person's mean scan, which is then registered in place of their scans."""

from pathlib import Path

import numpy as np

from wmdrift.core.image import Image
from wmdrift.io import nifti, storage
from wmdrift.io.archives import load_maps, save_maps
from wmdrift.prepare import visits
from wmdrift.prepare.engines import ENGINES


def run(
    engine: str,
    ids: list[str],
    scans: list[Path],
    maps: Path,
    record: Path,
    lesion: Path,
    warps: Path,
) -> None:
    """Write the mean of a person's scans, its lesions and record, and each scan's warps."""
    mean, warp_pairs = visits.align(list(map(load_maps, scans)), ENGINES[engine])
    for who, (to_person, from_person) in zip(ids, warp_pairs, strict=True):
        nifti.save_warp(warps / who / "to_person.nii.gz", to_person)
        nifti.save_warp(warps / who / "from_person.nii.gz", from_person)
    save_maps(maps, mean)
    nifti.save_image(lesion, Image(np.asarray(mean.lesion, np.uint8), mean.affine))
    details = {"voxels": mean.valid.sum(), "mean_fa": np.nanmean(mean.scalars["fa"])}
    storage.write_json(record, details | {"voxel_size": mean.grid.voxel_size, "scans": ids})
