"""The job that makes a person's mean scan, which then stands in for them."""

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
    mean, pairs = visits.align(list(map(load_maps, scans)), ENGINES[engine])
    for who, (there, back) in zip(ids, pairs, strict=True):
        nifti.save_warp(warps / who / "to_person.nii.gz", there)
        nifti.save_warp(warps / who / "from_person.nii.gz", back)
    save_maps(maps, mean)
    nifti.save_image(lesion, Image(np.asarray(mean.lesion, np.uint8), mean.affine))
    facts = {"voxels": mean.valid.sum(), "mean_fa": np.nanmean(mean.scalars["fa"])}
    storage.write_json(record, facts | {"voxel_size": mean.grid.voxel_size, "scans": ids})
