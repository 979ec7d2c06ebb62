"""Describe a diffusion series without a sheet, give its gradients in world RAS, and write it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.image import Image
from wmdrift.core.series import B0, Series
from wmdrift.io import formats, storage
from wmdrift.io.frames import frame_matrix
from wmdrift.io.nifti import save_image
from wmdrift.io.scans import OpenScan, Scan
from wmdrift.io.text import require_file


def scan_of(path: Path, options: Mapping[str, Any] | None = None) -> Scan:
    """Return the `Scan` of a series that no sheet lists, with the gradient table beside it.

    `options` may hold a command's `frame` and `check_axes`.
    """
    require_file(path)
    files = {"dwi": path} | formats.gradients_beside(path)
    if len(files) == 1 and not path.name.lower().endswith((".mif", ".mif.gz", ".mih")):
        stem = formats.IMAGE_SUFFIX.sub("", path.name)
        raise InputError(f"{path}: has no gradient table. Put {stem}.bval and .bvec beside it.")
    defaults = {"frame": None, "check_axes": True}
    settings = {key: (options or {}).get(key, value) for key, value in defaults.items()}
    return {"files": files, "format": formats.series_format(files), **settings}


def world_gradients(
    opened: OpenScan, scan: Scan, bmatrix: Array | None = None
) -> tuple[Array, Array]:
    """Return a series' b-values (V,) in s/mm² and its unit directions (V, 3) in world RAS.

    A `bmatrix` (V, 6), in the frame of the series' table, replaces that table.
    """
    header = opened.headers[opened.main]
    if not opened.gradients:
        raise InputError(
            f"{header.path}: is not a diffusion series. Give 'dwi', 'bval' and 'bvec'."
        )
    bmatrix = opened.gradients.bmatrix if bmatrix is None else bmatrix
    bvals = bmatrix[:, :3].sum(axis=1)
    if bvals.min() > B0:
        raise InputError(
            f"{header.path}: has no b=0 volume; its least b is {bvals.min():g} s/mm². Add one to "
            "the image and its table."
        )
    directions = axes.principal(bmatrix) @ frame_matrix(opened.frame(scan), header.affine).T
    return bvals, np.nan_to_num(axes.unit(directions))


def save_series(stem: Path, series: Series) -> None:
    """Write `stem`.nii.gz, with a .bval and a .bvec in FSL's frame."""
    dtype = np.int16 if series.signal.dtype == np.int16 else np.float32
    signal = Image(series.signal.astype(dtype, copy=False), series.affine)
    save_image(stem.with_name(f"{stem.name}.nii.gz"), signal)
    vectors = series.directions @ np.linalg.inv(frame_matrix("fsl", series.affine)).T
    vectors = np.nan_to_num(axes.unit(vectors))
    tables: Mapping[str, Array] = {
        "bval": series.b_values[None].round(3),
        "bvec": vectors.T.round(7),
    }
    for suffix, rows in tables.items():
        lines = (" ".join(f"{x + 0:.8g}" for x in row) for row in rows)  # + 0 turns -0 into 0
        text = "".join(f"{line}\n" for line in lines)
        storage.write_text(stem.with_name(f"{stem.name}.{suffix}"), text)
