"""Raw diffusion series, for the methods that align the signal itself."""

import numpy as np

from wmdrift.core import tensors
from wmdrift.core.errors import InputError
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps, fill
from wmdrift.core.series import B0, Series
from wmdrift.io.scans import Scan, open_scan
from wmdrift.io.series import scheme
from wmdrift.prepare import dwi, lesions, plausibility
from wmdrift.prepare.volumes import sound_series


def load_series(scan: Scan) -> Series:
    """With `check_axes`, refuse a series whose gradients are in another frame than it says."""
    opened = open_scan(scan)
    header, (signal, bmatrix) = opened.headers["dwi"], sound_series(opened)
    values, directions = scheme(opened, scan, bmatrix)
    if "mask" in opened.headers:
        mask = np.nan_to_num(opened.load("mask")) > 0
    else:
        mask = dwi.brain_mask(signal, bmatrix)
    mask &= signal[..., values <= B0].mean(axis=-1) > 0
    if "lesion" in opened.headers:
        lesion = opened.headers["lesion"]
        mask &= ~lesions.touched(lesion.path, lesions.read_mask(lesion), Image(mask, header.affine))
    if mask.sum() < 27:
        raise InputError(f"{header.path}: holds no data inside the brain. Check the file and mask.")
    if scan.get("check_axes"):
        axis, scalars = tensors.decompose(dwi.fit_tensors(signal[mask], bmatrix, "ols"))
        stored = Maps(header.affine, fill(mask, axis), {"fa": fill(mask, scalars["fa"].clip(0, 1))})
        plausibility.check_frame(header, stored, opened.frame(scan))
    return Series(signal, header.affine, values, directions, mask)
