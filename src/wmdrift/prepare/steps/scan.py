"""This step reads one participant's scan into maps in world RAS."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from wmdrift.core.errors import collect_warnings
from wmdrift.core.maps import fill
from wmdrift.io import storage
from wmdrift.io.archives import load_maps, save_maps
from wmdrift.io.images import load_volume
from wmdrift.io.nifti import save_image
from wmdrift.prepare.cohort import summarise
from wmdrift.prepare.scalar_maps import at_voxels
from wmdrift.prepare.scan import read_scan


def run(
    scan_format: dict[str, Any],
    maps: Path,
    fa_image: Path,
    record: Path,
    halved: list[str],
    fitted: dict[str, Path] | None = None,
    **files: Path,
) -> None:
    """Write a scan's maps, its FA image, and the record of how its `files` were read.

    `scan_format` holds the settings for reading it. `fitted` has the maps, by name, that were
    fitted to the scan's shells. `halved` names the maps that are stored at half precision.
    """
    with collect_warnings() as warnings:
        scan, details = read_scan(scan_format | {"files": files})
    for name, path in (fitted or {}).items():
        values = fill(scan.valid, at_voxels(load_volume(path), scan.grid, scan.valid))
        scan = replace(scan, scalars={**scan.scalars, name: values})
    save_maps(maps, scan, halved)
    save_image(fa_image, load_maps(maps).fa)  # with the rounding of the saved maps
    inputs = {column: storage.path_and_checksum(path) for column, path in files.items()}
    details |= {"voxel_size": scan.grid.voxel_size.round(3), "summary": summarise(scan, details)}
    storage.write_json(record, details | {"inputs": inputs, "warnings": warnings})
