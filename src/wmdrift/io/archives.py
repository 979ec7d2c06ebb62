"""Save and load maps, point sets, readings and correspondences as .npz archives."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np

from wmdrift.core.arrays import Array, Table
from wmdrift.core.correspondences import Correspondences, Geometry, Reading
from wmdrift.core.maps import Maps, fill
from wmdrift.core.points import Points
from wmdrift.core.pointset import PointSet
from wmdrift.io import storage
from wmdrift.io.stored_table import StoredTable

_GEOMETRY_FIELDS = ("position", "axis", "aligned_axis", "support")
_POINT_PREFIX = "point:"  # starts the key of each column of the table of points
_LESION_KEY = "mask:lesion"  # prefixed, since a user's map may be named "lesion"
_PLACED_KEY = "placed:rows"  # the rows of the scans whose native geometry a compact file holds
_NATIVE_FIELDS = ("position", "axis", "support")  # a compact file drops these for most scans
_LARGE_BYTES = 2**28  # an array of this size or more is read a few scans at a time


class Compact(TypedDict):
    """These settings say how a study with `compact` stores its readings.

    The arrays named in `halved` are stored in half precision. Only the scans listed in `placed`
    keep their `position`, `axis` and `support`. If `placed` is None, all scans do.
    """

    halved: list[str]
    placed: list[str] | None


def _in_stored_precision(arrays: Mapping[str, Array], halved: Collection[str]) -> dict[str, Array]:
    """Convert arrays to single precision, or to half precision if `halved` names them."""
    return {
        name: array.astype(np.float16 if name in halved else np.float32)
        for name, array in arrays.items()
    }


def save_maps(path: Path, maps: Maps, halved: Collection[str] = ()) -> None:
    """Save a scan's maps at the voxels that hold data, with a packed mask of those voxels.

    That is smaller and quicker than compressing whole volumes.
    """
    valid = maps.valid
    values = {name: volume[valid] for name, volume in {"axis": maps.axis, **maps.scalars}.items()}
    geometry = {"affine": maps.affine, "shape": valid.shape, "valid": np.packbits(valid)}
    if maps.lesion is not None:
        geometry[_LESION_KEY] = np.packbits(maps.lesion)
    storage.write_arrays(path, geometry | _in_stored_precision(values, halved))


def load_maps(path: Path) -> Maps:
    """Read the maps that `save_maps` wrote, as whole volumes in single precision."""
    arrays = storage.read_arrays(path)
    affine, shape = arrays.pop("affine"), arrays.pop("shape")

    def pop_mask(name: str) -> Array:
        return np.unpackbits(arrays.pop(name), count=shape.prod()).reshape(shape).astype(bool)

    valid = pop_mask("valid")
    lesion = pop_mask(_LESION_KEY) if _LESION_KEY in arrays else None
    volumes = {name: fill(valid, values.astype(np.float32)) for name, values in arrays.items()}
    return Maps(affine, volumes.pop("axis"), volumes, lesion)


def save_points(path: Path, points: PointSet) -> None:
    """Save a point set's positions, axes and scalars in single precision."""
    arrays = {"position": points.position, "axis": points.axis, **points.scalars}
    storage.write_arrays(path, _in_stored_precision(arrays, ()))


def load_points(path: Path) -> PointSet:
    """Read the point set that `save_points` wrote."""
    arrays = storage.read_arrays(path)
    return PointSet.of(arrays.pop("position"), arrays.pop("axis"), arrays)


def save_correspondences(
    path: Path,
    ids: Sequence[str],
    points: Points,
    readings: Iterable[Reading],
    scalars: Sequence[str],
    in_reference: bool,
    compact: Compact | None = None,
) -> None:
    """Save one reading for each of `ids`, with only one reading in memory at a time.

    A participant who lacks one of `scalars` gets NaN for it. A scalar named `a:b` is stored as `b`.
    """
    missing = np.full(len(points), np.nan)
    shared = _shared_arrays(ids, points, in_reference)
    halved = compact["halved"] if compact else []
    placed = compact["placed"] if compact else None
    if placed is not None:
        shared[_PLACED_KEY] = np.flatnonzero(np.isin(ids, placed))

    def row(who: str, reading: Reading) -> dict[str, Array]:
        dropped = () if placed is None or who in placed else _NATIVE_FIELDS
        arrays = {name: getattr(reading, name) for name in _GEOMETRY_FIELDS if name not in dropped}
        arrays |= {name.rpartition(":")[2]: reading.scalars.get(name, missing) for name in scalars}
        return _in_stored_precision(arrays, halved)

    storage.write_stacked(path, shared, map(row, ids, readings))


def join_correspondences(path: Path, parts: Sequence[Path]) -> None:
    """Concatenate, in order, the scans of several files of correspondences at the same points."""
    ids: list[str] = []
    placed_rows: list[Array] = []
    for arrays in map(storage.map_arrays, parts):
        if _PLACED_KEY in arrays:
            placed_rows.append(arrays[_PLACED_KEY] + len(ids))
        ids += arrays["participant_id"].tolist()
    shared = {name: array for name, array in arrays.items() if _is_shared(name)}
    shared["participant_id"] = np.array(ids, str)
    if placed_rows:
        shared[_PLACED_KEY] = np.concatenate(placed_rows)

    def rows() -> Iterator[dict[str, Array]]:
        for arrays in map(storage.map_arrays, parts):
            for name, array in arrays.items():
                if not _is_shared(name):
                    yield from ({name: row} for row in array)

    storage.write_stacked(path, shared, rows())


def _is_shared(name: str) -> bool:
    """Say whether a stored array describes the whole file, and is not one of the readings."""
    shared_keys = ("participant_id", "template", "in_atlas", _PLACED_KEY)
    return name in shared_keys or name.startswith(_POINT_PREFIX)


def save_table_of_values(path: Path, correspondences: Correspondences) -> None:
    """Write correspondences that have no geometry, such as tract profiles."""
    shared = _shared_arrays(
        correspondences.participant_id, correspondences.points, correspondences.in_reference
    )
    storage.write_arrays(path, {**shared, **correspondences.scalars})


def _shared_arrays(ids: Sequence[str], points: Points, in_reference: bool) -> dict[str, Array]:
    """Return the arrays that describe a whole file of correspondences: its ids and its points."""
    point_table = {"volume": points.volume, "links": points.links, **points.columns}
    shared = {"participant_id": np.array(ids, str), "template": points.position}
    shared["in_atlas"] = np.array(in_reference)
    shared |= {_POINT_PREFIX + name: column for name, column in point_table.items()}
    return {name: array for name, array in shared.items() if array is not None}


def load_correspondences(path: Path, *derived: Path) -> Correspondences:
    """Open a file of correspondences, whose large arrays stay on disk until they are used.

    The `derived` files hold further scalars (K, M) at the same points.
    """
    arrays = storage.map_arrays(path)
    ids = arrays.pop("participant_id").tolist()
    position = arrays.pop("template", None)
    point_keys = [key for key in arrays if key.startswith(_POINT_PREFIX)]
    columns = {key.removeprefix(_POINT_PREFIX): arrays.pop(key) for key in point_keys}
    if columns:
        points = Points(columns.pop("volume"), position, columns.pop("links", None), columns)
    else:  # an older file has no table of points
        points = Points.at(np.asarray(position))
    in_reference = bool(arrays.pop("in_atlas"))
    placed_rows = arrays.pop(_PLACED_KEY, None)
    for derived_file in derived:
        arrays = storage.map_arrays(derived_file) | arrays

    def table_of(name: str, stored: Array) -> Table:
        stored_scans = placed_rows if name in _NATIVE_FIELDS else None
        if stored_scans is None and stored.dtype != np.float16 and stored.nbytes < _LARGE_BYTES:
            return stored
        return StoredTable(path, stored, len(ids), stored_scans)

    tables = {name: table_of(name, stored) for name, stored in arrays.items()}
    geometry = Geometry(*map(tables.pop, _GEOMETRY_FIELDS)) if "position" in tables else None
    return Correspondences(ids, points, tables, geometry, in_reference)


def load_regions(paths: Sequence[Path], asymmetry: Sequence[Path] = ()) -> list[Correspondences]:
    """Open the correspondences of several regions, each with its asymmetries if there are any."""
    return [load_correspondences(path, *asymmetry[n : n + 1]) for n, path in enumerate(paths)]


def save_reading(path: Path, reading: Reading, halved: Collection[str] = ()) -> None:
    """Save one participant's reading, with the arrays named in `halved` in half precision."""
    arrays = {name: getattr(reading, name) for name in _GEOMETRY_FIELDS} | dict(reading.scalars)
    storage.write_arrays(path, _in_stored_precision(arrays, halved))


def load_reading(path: Path) -> Reading:
    """Read the reading that `save_reading` wrote."""
    arrays = storage.read_arrays(path)
    return Reading(**{name: arrays.pop(name) for name in _GEOMETRY_FIELDS}, scalars=arrays)
