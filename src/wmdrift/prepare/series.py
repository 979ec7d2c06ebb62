"""Load raw diffusion series, for the methods that align the signal itself."""

from pathlib import Path

from wmdrift.core.errors import InputError, collect_warnings
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps, fill
from wmdrift.core.series import B0, Series
from wmdrift.fields import tensors
from wmdrift.io.scans import Scan, open_scan
from wmdrift.io.series import world_gradients
from wmdrift.prepare import dwi, lesions, masks, plausibility
from wmdrift.prepare.series_mask import brain_mask
from wmdrift.prepare.volumes import sound_series

_MIN_VOXELS = 27  # in the brain


def load_series(scan: Scan) -> Series:
    """Return a scan's sound volumes, with gradients in world RAS and a brain mask without lesions.

    With the scan's `check_axes`, a series whose gradients are not in the stated frame is refused.
    """
    opened = open_scan(scan)
    header = opened.headers["dwi"]
    signal, bmatrix = sound_series(opened, check_order=bool(scan.get("check_axes")))
    b_values, directions = world_gradients(opened, scan, bmatrix)
    mask = masks.read_brain_mask(opened)
    if mask is None:
        mask = brain_mask(Image(signal, header.affine), b_values)
    mask &= signal[..., b_values <= B0].mean(axis=-1) > 0
    masks.warn_of_holes(opened.headers.get("mask", header).path, Image(mask, header.affine))
    if "lesion" in opened.headers:
        lesion = opened.headers["lesion"]
        brain = Image(mask, header.affine)
        mask &= ~lesions.affected_voxels(lesion.path, lesions.read_mask(lesion), brain)
    if mask.sum() < _MIN_VOXELS:
        raise InputError(f"{header.path}: holds no data inside the brain. Check the file and mask.")
    if scan.get("check_axes"):
        axis, scalars = tensors.decompose(dwi.fit_tensors(signal[mask], bmatrix, "ols"))
        stored = Maps(header.affine, fill(mask, axis), {"fa": fill(mask, scalars["fa"].clip(0, 1))})
        plausibility.check_frame(header, stored, opened.frame(scan))
    return Series(signal, header.affine, b_values, directions, mask)


def reload_series(scan_settings: Scan, files: dict[str, Path]) -> Series:
    """Load a series with no warnings and no check of its axes.

    The job that fits the scan's tensors makes that check, and gives the warnings.
    """
    with collect_warnings():
        return load_series({**scan_settings, "files": files, "check_axes": False})
