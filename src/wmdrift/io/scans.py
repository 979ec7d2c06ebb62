"""The files of one scan, checked against each other from their headers."""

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
"""A sheet row's `files` (column to path), `format` and `frame`, and the study's `tensor_fit`,
`check_axes`, `maps` and `compact`."""

_VOLUMES: dict[str, tuple[set[Any], str]] = {
    "tensor": ({(6,), (10,), (20,), (24,)}, "six volumes"),  # AFNI appends 4, 14 or 18 more
    "v1": ({(3 * peaks,) for peaks in range(1, 11)} | {(3, 3)}, "three volumes per vector"),
}


@dataclass(frozen=True)
class OpenScan:
    """Checked headers by column. `main` is the column whose grid the maps are on."""

    headers: dict[str, Header]
    main: str
    gradients: Gradients | None

    def load(self, column: str) -> Array:
        image = images.read_image(self.headers[column])
        return images.stored_like(image, self.headers[self.main].grid).data

    def frame(self, scan: Scan) -> str:
        implied = self.gradients.frame if self.gradients else None
        return scan["frame"] or implied or formats.FORMATS[scan["format"]].frame


def open_scan(scan: Scan) -> OpenScan:
    """Check every file of a scan from its header, and list all faults at once."""
    files = {column: Path(path) for column, path in scan["files"].items()}
    main = next(column for column in ("tensor", "fa", "dwi") if column in files)
    faults: list[str] = []
    headers, gradients = {}, None
    for column, path in files.items():
        with collect_faults(faults):
            if column not in ("bval", "bvec"):
                headers[column] = _open(column, path)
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


def _open(column: str, path: Path) -> Header:
    if column not in ("tensor", "v1", "dwi"):
        return images.open_volume(path)
    header = images.open_image(path)
    if column == "dwi":
        fits, needed = len(header.volumes) == 1 and header.volumes[0] >= 7, "seven volumes or more"
    else:
        fits, needed = header.volumes in _VOLUMES[column][0], _VOLUMES[column][1]
    if not fits:
        raise InputError(
            f"{path}: has shape {header.shape}, but '{column}' needs {needed}. "
            "Check that the file is in the right column."
        )
    return header
