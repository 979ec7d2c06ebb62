"""Open the files of one scan, and check them against each other from their headers."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, collect_faults
from wmdrift.io import formats, images
from wmdrift.io.gradients import Gradients, read_gradients
from wmdrift.io.header import Header

Scan = Mapping[str, Any]
"""A scan is described by its row's `files` (column to path), `format` and `frame`, and by the
study's `tensor_fit`, `check_axes`, `maps` and `compact`."""

# For each column, the allowed dimensions after the three spatial ones, and the words for them.
_ALLOWED_VOLUMES: dict[str, tuple[set[Any], str]] = {
    "tensor": ({(6,), (10,), (20,), (24,)}, "six volumes"),  # AFNI appends 4, 14 or 18 more
    "v1": ({(3 * peaks,) for peaks in range(1, 11)} | {(3, 3)}, "three volumes per vector"),
}


@dataclass(frozen=True)
class OpenScan:
    """An open scan holds the checked headers by column, and the gradients if it is a series.

    `main` is the column whose grid the maps are on.
    """

    headers: dict[str, Header]
    main: str
    gradients: Gradients | None

    def load(self, column: str) -> Array:
        """Return the voxels of a column's image, in the storage order of the main image."""
        image = images.read_image(self.headers[column])
        return images.stored_like(image, self.headers[self.main].grid).data

    def frame(self, scan: Scan) -> str:
        """Return the frame of the vectors: the sheet's, else the table's, else the format's."""
        implied = self.gradients.frame if self.gradients else None
        return scan["frame"] or implied or formats.FORMATS[scan["format"]].frame


def open_scan(scan: Scan) -> OpenScan:
    """Check every file of a scan from its header, and list all faults at once."""
    files = {column: Path(path) for column, path in scan["files"].items()}
    main = next(column for column in ("tensor", "fa", "dwi") if column in files)
    faults: list[str] = []
    headers = {}
    gradients = None
    for column, path in files.items():
        with collect_faults(faults):
            if column not in ("bval", "bvec"):
                headers[column] = _open_column(column, path)
    if main in headers:
        for column, header in headers.items():
            with collect_faults(faults):
                if column in ("v1", "mask"):
                    images.require_same_grid(header, headers[main])
        with collect_faults(faults):
            if main == "dwi":
                gradients = read_gradients(headers[main], files.get("bval"), files.get("bvec"))
    if faults:
        raise InputError(*faults)
    return OpenScan(headers, main, gradients)


def _open_column(column: str, path: Path) -> Header:
    """Open an image, and refuse it if its number of volumes does not suit its column."""
    if column not in ("tensor", "v1", "dwi"):
        return images.open_volume(path)
    header = images.open_image(path)
    if column == "dwi":
        needed = "seven volumes or more"
        fits = len(header.volumes) == 1 and header.volumes[0] >= 7
    else:
        allowed, needed = _ALLOWED_VOLUMES[column]
        fits = header.volumes in allowed
    if not fits:
        raise InputError(
            f"{path}: has shape {header.shape}, but '{column}' needs {needed}. "
            "Check that the file is in the right column."
        )
    return header
