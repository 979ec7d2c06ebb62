"""Read NIfTI and Analyze files with one geometry, and write NIfTI so that all tools agree on it."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.spatialimages import HeaderDataError

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.image import Image, transform
from wmdrift.core.warp import Warp
from wmdrift.io import compressed, storage
from wmdrift.io.header import Header

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # by NIfTI's code for the spatial unit: metres, microns
_STANDARD_SPACES = (3, 4)  # NIfTI's codes for Talairach and MNI space
_RAS_TO_LPS = np.array([-1, -1, 1], np.float32)
_SPATIAL_UNIT_BITS = 0b111  # of the header's xyzt_units
_GZIP_LEVEL = 2


def open_nifti(path: Path) -> Header:
    """Read a NIfTI or Analyze header, with its affine in mm.

    The sform takes precedence over the qform, as in nibabel, FSL and MRtrix3.
    """
    image: Any = nib.load(path, mmap=False)
    if not isinstance(image, nib.analyze.AnalyzeImage):
        raise InputError(f"{path}: not a NIfTI or MRtrix image. Convert it to NIfTI.")
    if image.get_data_dtype().kind not in "iuf":
        raise InputError(
            f"{path}: holds colours or complex numbers, not real values. A colour FA map has "
            "lost the signs of its components; give the eigenvector or tensor image instead."
        )
    affine = np.array(image.affine, float)
    header = image.header
    if not isinstance(header, nib.Nifti1Header) or not (
        header["sform_code"] or header["qform_code"]
    ):
        warn(
            f"{path}: the header gives no orientation, so left and right are unproven; the first "
            "axis is taken to run from right to left. Set the sform to be sure."
        )
    else:
        _warn_if_forms_differ(path, header, image.shape)
        affine[:3] *= _MM_PER_UNIT.get(int(header["xyzt_units"]) & _SPATIAL_UNIT_BITS, 1.0)
    proxy = image.dataobj
    return Header(
        path,
        tuple(int(n) for n in image.shape),
        affine,
        Path(proxy.file_like),
        int(proxy.offset),
        proxy.dtype.itemsize,
        lambda: _read_values(proxy),
        standard=isinstance(header, nib.Nifti1Header) and header["sform_code"] in _STANDARD_SPACES,
    )


def _read_values(proxy: Any) -> Array:
    """Return the scaled voxels behind nibabel's proxy as float32, with any checksum verified."""
    size = proxy.offset + math.prod(proxy.shape) * proxy.dtype.itemsize
    with compressed.opened(Path(proxy.file_like), size) as stream:
        layout = proxy.shape, proxy.dtype, proxy.offset, proxy.slope, proxy.inter
        return np.asarray(nib.arrayproxy.ArrayProxy(stream, layout, mmap=False), np.float32)


def _warn_if_forms_differ(path: Path, header: Any, shape: tuple[int, ...]) -> None:
    """Warn if the sform and the qform place a corner of the image over 0.5 mm apart."""
    if not (header["sform_code"] and header["qform_code"]):
        return
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * (*shape, 1, 1)[:3]
    try:
        gap = np.linalg.norm(transform(header.get_sform() - header.get_qform(), corners), axis=1)
    except (ValueError, HeaderDataError):
        return  # no program can use this qform in place of the sform
    if gap.max() > 0.5:
        warn(
            f"{path}: the qform and sform place the image up to {gap.max():.0f} mm apart. Every "
            "step uses the sform; ITK-based viewers may use the qform."
        )


def as_nifti(image: Image, intent: str = "none", mni: bool = False) -> nib.Nifti1Image:
    """Return a NIfTI image whose qform and sform are alike, so that ITK and nibabel agree on it.

    With `mni`, its header says that it lies in MNI space.
    """
    nifti = nib.Nifti1Image(image.data, image.affine, dtype=image.data.dtype)
    directions = image.affine[:3, :3] / image.grid.voxel_size
    sheared = not np.allclose(directions.T @ directions, np.eye(3), atol=1e-3)
    space = "mni" if mni else "scanner"
    nifti.set_qform(image.affine, code="unknown" if sheared else space)  # it cannot hold shear
    nifti.set_sform(image.affine, code=space)
    nifti.header.set_xyzt_units("mm")
    nifti.header.set_intent(intent)
    nifti.header["descrip"] = f"wmdrift format {storage.FORMAT_VERSION}"
    return nifti


def save(path: Path, nifti: nib.Nifti1Image) -> None:
    """Write a NIfTI image atomically, and compress it if `path` ends in .gz."""
    with storage.atomic(path) as scratch:
        content = nifti.to_bytes()
        scratch.write_bytes(
            igzip.compress(content, _GZIP_LEVEL, mtime=0) if path.suffix == ".gz" else content
        )


def save_image(path: Path, image: Image, intent: str = "none", mni: bool = False) -> None:
    """Write an image as NIfTI; see `as_nifti` for `intent` and `mni`."""
    save(path, as_nifti(image, intent, mni))


def save_volumes(path: Path, volumes: Iterable[Image], count: int, mni: bool = False) -> None:
    """Write `count` volumes as one compressed 4-D image, with one of them in memory at a time."""
    with storage.atomic(path) as scratch, scratch.open("wb") as file:
        stream = igzip.IGzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)
        for number, volume in enumerate(volumes):
            if number == 0:
                header = as_nifti(volume, mni=mni).header
                if count > np.iinfo(np.int16).max:  # the most that NIfTI-1 can count
                    header = nib.Nifti2Header.from_header(header)
                header.set_data_shape((*volume.grid.shape, count))
                header.set_slope_inter(1, 0)
                header.write_to(stream)
            stream.write(volume.data.tobytes(order="F"))
        stream.close()


def save_labels(path: Path, labels: Image) -> None:
    """Write a label image as int16, or as int32 if its labels need that."""
    fits_int16 = np.abs(labels.data).max() <= np.iinfo(np.int16).max
    save_image(path, Image(labels.data.astype(np.int16 if fits_int16 else np.int32), labels.affine))


def save_warp(path: Path, warp: Warp, step: float = 2**-10) -> None:
    """Write a warp as an ITK displacement field of shape (X, Y, Z, 1, 3), in LPS mm.

    The displacements are rounded to multiples of `step` mm, which compress well if `step` is a
    power of two.
    """
    field = np.array(warp.displacement.data, np.float32, order="F")
    for axis, sign in enumerate(_RAS_TO_LPS):
        field[..., axis] = np.round(field[..., axis] / step) * (sign * step)
    save_image(path, Image(field[:, :, :, None, :], warp.grid.affine), intent="vector")


def load_warp(path: Path) -> Warp:
    """Read an ITK displacement field, whose components are in LPS mm, as a warp in RAS mm."""
    header = open_nifti(path)
    if header.shape[3:] != (1, 3):
        raise InputError(f"{path}: an ITK warp has shape X,Y,Z,1,3, and this has {header.shape}.")
    stored = header.read()
    field = np.stack(
        [stored[..., 0, axis] * sign for axis, sign in enumerate(_RAS_TO_LPS)], axis=-1
    )
    return Warp(Image(np.ascontiguousarray(field), header.affine))
