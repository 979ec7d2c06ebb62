"""Runs that were joined into one series, though the scanner gave each a gain of its own."""

from itertools import pairwise

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.series import B0, shells

_STEP = 0.06  # in log signal, from one b=0 to the next; drift and motion give less


def of_runs(logs: Array, level: Array, bmatrix: Array) -> Array:
    """Return the log gain (V,) of each volume beside the first run's; all zero for a single run.

    `logs` (N, V) samples the log signal, `level` (V,) is each volume's usual one, and `bmatrix` is
    (V, 6). A new run shows as a step between b=0 volumes. A b=0 whose gain no weighted volume
    shares, as one that was joined on for correcting distortion, gets NaN.
    """
    is_weighted = bmatrix[:, :3].sum(axis=1) > B0
    b0s = np.flatnonzero(_true_b0s(logs, level, ~is_weighted))
    runs = np.split(b0s, np.flatnonzero(np.abs(np.diff(level[b0s])) > _STEP) + 1)
    if len(runs) < 2:
        return np.zeros(len(level))
    heights = np.array([level[run].mean() for run in runs])
    gain = _per_volume(runs, heights, level, bmatrix, b0_leads=not is_weighted[0])
    is_worse = _misfit(level - gain, bmatrix) > _misfit(level, bmatrix) + 1e-9
    if is_worse or not np.ptp(gain[is_weighted]):
        # The weighted volumes are one run: that of most b=0s, or else of the nearest to the first.
        first = np.argmax(is_weighted)
        own = max(runs, key=lambda run: (len(run), -np.abs(run - first).min()))
        gain[is_weighted] = gain[own[0]]
    shared = np.abs(gain[:, None] - np.unique(gain[is_weighted])).min(axis=1) <= _STEP
    stray = np.isin(np.arange(len(gain)), b0s) & ~shared
    gain = np.where(np.ptp(gain[is_weighted]) > 0, gain - gain[is_weighted][0], 0.0)
    return np.where(stray, np.nan, gain)


def _per_volume(
    runs: list[Array], heights: Array, level: Array, bmatrix: Array, b0_leads: bool
) -> Array:
    """Give each volume (V,) the height of its run, whose b=0 volumes are numbered in `runs`.

    Runs are taken to begin with their b=0 if the series does, and else to end with it, unless the
    weighted volumes show a better boundary.
    """

    def spread(starts: list[int]) -> Array:
        return np.repeat(heights, np.diff([*starts, len(level)]))

    def misfit(starts: list[int]) -> float:
        return _misfit(level - spread(starts), bmatrix)

    starts = [0, *(new[0] if b0_leads else old[-1] + 1 for old, new in pairwise(runs))]
    for n in range(1, len(runs)):
        places = range(runs[n - 1][-1] + 1, runs[n][0] + 1)
        best = min(([*starts[:n], place, *starts[n + 1 :]] for place in places), key=misfit)
        if misfit(best) < misfit(starts) - 0.15 * (heights[n] - heights[n - 1]) ** 2:
            starts = best
    return spread(starts)


def has_step(departures: Array) -> bool:
    """Say whether a shell's log levels (V,), in their order, jump at some volume for good."""
    for split in range(3, len(departures) - 2):
        before, after = departures[:split], departures[split:]
        scatter = np.sqrt((split * before.var() + len(after) * after.var()) / len(departures))
        if abs(before.mean() - after.mean()) > max(_STEP, 5 * scatter):
            return True
    return False


def _true_b0s(logs: Array, level: Array, listed: Array) -> Array:
    """Mark the volumes (V,) `listed` as b=0 that show the first one's picture, at any gain."""
    pictures = logs - level
    if listed.sum() < 2 or listed.all():
        return listed

    def distance(picture: Array) -> Array:
        return np.median(np.abs(pictures - picture[:, None]), axis=0)

    from_first = distance(pictures[:, np.argmax(listed)])
    from_trace = distance(pictures[:, ~listed].mean(axis=1))
    is_bright = level > np.quantile(level[~listed], 0.25) + 0.15  # which a trace image is not
    return listed & is_bright & (from_first < 0.2) & (from_first < 2 * from_trace + 0.03)


def _misfit(level: Array, bmatrix: Array) -> float:
    """Return the sum of squares of the volumes' levels (V,) about their shells' means.

    What a tensor explains counts a tenth, since a test object may have one direction throughout.
    """
    total = 0.0
    for shell in shells(bmatrix[:, :3].sum(axis=1)):
        design = np.column_stack([bmatrix[shell] / bmatrix[shell].max(), np.ones(len(shell))])
        fitted = design @ np.linalg.lstsq(design, level[shell], rcond=1e-2)[0]
        total += np.sum((level[shell] - fitted) ** 2) + 0.1 * len(shell) * fitted.var()
    return total
