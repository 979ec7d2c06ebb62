"""The array types of annotations, whose docstrings give shapes and units, and named arrays."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Array = NDArray[Any]
Arrays = Mapping[str, Any]  # named arrays, as an archive holds them


def flatten(name: str, part: Any) -> dict[str, Any]:
    """Turn a dataclass of arrays and numbers into entries such as `mixture.centre`."""
    return {f"{name}.{key}": value for key, value in vars(part).items()}


def unflatten(kind: type[T], name: str, arrays: Mapping[str, Array]) -> T:
    values = (np.asarray(arrays[f"{name}.{field.name}"]) for field in fields(kind))  # type: ignore[arg-type]
    return kind(*(value if value.ndim else value.item() for value in values))


def plain(values: Array, kind: Any = float) -> Array:
    """Return an array in the one layout that kernels are compiled for; any other takes seconds."""
    return np.require(values, kind, ["C", "W"])
