"""Read structural scans: which contrast a file holds, its intensities and its training labels."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.errors import InputError
from wmdrift.core.image import Image
from wmdrift.core.names import CONTRASTS, TISSUES
from wmdrift.io.images import load_labels, load_volume

COLUMNS = (*CONTRASTS, "tissue_labels")
_CONTRAST_IN_NAME = re.compile(r"(?<![a-z0-9])(t1|t2|pd)w?(?![a-z0-9])|(mprage)")


def named_contrast(path: Path) -> str | None:
    """Return the contrast that a file's name gives: the last one, as BIDS puts it last."""
    matches = _CONTRAST_IN_NAME.findall(path.name.lower())
    if not matches:
        return None
    contrast, mprage = matches[-1]
    return "t1" if mprage else contrast


def load_scan(path: Path) -> Image:
    """Read a magnitude image, with NaN where it is zero, negative or not finite."""
    image = load_volume(path)
    if min(image.grid.shape) < 4:
        raise InputError(f"{path}: has shape {image.grid.shape}. Give a scan of the whole brain.")
    usable = np.isfinite(image.data) & (image.data > 0)
    n_negative = np.count_nonzero(image.data < 0)
    if n_negative > 0.3 * usable.sum() and np.nanmin(image.data) < -0.15 * np.nanmax(image.data):
        raise InputError(
            f"{path}: much of it is negative, as after z-scoring, and a bias field only "
            "multiplies. Give the scan with its original intensities."
        )
    return Image(np.where(usable, image.data, np.float32(np.nan)), image.affine)


def tissue_label_numbers(options: Mapping[str, Any]) -> list[list[int]]:
    """Return the label numbers that stand for grey matter, white matter, CSF and all else."""
    return [options[f"{name}_labels"] for name in (*TISSUES, "other")]


def load_training(path: Path, numbers: Sequence[Sequence[int]]) -> Image:
    """Read training labels, recoded as 1 to 4 by the lists in `numbers`, and 0 elsewhere.

    `numbers` holds each tissue's label numbers, in the order that `tissue_label_numbers` returns.
    """
    labels = load_labels(path)
    codes = np.zeros(labels.grid.shape, np.uint8)
    for code, tissue_numbers in enumerate(numbers, 1):
        codes[np.isin(labels.data, tissue_numbers)] = code
    if not codes.any():
        raise InputError(
            f"{path}: has none of the labels in 'gm_labels', 'wm_labels', 'csf_labels' and "
            "'other_labels'. List its numbers there."
        )
    return Image(codes, labels.affine)
