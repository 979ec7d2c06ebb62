"""The shared types as .npz archives."""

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

_FIELDS = ("position", "axis", "aligned_axis", "support")
_POINT = "point:"  # before the columns of the table of points
_LESION = "mask:lesion"  # a user's map may have the plain name
_PLACED = "placed:rows"  # of the scans whose own geometry a compact file holds
_OWN_GEOMETRY = ("position", "axis", "support")
_LARGE = 2**28  # bytes of one array


class Compact(TypedDict):
    """How a study with `compact` stores readings.

    The arrays named in `halved` are in half precision. Only the scans in `placed` keep their
    position, support and own axis, unless that is None.
    """

    halved: list[str]
    placed: list[str] | None


def _rounded(arrays: Mapping[str, Array], halved: Collection[str]) -> dict[str, Array]:
    """Convert arrays to single precision, or to half for those that are `halved`."""
    return {n: a.astype(np.float16 if n in halved else np.float32) for n, a in arrays.items()}


def save_maps(path: Path, maps: Maps, halved: Collection[str] = ()) -> None:
    """Store the voxels that hold data; that is smaller and quicker than compressing all."""
    valid = maps.valid
    values = {name: a[valid] for name, a in {"axis": maps.axis, **maps.scalars}.items()}
    geometry = {"affine": maps.affine, "shape": valid.shape, "valid": np.packbits(valid)}
    if maps.lesion is not None:
        geometry[_LESION] = np.packbits(maps.lesion)
    storage.write_arrays(path, geometry | _rounded(values, halved))


def load_maps(path: Path) -> Maps:
    arrays = storage.read_arrays(path)
    affine, shape = arrays.pop("affine"), arrays.pop("shape")

    def mask(name: str) -> Array:
        return np.unpackbits(arrays.pop(name), count=shape.prod()).reshape(shape).astype(bool)

    valid, lesion = mask("valid"), mask(_LESION) if _LESION in arrays else None
    volumes = {name: fill(valid, values.astype(np.float32)) for name, values in arrays.items()}
    return Maps(affine, volumes.pop("axis"), volumes, lesion)


def save_points(path: Path, points: PointSet) -> None:
    arrays = {"position": points.position, "axis": points.axis, **points.scalars}
    storage.write_arrays(path, _rounded(arrays, ()))


def load_points(path: Path) -> PointSet:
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
    """Write the readings as they come. A participant who lacks one of `scalars` has NaN."""
    missing, header = np.full(len(points), np.nan), _header(ids, points, in_reference)
    halved, placed = (compact["halved"], compact["placed"]) if compact else ([], None)
    if placed is not None:
        header[_PLACED] = np.flatnonzero(np.isin(ids, placed))

    def row(who: str, reading: Reading) -> dict[str, Array]:
        dropped = () if placed is None or who in placed else _OWN_GEOMETRY
        arrays = {name: getattr(reading, name) for name in _FIELDS if name not in dropped}
        arrays |= {name.rpartition(":")[2]: reading.scalars.get(name, missing) for name in scalars}
        return _rounded(arrays, halved)

    storage.write_stacked(path, header, map(row, ids, readings))


def join_correspondences(path: Path, parts: Sequence[Path]) -> None:
    """Write the scans of several files that share their points, in order, as one."""
    ids, placed = list[str](), list[Array]()
    for arrays in map(storage.map_arrays, parts):
        placed += [arrays[_PLACED] + len(ids)] if _PLACED in arrays else []
        ids += arrays["participant_id"].tolist()
    header = {name: a for name, a in arrays.items() if _is_shared(name)}
    header |= {"participant_id": np.array(ids, str)}
    header |= {_PLACED: np.concatenate(placed)} if placed else {}

    def rows() -> Iterator[dict[str, Array]]:
        for arrays in map(storage.map_arrays, parts):
            yield from ({n: row} for n, a in arrays.items() if not _is_shared(n) for row in a)

    storage.write_stacked(path, header, rows())


def _is_shared(name: str) -> bool:
    """Say whether an array of a file of correspondences is one that has no row for each scan."""
    return name in ("participant_id", "template", "in_atlas", _PLACED) or name.startswith(_POINT)


def save_table_of_values(path: Path, values: Correspondences) -> None:
    """Write correspondences that have no geometry, such as tract profiles."""
    header = _header(values.participant_id, values.points, values.in_reference)
    storage.write_arrays(path, {**header, **values.scalars})


def _header(ids: Sequence[str], points: Points, in_reference: bool) -> dict[str, Array]:
    table = {"volume": points.volume, "links": points.links, **points.columns}
    shared = {"participant_id": np.array(ids, str), "template": points.position}
    shared |= {"in_atlas": np.array(in_reference)} | {_POINT + name: a for name, a in table.items()}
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
    in_reference, placed = bool(arrays.pop("in_atlas")), arrays.pop(_PLACED, None)
    for other in derived:
        arrays = storage.map_arrays(other) | arrays

    def table_of(name: str, stored: Array) -> Table:
        held = placed if name in _OWN_GEOMETRY else None
        is_plain = held is None and stored.dtype != np.float16 and stored.nbytes < _LARGE
        return stored if is_plain else StoredTable(path, stored, len(ids), held)

    tables = {name: table_of(name, stored) for name, stored in arrays.items()}
    geometry = Geometry(*map(tables.pop, _FIELDS)) if "position" in tables else None
    return Correspondences(ids, points, tables, geometry, in_reference)


def load_regions(paths: Sequence[Path], asymmetry: Sequence[Path] = ()) -> list[Correspondences]:
    """Open the correspondences of several regions, each with its asymmetries if there are any."""
    return [load_correspondences(path, *asymmetry[n : n + 1]) for n, path in enumerate(paths)]


def save_reading(path: Path, reading: Reading, halved: Collection[str] = ()) -> None:
    arrays = {name: getattr(reading, name) for name in _FIELDS} | dict(reading.scalars)
    storage.write_arrays(path, _rounded(arrays, halved))


def load_reading(path: Path) -> Reading:
    arrays = storage.read_arrays(path)
    return Reading(**{name: arrays.pop(name) for name in _FIELDS}, scalars=arrays)
