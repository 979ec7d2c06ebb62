"""Detect runs that were joined into one series, though the scanner gave each a different gain."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.series import B0, shells

_MIN_GAIN_STEP = 0.06  # in log signal, from one b=0 to the next; drift and motion give less


def log_gains(log_signal: Array, levels: Array, bmatrix: Array) -> Array:
    """Return each volume's log gain (V,) relative to the first run's; all zero for a single run.

    `log_signal` (N, V) is a sample of voxels, `levels` (V,) is each volume's typical log signal,
    and `bmatrix` is (V, 6). A new run shows as a step between b=0 volumes. A b=0 whose gain no
    weighted volume shares, such as one that was appended for correcting distortion, gets NaN.
    """
    is_weighted = bmatrix[:, :3].sum(axis=1) > B0
    b0_volumes = np.flatnonzero(_true_b0s(log_signal, levels, ~is_weighted))
    is_step = np.abs(np.diff(levels[b0_volumes])) > _MIN_GAIN_STEP
    runs = np.split(b0_volumes, np.flatnonzero(is_step) + 1)
    if len(runs) < 2:
        return np.zeros(len(levels))
    run_levels = np.array([levels[run].mean() for run in runs])
    log_gain = _run_levels_by_volume(
        runs, run_levels, levels, bmatrix, starts_with_b0=not is_weighted[0]
    )
    is_worse = _shell_misfit(levels - log_gain, bmatrix) > _shell_misfit(levels, bmatrix) + 1e-9
    if is_worse or not np.ptp(log_gain[is_weighted]):
        # The weighted volumes are one run: the one with most b=0s, or else the nearest one.
        first_weighted = np.argmax(is_weighted)
        main_run = max(runs, key=lambda run: (len(run), -np.abs(run - first_weighted).min()))
        log_gain[is_weighted] = log_gain[main_run[0]]
    to_weighted_gain = np.abs(log_gain[:, None] - np.unique(log_gain[is_weighted])).min(axis=1)
    is_shared = to_weighted_gain <= _MIN_GAIN_STEP
    is_stray = np.isin(np.arange(len(log_gain)), b0_volumes) & ~is_shared
    log_gain = np.where(np.ptp(log_gain[is_weighted]) > 0, log_gain - log_gain[is_weighted][0], 0.0)
    return np.where(is_stray, np.nan, log_gain)


def _run_levels_by_volume(
    runs: list[Array], run_levels: Array, levels: Array, bmatrix: Array, starts_with_b0: bool
) -> Array:
    """Return, for each volume (V,), the b=0 level of the run to which it belongs.

    `runs` holds the indices of each run's b=0 volumes, and `run_levels` their mean log signal. Runs
    are taken to begin with their b=0 if the series does, and else to end with it, unless the
    weighted volumes show a better boundary.
    """

    def by_volume(starts: list[int]) -> Array:
        return np.repeat(run_levels, np.diff([*starts, len(levels)]))

    def misfit(starts: list[int]) -> float:
        return _shell_misfit(levels - by_volume(starts), bmatrix)

    if starts_with_b0:
        starts = [0, *(run[0] for run in runs[1:])]
    else:
        starts = [0, *(run[-1] + 1 for run in runs[:-1])]
    for n in range(1, len(runs)):
        boundaries = range(runs[n - 1][-1] + 1, runs[n][0] + 1)
        candidates = ([*starts[:n], boundary, *starts[n + 1 :]] for boundary in boundaries)
        best = min(candidates, key=misfit)
        if misfit(best) < misfit(starts) - 0.15 * (run_levels[n] - run_levels[n - 1]) ** 2:
            starts = best
    return by_volume(starts)


def has_step(residuals: Array) -> bool:
    """Return whether a shell's residual log signals (V,), in order, have a lasting step."""
    for split in range(3, len(residuals) - 2):
        before, after = residuals[:split], residuals[split:]
        scatter = np.sqrt((split * before.var() + len(after) * after.var()) / len(residuals))
        if abs(before.mean() - after.mean()) > max(_MIN_GAIN_STEP, 5 * scatter):
            return True
    return False


def _true_b0s(log_signal: Array, levels: Array, is_listed_b0: Array) -> Array:
    """Return a mask (V,) of the listed b=0 volumes that look like the first one, at any gain.

    Volumes are compared by their pattern, which is their log signal (N, V) less their level (V,).
    """
    patterns = log_signal - levels
    if is_listed_b0.sum() < 2 or is_listed_b0.all():
        return is_listed_b0

    def distance(pattern: Array) -> Array:
        return np.median(np.abs(patterns - pattern[:, None]), axis=0)

    from_first = distance(patterns[:, np.argmax(is_listed_b0)])
    from_trace = distance(patterns[:, ~is_listed_b0].mean(axis=1))
    # A trace image has a b=0's lack of direction, but is as dark as the weighted volumes.
    is_bright = levels > np.quantile(levels[~is_listed_b0], 0.25) + 0.15
    return is_listed_b0 & is_bright & (from_first < 0.2) & (from_first < 2 * from_trace + 0.03)


def _shell_misfit(levels: Array, bmatrix: Array) -> float:
    """Return the sum of squares of the volumes' levels (V,) about their shells' means.

    The part that a tensor explains counts a tenth, since a test object may have one fibre direction
    throughout.
    """
    total = 0.0
    for shell in shells(bmatrix[:, :3].sum(axis=1)):
        design_matrix = np.column_stack(
            [bmatrix[shell] / bmatrix[shell].max(), np.ones(len(shell))]
        )
        fitted = design_matrix @ np.linalg.lstsq(design_matrix, levels[shell], rcond=1e-2)[0]
        total += np.sum((levels[shell] - fitted) ** 2) + 0.1 * len(shell) * fitted.var()
    return total
