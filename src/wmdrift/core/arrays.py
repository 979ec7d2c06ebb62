"""The array types of annotations, whose docstrings give shapes and units, and named arrays."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Array = NDArray[Any]
Arrays = Mapping[str, Any]  # named arrays, as an archive holds them
Index = slice | Array  # some scans, or some points
ALL = slice(None)
_CHUNK = 2**20  # values


class Table(Protocol):
    """An array (K, M, ...) with a row for each scan, which may be too large to read at once.

    It is indexed by scans, or by scans and points. At most one of those may be an array.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, key: Any, /) -> Array: ...


def cut(table: Table, scans: Index, points: Index) -> Array:
    """Return the values of some scans at some points, even if both are arrays."""
    return table[scans, points] if isinstance(points, slice) else table[scans][:, points]


def scan_chunks(scans: int, points: int) -> list[slice]:
    """Split so many scans into runs whose values at so many points take a few megabytes."""
    size = max(_CHUNK // max(points, 1), 8)
    return [slice(start, min(start + size, scans)) for start in range(0, scans, size)]


def flatten(name: str, part: Any) -> dict[str, Any]:
    """Turn a dataclass of arrays and numbers into entries such as `mixture.centre`."""
    values = {field.name: getattr(part, field.name) for field in fields(part)}
    return {f"{name}.{key}": value for key, value in values.items()}


def unflatten(kind: type[T], name: str, arrays: Mapping[str, Array]) -> T:
    values = (np.asarray(arrays[f"{name}.{field.name}"]) for field in fields(kind))  # type: ignore[arg-type]
    return kind(*(value if value.ndim else value.item() for value in values))


def plain(values: Array, kind: Any = float) -> Array:
    """Return an array in the one layout that kernels are compiled for; any other takes seconds."""
    return np.require(values, kind, ["C", "W"])
