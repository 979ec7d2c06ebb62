"""Read one participant's scan into maps in world RAS."""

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
    how: dict[str, Any],
    maps: Path,
    fa_image: Path,
    record: Path,
    halved: list[str],
    fitted: dict[str, Path] | None = None,
    **files: Path,
) -> None:
    """`fitted` has the maps, by name, that were fitted to the scan's shells."""
    with collect_warnings() as notes:
        read, facts = read_scan(how | {"files": files})
    for name, path in (fitted or {}).items():
        values = fill(read.valid, at_voxels(load_volume(path), read.grid, read.valid))
        read = replace(read, scalars={**read.scalars, name: values})
    save_maps(maps, read, halved)
    save_image(fa_image, load_maps(maps).fa)  # rounded as it is there
    inputs = {column: storage.describe(path) for column, path in files.items()}
    facts |= {"voxel_size": read.grid.voxel_size.round(3), "summary": summarise(read, facts)}
    storage.write_json(record, facts | {"inputs": inputs, "warnings": notes})
