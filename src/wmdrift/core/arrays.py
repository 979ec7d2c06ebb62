"""Define the array types of annotations, and helpers that index, split and name arrays.

The types say nothing of shapes and units, which each function's docstring gives.
"""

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
_VALUES_PER_CHUNK = 2**20
_MIN_SCANS_PER_CHUNK = 8


class Table(Protocol):
    """A table is an array (K, M, ...) with a row for each scan. It may not fit in memory.

    It is indexed by scans, or by scans and points. At most one of the two indices may be an array.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, key: Any, /) -> Array: ...


def select(table: Table, scans: Index, points: Index) -> Array:
    """Return the values of some scans at some points, even if both are arrays."""
    return table[scans, points] if isinstance(points, slice) else table[scans][:, points]


def scan_chunks(n_scans: int, n_points: int) -> list[slice]:
    """Return slices that split the scans into chunks of a few megabytes of values each."""
    size = max(_VALUES_PER_CHUNK // max(n_points, 1), _MIN_SCANS_PER_CHUNK)
    return [slice(start, min(start + size, n_scans)) for start in range(0, n_scans, size)]


def flatten(prefix: str, instance: Any) -> dict[str, Any]:
    """Return the fields of a dataclass under keys `prefix.field`, such as `mixture.centre`."""
    values = {field.name: getattr(instance, field.name) for field in fields(instance)}
    return {f"{prefix}.{key}": value for key, value in values.items()}


def unflatten(dataclass_type: type[T], prefix: str, arrays: Mapping[str, Array]) -> T:
    """Rebuild a dataclass from the entries that `flatten` made. 0-D arrays become scalars."""
    values = (np.asarray(arrays[f"{prefix}.{field.name}"]) for field in fields(dataclass_type))  # type: ignore[arg-type]
    return dataclass_type(*(value if value.ndim else value.item() for value in values))


def kernel_array(values: Array, dtype: Any = float) -> Array:
    """Return the values as a writable, C-contiguous array of `dtype`.

    Kernels are compiled for this layout. Compiling them for another would take seconds.
    """
    return np.require(values, dtype, ["C", "W"])
