"""Runs that were joined into one series, though the scanner gave each a gain of its own."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.series import B0, shells

_STEP = 0.06  # in log signal, from one b=0 to the next; drift and motion give less


def of_runs(logs: Array, level: Array, bmatrix: Array) -> Array:
    """Return the log gain (V,) of each volume beside the first run's; all zero for a single run.

    `logs` (N, V) samples the log signal, `level` (V,) is each volume's usual one, and `bmatrix` is
    (V, 6). A new run shows as a step between b=0 volumes, which the weighted volumes must share.
    """
    values = bmatrix[:, :3].sum(axis=1)
    b0s = np.flatnonzero(_true_b0s(logs, level, values))
    runs = np.split(b0s, np.flatnonzero(np.abs(np.diff(level[b0s])) > _STEP) + 1)
    if len(runs) < 2:
        return np.zeros(len(values))
    offsets = np.array([level[run].mean() for run in runs]) - level[runs[0]].mean()

    def gains(starts: list[int]) -> Array:
        return np.repeat(offsets, np.diff([*starts, len(values)]))

    def misfit(starts: list[int]) -> float:
        return _misfit(level - gains(starts), bmatrix)

    starts = [0, *(run[0] for run in runs[1:])]
    for n in range(1, len(runs)):  # a run usually begins with its b=0, but need not
        places = range(runs[n - 1][-1] + 1, runs[n][0] + 1)
        best = min(([*starts[:n], place, *starts[n + 1 :]] for place in places), key=misfit)
        if misfit(best) < misfit(starts) - 0.15 * (offsets[n] - offsets[n - 1]) ** 2:
            starts = best
    all_weighted = all(part.any() for part in np.split(values > B0, starts[1:]))
    is_shared = misfit(starts) <= _misfit(level, bmatrix) + 1e-9
    return gains(starts) * (all_weighted and is_shared)


def has_step(departures: Array) -> bool:
    """Say whether a shell's log levels (V,), in their order, jump at some volume for good."""
    for split in range(3, len(departures) - 2):
        before, after = departures[:split], departures[split:]
        scatter = np.sqrt((split * before.var() + len(after) * after.var()) / len(departures))
        if abs(before.mean() - after.mean()) > max(_STEP, 5 * scatter):
            return True
    return False


def _true_b0s(logs: Array, level: Array, values: Array) -> Array:
    """Mark the volumes (V,) listed as b=0 that show the first one's picture, at any gain."""
    listed, pictures = values <= B0, logs - level
    if listed.sum() < 2 or listed.all():
        return listed

    def distance(picture: Array) -> Array:
        return np.median(np.abs(pictures - picture[:, None]), axis=0)

    from_first = distance(pictures[:, np.argmax(listed)])
    from_trace = distance(pictures[:, ~listed].mean(axis=1))
    return listed & (from_first < 0.2) & (from_first < 2 * from_trace + 0.03)


def _misfit(level: Array, bmatrix: Array) -> float:
    """Return the sum of squares of the volumes' levels (V,) that a tensor for each shell leaves."""
    total = 0.0
    for shell in shells(bmatrix[:, :3].sum(axis=1)):
        design = np.column_stack([bmatrix[shell] / bmatrix[shell].max(), np.ones(len(shell))])
        fitted = design @ np.linalg.lstsq(design, level[shell], rcond=1e-2)[0]
        total += np.sum((level[shell] - fitted) ** 2)
    return total
