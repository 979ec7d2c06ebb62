"""Describe how a scan was acquired, and find who was scanned differently from the cohort."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import abbreviated_list
from wmdrift.core.series import B0, count_distinct_axes, shells
from wmdrift.prepare.dwi import tensor_volumes
from wmdrift.statistics.confounding import confounding_warning


class _Aspect(NamedTuple):
    """One part of the protocol, in which relative differences below `tolerance` are ignored.

    `wording` is the text that describes it, and `separator` joins its numbers there.
    """

    name: str
    wording: str
    separator: str
    tolerance: float


_MAX_LISTED = 6  # unusual protocols in one warning
_ASPECTS = {
    "shells": _Aspect("shells", "b = {} s/mm²", ", ", 0.1),
    "directions": _Aspect("directions", "{} directions", "", 0.2),  # a few volumes are often lost
    "voxel_size": _Aspect("voxels", "voxels of {} mm", " × ", 0.05),
}


def of_series(bmatrix: Array) -> dict[str, list[float]]:
    """Return the b-values of a series' shells, and the number of directions in its tensor fit."""
    b_values = bmatrix[:, :3].sum(axis=1)
    fitted = bmatrix[tensor_volumes(bmatrix) & (b_values > B0)]
    return {
        "shells": [float(b_values[shell].mean().round(-1)) for shell in shells(b_values)],
        "directions": [count_distinct_axes(axes.principal(fitted))],
    }


def differences(
    summaries: Mapping[str, Mapping[str, Any]], groups: Mapping[str, str]
) -> Iterator[tuple[list[str], str, str]]:
    """Yield the ids of the exceptions, a flag and a warning, for each aspect that varies.

    The exceptions are the participants without the usual protocol. There are none if no protocol is
    that of most scans.
    """
    for key, aspect in _ASPECTS.items():
        values = {who: summary[key] for who, summary in summaries.items() if key in summary}
        kinds = _group_by_value(values, aspect.tolerance)
        if len(kinds) < 2:
            continue
        usual, *unusual = kinds
        descriptions = [
            f"{abbreviated_list(ids, 5)} with {_describe_value(values[ids[0]], aspect)}"
            for ids in unusual[:_MAX_LISTED]
        ]
        if len(unusual) > _MAX_LISTED:
            descriptions.append(f"and {len(unusual) - _MAX_LISTED} more kinds")
        text = (
            f"the scans differ in their {aspect.name}. Beside {len(usual)} with "
            f"{_describe_value(values[usual[0]], aspect)}, there are: {'; '.join(descriptions)}. "
        )
        text += confounding_warning(kinds, groups) or (
            "FA and diffusivities depend on that. Put the protocol in a column and in the "
            "'formula', or exclude the few that differ."
        )
        exceptions = [who for ids in unusual for who in ids] if 2 * len(usual) > len(values) else []
        yield exceptions, f"other {aspect.name}", text


def _group_by_value(values: Mapping[str, list[float]], tolerance: float) -> list[list[str]]:
    """Group the ids whose values agree within the relative `tolerance`, the largest group first."""
    ids_by_value: dict[tuple[float, ...], list[str]] = {}
    for who, numbers in values.items():
        ids_by_value.setdefault(tuple(numbers), []).append(who)
    kinds: dict[tuple[float, ...], list[str]] = {}
    for value, ids in sorted(ids_by_value.items(), key=lambda item: -len(item[1])):
        similar_keys = (
            key for key in kinds if len(key) == len(value) and np.allclose(value, key, tolerance)
        )
        kinds.setdefault(next(similar_keys, value), []).extend(ids)
    return sorted(kinds.values(), key=len, reverse=True)


def _describe_value(value: list[float], aspect: _Aspect) -> str:
    return aspect.wording.format(aspect.separator.join(f"{round(x, 2):g}" for x in value))
