"""Open and read any supported image, with clear errors and size limits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from wmdrift.core import limits
from wmdrift.core.errors import InputError
from wmdrift.core.image import Grid, Image
from wmdrift.io import mif
from wmdrift.io.header import Header
from wmdrift.io.nifti import open_nifti
from wmdrift.io.text import require_file

_DEFLATE_RATIO = 1032  # gzip cannot pack data tighter than this


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn any error of a decoder into an `InputError` that names the damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # decoders raise many kinds, and all mean the same to a user
        cause = f"its header lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{path}: cut short, damaged or not an image ({' '.join(cause.split())[:200]}). "
            "Copy or export it again, as NIfTI or .mif."
        ) from None


def open_image(path: Path) -> Header:
    """Read and check an image's header, without touching its voxels."""
    require_file(path)
    with _reading(path):
        is_mrtrix = path.name.lower().endswith(mif.SUFFIXES)
        header = mif.open_mif(path) if is_mrtrix else open_nifti(path)
        if min(header.shape) < 1:
            raise ValueError(f"its header gives the size {header.shape}")
        n_values = math.prod(header.shape)
        if math.prod(header.shape[:3]) > limits.VOXELS or n_values > limits.VALUES:
            raise InputError(
                f"{path}: its size, {header.shape}, is past the limit of {limits.VOXELS:,} voxels "
                f"and {limits.VALUES:,} values. Check the header, or crop the image."
            )
        # No bound is assumed for bzip2 and zstd: one byte may stand for all the values.
        max_ratios = {".gz": _DEFLATE_RATIO, ".bz2": n_values, ".zst": n_values}
        max_ratio = max_ratios.get(header.data_file.suffix.lower(), 1)
        max_bytes = header.data_file.stat().st_size * max_ratio
        if max_bytes < header.offset + n_values * header.itemsize:
            raise ValueError(f"it is too small for the size {header.shape} in its header")
        if not np.isfinite(header.affine).all() or abs(np.linalg.det(header.affine)) < 1e-12:
            raise ValueError("its header gives the voxels no volume")
    return header


def read_image(header: Header) -> Image:
    """Read the voxels as float32 (X, Y, Z, ...), dropping later dimensions of length one."""
    with _reading(header.path), np.errstate(over="ignore", invalid="ignore"):
        return Image(header.read().reshape(*header.grid.shape, *header.volumes), header.affine)


def open_volume(path: Path) -> Header:
    """Open an image that must hold a single volume."""
    header = open_image(path)
    if header.volumes:
        raise InputError(
            f"{path}: has shape {header.shape}, but one volume is needed here. "
            "Check that the file is in the right column."
        )
    return header


def load_volume(path: Path) -> Image:
    """Read a single volume, in the memory order in which it is quickest to interpolate."""
    image = read_image(open_volume(path))
    return Image(np.ascontiguousarray(image.data), image.affine)


def load_labels(path: Path) -> Image:
    """Read a label image as int32. Values are rounded, since scaling can store 3 as 2.999."""
    image = read_image(open_volume(path))
    stored = image.data.ravel(order="F")
    # Few voxels are labelled, so only those are checked.
    labelled_voxels = np.flatnonzero(stored != 0)
    values = np.nan_to_num(stored[labelled_voxels], nan=0, posinf=0, neginf=0)
    rounded = np.round(values)
    if np.any(np.abs(values - rounded) > 0.1) or np.any(np.abs(rounded) >= 2**24):
        raise InputError(
            f"{path}: labels must be whole numbers below {2**24:,}, and these are not. If the "
            "image was resampled, do that again with nearest-neighbour interpolation."
        )
    labels = np.zeros(image.grid.shape, np.int32)
    labels[np.unravel_index(labelled_voxels, labels.shape, order="F")] = rounded
    return Image(labels, image.affine)


def require_same_grid(header: Header, reference: Header) -> None:
    """Refuse two files of one participant whose voxels do not coincide."""
    if not _have_same_voxels(header.grid, reference.grid):
        raise InputError(
            f"{header.path} ({_describe(header.grid)}) and {reference.path} "
            f"({_describe(reference.grid)}) are on different grids. Give files from the same "
            "fit, in the same space."
        )


def stored_like(image: Image, grid: Grid) -> Image:
    """Reorder an image into a grid that holds the same voxels in another storage order."""
    return image if image.grid.matches(grid) else Image(image.on_grid(grid), grid.affine)


def _have_same_voxels(first: Grid, second: Grid) -> bool:
    """Say whether two grids have the same voxels, perhaps in different storage orders."""
    first_canonical, second_canonical = _canonical_grid(first), _canonical_grid(second)
    return first.matches(second) or first_canonical.matches(second_canonical)


def _canonical_grid(grid: Grid) -> Grid:
    """Return a grid's voxels in the storage order that is closest to RAS."""
    blank = Image(np.broadcast_to(False, grid.shape), grid.affine)
    return blank.canonical().grid


def _describe(grid: Grid) -> str:
    """Return a grid's shape, voxel size and origin in words, for an error message."""
    size = "x".join(f"{edge:.3g}" for edge in grid.voxel_size)
    origin = ", ".join(f"{value:.4g}" for value in grid.affine[:3, 3])
    return f"{'x'.join(map(str, grid.shape))} voxels of {size} mm from {origin}"
