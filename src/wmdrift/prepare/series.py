"""Raw diffusion series, for the methods that align the signal itself."""

from pathlib import Path

from wmdrift.core.errors import InputError, collect_warnings
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps, fill
from wmdrift.core.series import B0, Series
from wmdrift.fields import tensors
from wmdrift.io.scans import Scan, open_scan
from wmdrift.io.series import scheme
from wmdrift.prepare import dwi, lesions, masks, plausibility
from wmdrift.prepare.series_mask import brain_mask
from wmdrift.prepare.volumes import sound_series


def load_series(scan: Scan) -> Series:
    """With `check_axes`, refuse a series whose gradients are in another frame than it says."""
    opened = open_scan(scan)
    header = opened.headers["dwi"]
    signal, bmatrix = sound_series(opened, check_order=bool(scan.get("check_axes")))
    values, directions = scheme(opened, scan, bmatrix)
    mask = masks.given_brain(opened)
    if mask is None:
        mask = brain_mask(Image(signal, header.affine), values)
    mask &= signal[..., values <= B0].mean(axis=-1) > 0
    masks.warn_of_holes(opened.headers.get("mask", header).path, Image(mask, header.affine))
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


def reload_series(how: Scan, files: dict[str, Path]) -> Series:
    """Read a series that is checked, and warned of, where its tensors are fitted."""
    with collect_warnings():
        return load_series({**how, "files": files, "check_axes": False})
