"""The jobs that place points and read participants, for methods that make their own warps."""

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
from wmdrift.core.maps import interpolate_finite
from wmdrift.core.measures import Measure
from wmdrift.core.points import Points
from wmdrift.io import storage
from wmdrift.io.archives import load_maps, save_correspondences
from wmdrift.io.images import load_volume
from wmdrift.io.nifti import load_warp

_REACH = 0.7  # of the spacing; a position this near to one of a region's points is in the region
_PREIMAGE_TOLERANCE = 0.1  # mm


def place_points(
    spacing: float,
    template: Path,
    folders: list[Path],
    regions: list[Path],
    points: Path,
    record: Path,
) -> None:
    """Write the template's lattice points that lie in the region of half the builders or more.

    Each builder has a warp from the template in one of `folders`, and their region's points in one
    of `regions`. The template's record of convergence is copied to `record`.
    """
    warp_paths = [folder / "warp.nii.gz" for folder in folders]
    region_points = [storage.read_arrays(path, "position")["position"] for path in regions]
    in_template = [
        load_warp(path).preimage(position, _PREIMAGE_TOLERANCE)
        for path, position in zip(warp_paths, region_points, strict=True)
        if len(position)
    ]
    candidates = _lattice_near(np.vstack([np.empty((0, 3)), *in_template]), spacing)
    votes = np.zeros(len(candidates))
    for path, position in zip(warp_paths, region_points, strict=True):
        votes += cKDTree(position).query(load_warp(path)(candidates))[0] <= _REACH * spacing
    in_region = votes >= len(regions) / 2
    if not in_region.any():
        raise InputError(
            f"{points.parent}: the participants' regions do not overlap in the template. Check "
            "their labels, and that each row's scans are of one person."
        )
    storage.write_arrays(points, {"template": candidates[in_region]})
    shutil.copyfile(template / "convergence.json", record)


def _lattice_near(position: Array, spacing: float) -> Array:
    """Return the lattice points (P, 3), `spacing` mm apart, in and around positions (N, 3)."""
    occupied = np.unique(np.round(position / spacing), axis=0) * spacing
    if not len(occupied):
        return occupied
    lattice = Grid.around(occupied, spacing, spacing).points().reshape(-1, 3)
    distance = cKDTree(occupied).query(lattice, distance_upper_bound=2 * spacing)[0]
    return lattice[distance < np.inf]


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

    Each participant's warp lies in one of `folders`, with the maps of the method's own `measures`.
    Without `folders`, the builders' warps lie in the folder `template`, and `projected` lists the
    warps of everyone else.
    """
    template_points = storage.read_arrays(points)["template"]
    folder_of = {folder.name: folder for folder in folders}
    warp_paths = {path.name.removesuffix(".nii.gz"): path for path in projected}
    warp_paths |= {who: folder / "warp.nii.gz" for who, folder in folder_of.items()}

    def read_participant(who: str, maps_path: Path) -> Reading:
        warp = load_warp(warp_paths.get(who, template / "warps" / f"{who}.nii.gz"))
        reading = read_through(load_maps(maps_path), warp, template_points)
        values = dict(reading.scalars)
        for name, fields in measures.items():
            path = folder_of[who] / f"measures/{name}.nii.gz"
            values[name] = _read_measure(path, Measure(*fields), template_points, reading)
        return replace(reading, scalars=values)

    readings = map(read_participant, ids, maps)
    save_correspondences(
        result, ids, Points.at(template_points), readings, [*scalars, *measures], False
    )


def _read_measure(path: Path, measure: Measure, template_points: Array, reading: Reading) -> Array:
    """Return the values (M,) of a map that a method made of one participant.

    In a measure with a `blur`, zero is a value. In any other, zero means that there are no data.
    """
    image = load_volume(path)
    position = template_points if measure.on_template else reading.position
    if measure.blur:
        blurred = ndimage.gaussian_filter(image.data, measure.blur / FWHM / image.grid.voxel_size)
        return interpolate_finite(Image(blurred, image.affine), position)[0].round(3)
    return interpolate_finite(
        Image(np.where(image.data == 0, np.nan, image.data), image.affine), position
    )[0]
