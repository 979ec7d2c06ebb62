"""The job that makes a person's mean scan, which then stands in for them."""

from pathlib import Path

import numpy as np

from wmdrift.core.image import Image
from wmdrift.io import nifti, storage
from wmdrift.io.archives import load_maps, save_maps
from wmdrift.prepare import visits
from wmdrift.prepare.engines import ENGINES
from wmdrift.prepare.steps.warps import load_brain


def run(
    engine: str,
    ids: list[str],
    scans: list[Path],
    maps: Path,
    record: Path,
    lesion: Path,
    warps: Path,
    lesions: dict[str, dict[str, Path]] | None = None,
) -> None:
    """The mean's `lesion` is wherever any of the scans has one."""
    marked = [(lesions or {}).get(who, {}).get("lesion") for who in ids]
    brains = list(map(load_brain, scans, marked))
    mean, pairs = visits.align(list(map(load_maps, scans)), brains, ENGINES[engine])
    union = np.zeros(mean.grid.shape, np.uint8)
    for who, brain, (there, back) in zip(ids, brains, pairs, strict=True):
        nifti.save_warp(warps / who / "to_person.nii.gz", there)
        nifti.save_warp(warps / who / "from_person.nii.gz", back)
        if brain.lesion is not None:
            union |= Image(brain.lesion, brain.fa.affine).nearest(back(mean.grid.points()))
    save_maps(maps, mean)
    nifti.save_image(lesion, Image(union, mean.affine))
    facts = {"voxels": mean.valid.sum(), "mean_fa": np.nanmean(mean.scalars["fa"])}
    storage.write_json(record, facts | {"voxel_size": mean.grid.voxel_size, "scans": ids})
