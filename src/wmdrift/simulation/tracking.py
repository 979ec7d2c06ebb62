"""Track streamlines through a simulated scan, so that each bundle has its participant's noise."""

from collections.abc import Callable

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.maps import Maps
from wmdrift.core.streamlines import Bundle

STEP = 1.0  # mm
MIN_FA = 0.2
_MAX_TURN = np.radians(30)  # in one step
_MAX_STEPS = 150  # each way


def track(maps: Maps, seeds: Array, is_allowed: Callable[[Array], Array]) -> Bundle:
    """Return the streamlines that follow the axes both ways from seeds (N, 3).

    Steps follow the midpoint rule. A line ends where FA is too low, the turn is too sharp, or
    `is_allowed` is false for its next point. Lines of five points or fewer are dropped.
    """
    dyads = maps.cropped_around(seeds, _MAX_STEPS * STEP).dyads()

    def next_direction(points: Array, direction: Array) -> Array:
        """Return the axes (N, 3) at points, signed like `direction`; NaN where a line must end."""
        packed = dyads.linear(points)
        axis = axes.principal(packed)
        cosine = np.sum(axis * direction, axis=1, keepdims=True)
        fa = packed[:, :3].sum(axis=1)  # the trace of FA n nᵀ
        may_continue = (fa >= MIN_FA) & (np.abs(cosine[:, 0]) >= np.cos(_MAX_TURN))
        return np.where(may_continue[:, None], axis * np.sign(cosine), np.nan)

    seed_axes = axes.principal(dyads.linear(seeds))
    path = np.full((_MAX_STEPS + 1, 2 * len(seeds), 3), np.nan)
    path[0] = np.vstack([seeds, seeds])
    direction = np.vstack([seed_axes, -seed_axes])
    active = np.flatnonzero(np.isfinite(direction[:, 0]))
    for n in range(_MAX_STEPS):
        midpoints = path[n, active] + direction[active] * STEP / 2
        direction[active] = next_direction(midpoints, direction[active])
        active = active[np.isfinite(direction[active, 0])]
        if len(active):
            active = active[is_allowed(path[n, active] + STEP * direction[active])]
        if not len(active):
            break
        path[n + 1, active] = path[n, active] + STEP * direction[active]
    forward, backward = path[:, : len(seeds)], path[:0:-1, len(seeds) :]
    padded_lines = np.concatenate([backward, forward]).swapaxes(0, 1)
    lines = (line[np.isfinite(line[:, 0])] for line in padded_lines)
    return Bundle.of(line for line in lines if len(line) > 5)
