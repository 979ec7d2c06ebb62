"""Points and readings for the methods that make their own template and warps."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading, read_through
from wmdrift.core.errors import InputError
from wmdrift.core.image import FWHM, Grid, Image
from wmdrift.core.maps import known_at
from wmdrift.core.measures import Measure
from wmdrift.core.points import Points
from wmdrift.io import storage
from wmdrift.io.archives import load_maps, save_correspondences
from wmdrift.io.images import load_volume
from wmdrift.io.nifti import load_warp

_REACH = 0.7  # of the spacing: a place so near to one of a region's points is in the region


def vote(
    spacing: float,
    template: Path,
    folders: list[Path],
    regions: list[Path],
    points: Path,
    record: Path,
) -> None:
    """Fill with points the part of a template that half or more of its builders call a region."""
    warps = [folder / "warp.nii.gz" for folder in folders]
    own = [storage.read_arrays(path, "position")["position"] for path in regions]
    found = [load_warp(path).preimage(x, 0.1) for path, x in zip(warps, own, strict=True) if len(x)]
    cells = np.unique(np.round(np.vstack([np.empty((0, 3)), *found]) / spacing), axis=0) * spacing
    places = Grid.around(cells, spacing, spacing).points().reshape(-1, 3) if len(cells) else cells
    places = places[cKDTree(cells).query(places, distance_upper_bound=2 * spacing)[0] < np.inf]
    votes = np.zeros(len(places))
    for path, x in zip(warps, own, strict=True):
        votes += cKDTree(x).query(load_warp(path)(places))[0] <= _REACH * spacing
    if not np.any(votes >= len(own) / 2):
        raise InputError(
            f"{points.parent}: the participants' regions do not overlap in the template. Check "
            "their labels, and that each row's scans are of one person."
        )
    storage.write_arrays(points, {"template": places[votes >= len(own) / 2]})
    shutil.copyfile(template / "convergence.json", record)


def read(
    ids: list[str],
    scalars: list[str],
    measures: dict[str, list[Any]],
    points: Path,
    template: Path,
    maps: list[Path],
    result: Path,
    projected: Sequence[Path] = (),
    folders: Sequence[Path] = (),
) -> None:
    """Read every participant at a template's points, through a method's own warps.

    A warp lies in its participant's folder, with the method's own `measures`.

    Without `folders`, the builders' warps lie in the `template`, and the others' are `projected`.
    """
    places = storage.read_arrays(points)["template"]
    homes = {folder.name: folder for folder in folders}
    warps = {path.name.removesuffix(".nii.gz"): path for path in projected}
    warps |= {who: folder / "warp.nii.gz" for who, folder in homes.items()}

    def one(who: str, scan: Path) -> Reading:
        warp = load_warp(warps.get(who, template / "warps" / f"{who}.nii.gz"))
        reading = read_through(load_maps(scan), warp, places)
        own = {
            name: _measure(homes[who] / f"measures/{name}.nii.gz", Measure(*how), places, reading)
            for name, how in measures.items()
        }
        return replace(reading, scalars={**reading.scalars, **own})

    readings = map(one, ids, maps)
    save_correspondences(result, ids, Points.at(places), readings, [*scalars, *measures], False)


def _measure(path: Path, how: Measure, places: Array, reading: Reading) -> Array:
    image, at = load_volume(path), places if how.on_template else reading.position
    if how.blur:
        blurred = ndimage.gaussian_filter(image.data, how.blur / FWHM / image.grid.voxel_size)
        return known_at(Image(blurred, image.affine), at)[0].round(3)
    return known_at(Image(np.where(image.data == 0, np.nan, image.data), image.affine), at)[0]
