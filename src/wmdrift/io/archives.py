"""The shared types as .npz archives."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences, Geometry, Reading
from wmdrift.core.maps import Maps, fill
from wmdrift.core.points import Points
from wmdrift.core.pointset import PointSet
from wmdrift.io import storage

_FIELDS = ("position", "axis", "aligned_axis", "support")
_POINT = "point:"  # before the columns of the table of points
_LESION = "mask:lesion"  # a user's map may have the plain name


def save_maps(path: Path, maps: Maps) -> None:
    """Store the voxels that hold data; that is smaller and quicker than compressing all."""
    valid = maps.valid
    values = {name: a[valid].astype(np.float32) for name, a in maps.scalars.items()}
    geometry = {"affine": maps.affine, "shape": valid.shape, "valid": np.packbits(valid)}
    if maps.lesion is not None:
        geometry[_LESION] = np.packbits(maps.lesion)
    storage.write_arrays(path, {**geometry, "axis": maps.axis[valid].astype(np.float32), **values})


def load_maps(path: Path) -> Maps:
    arrays = storage.read_arrays(path)
    affine, shape = arrays.pop("affine"), arrays.pop("shape")

    def mask(name: str) -> Array:
        return np.unpackbits(arrays.pop(name), count=shape.prod()).reshape(shape).astype(bool)

    valid, lesion = mask("valid"), mask(_LESION) if _LESION in arrays else None
    volumes = {name: fill(valid, values) for name, values in arrays.items()}
    return Maps(affine, volumes.pop("axis"), volumes, lesion)


def save_points(path: Path, points: PointSet) -> None:
    arrays = {"position": points.position, "axis": points.axis, **points.scalars}
    storage.write_arrays(path, {name: a.astype(np.float32) for name, a in arrays.items()})


def load_points(path: Path) -> PointSet:
    arrays = storage.read_arrays(path)
    return PointSet.of(arrays.pop("position"), arrays.pop("axis"), arrays)


def save_correspondences(
    path: Path,
    ids: Sequence[str],
    points: Points,
    readings: Iterable[Reading],
    scalars: Sequence[str],
    in_atlas: bool,
) -> None:
    """Write the readings as they come. A participant who lacks one of `scalars` has NaN."""
    missing = np.full(len(points), np.nan)
    rows = (
        {name: getattr(reading, name) for name in _FIELDS}
        | {name.rpartition(":")[2]: reading.scalars.get(name, missing) for name in scalars}
        for reading in readings
    )
    storage.write_stacked(path, _header(ids, points, in_atlas), rows)


def save_table_of_values(path: Path, values: Correspondences) -> None:
    """Write correspondences that have no geometry, such as tract profiles."""
    header = _header(values.participant_id, values.points, values.in_atlas)
    storage.write_arrays(path, {**header, **values.scalars})


def _header(ids: Sequence[str], points: Points, in_atlas: bool) -> dict[str, Array]:
    table = {"volume": points.volume, "links": points.links, **points.columns}
    shared = {"participant_id": np.array(ids, str), "template": points.position}
    shared |= {"in_atlas": np.array(in_atlas)} | {_POINT + name: a for name, a in table.items()}
    return {name: array for name, array in shared.items() if array is not None}


def load_correspondences(path: Path, *derived: Path) -> Correspondences:
    """Open a file; its large arrays stay on disk until they are used.

    The `derived` files hold further scalars (K, M) at its points.
    """
    arrays = storage.map_arrays(path)
    ids, position = arrays.pop("participant_id").tolist(), arrays.pop("template", None)
    table = {n.removeprefix(_POINT): arrays.pop(n) for n in list(arrays) if n.startswith(_POINT)}
    if table:
        points = Points(table.pop("volume"), position, table.pop("links", None), table)
    else:  # the file is older than the table
        points = Points.at(np.asarray(position))
    geometry = Geometry(*map(arrays.pop, _FIELDS)) if "position" in arrays else None
    in_atlas = bool(arrays.pop("in_atlas"))
    for other in derived:
        arrays = storage.map_arrays(other) | arrays
    return Correspondences(ids, points, arrays, geometry, in_atlas)


def save_reading(path: Path, reading: Reading) -> None:
    arrays = {name: getattr(reading, name) for name in _FIELDS} | dict(reading.scalars)
    storage.write_arrays(path, {name: values.astype(np.float32) for name, values in arrays.items()})


def load_reading(path: Path) -> Reading:
    arrays = storage.read_arrays(path)
    return Reading(**{name: arrays.pop(name) for name in _FIELDS}, scalars=arrays)
