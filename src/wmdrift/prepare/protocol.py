"""How a scan was acquired, and who was scanned otherwise than the rest of the cohort."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import some
from wmdrift.core.series import B0, distinct, shells
from wmdrift.prepare.dwi import tensor_volumes
from wmdrift.statistics.confounding import follows_groups


class _Aspect(NamedTuple):
    """A part of the protocol, in which a difference under the share `tolerance` is none."""

    name: str
    wording: str
    separator: str
    tolerance: float


_ASPECTS = {
    "shells": _Aspect("shells", "b = {} s/mm²", ", ", 0.1),
    "directions": _Aspect("directions", "{} directions", "", 0.2),  # a few volumes are often lost
    "voxel_size": _Aspect("voxels", "voxels of {} mm", " × ", 0.05),
}


def of_series(bmatrix: Array) -> dict[str, list[float]]:
    """Return a series' shells, and the number of directions to which its tensors are fitted."""
    values = bmatrix[:, :3].sum(axis=1)
    fitted = bmatrix[tensor_volumes(bmatrix) & (values > B0)]
    return {
        "shells": [float(values[shell].mean().round(-1)) for shell in shells(values)],
        "directions": [distinct(axes.principal(fitted))],
    }


def differences(
    summaries: Mapping[str, Mapping[str, Any]], groups: Mapping[str, str]
) -> Iterator[tuple[list[str], str, str]]:
    """Give, for each aspect that varies, the exceptions to a usual protocol, a flag and a warning.

    There are no exceptions if no protocol is that of most scans.
    """
    for key, aspect in _ASPECTS.items():
        values = {who: own[key] for who, own in summaries.items() if key in own}
        kinds = _kinds(values, aspect.tolerance)
        if len(kinds) < 2:
            continue
        usual, *others = kinds
        told = [f"{some(ids, 5)} with {_worded(values[ids[0]], aspect)}" for ids in others[:6]]
        told += [f"and {len(others) - 6} more kinds"] if len(others) > 6 else []
        text = (
            f"the scans differ in their {aspect.name}. Beside {len(usual)} with "
            f"{_worded(values[usual[0]], aspect)}, there are: {'; '.join(told)}. "
        )
        text += follows_groups(kinds, groups) or (
            "FA and diffusivities depend on that. Put the protocol in a column and in the "
            "'formula', or exclude the few that differ."
        )
        odd = [who for ids in others for who in ids] if 2 * len(usual) > len(values) else []
        yield odd, f"other {aspect.name}", text


def _kinds(values: Mapping[str, list[float]], tolerance: float) -> list[list[str]]:
    """Sort ids into lists of like values, the longest first."""
    exact: dict[tuple[float, ...], list[str]] = {}
    for who, own in values.items():
        exact.setdefault(tuple(own), []).append(who)
    kinds: dict[tuple[float, ...], list[str]] = {}
    for value, ids in sorted(exact.items(), key=lambda item: -len(item[1])):
        alike = (k for k in kinds if len(k) == len(value) and np.allclose(value, k, tolerance))
        kinds.setdefault(next(alike, value), []).extend(ids)
    return sorted(kinds.values(), key=len, reverse=True)


def _worded(value: list[float], aspect: _Aspect) -> str:
    return aspect.wording.format(aspect.separator.join(f"{round(x, 2):g}" for x in value))
