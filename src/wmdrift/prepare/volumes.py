"""Test that each volume of a series is what its line in the gradient table says.

Scanners append trace images and ADC maps, and list them like a b=0 or like a direction. Tables also
get out of step with their series. Only the signal can tell.
"""

import itertools
from pathlib import Path

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.series import B0, shells
from wmdrift.fields import morphology
from wmdrift.io.gradients import Gradients, require_tensor
from wmdrift.io.scans import OpenScan
from wmdrift.prepare import gains, gradient_order
from wmdrift.prepare.b_values import lengths_scale_b
from wmdrift.prepare.plausibility import OVERRIDE

_SAMPLES = 5000
_LEVEL_TOLERANCE = 0.25  # in log signal: more than drift explains, and less than two shells differ
_MIN_DECAY = 0.05  # the least fall in log signal from b=0 to a real shell
_STRONG_B = 400.0  # s/mm²; weaker shells look too like b=0 to judge by
_MAX_ODD_SHARE = 0.2  # of the volumes; if more contradict it, the table is another series's
_MAX_LISTED = 12  # volumes in one message


def sound_series(opened: OpenScan, check_order: bool) -> tuple[Array, Array]:
    """Return the signal (X, Y, Z, V) and b-matrices (V, 6) of the volumes that are sound.

    Joined runs are brought to one gain. With `check_order`, a table whose directions are out of
    order is refused.
    """
    assert opened.gradients
    path = opened.headers["dwi"].path
    signal = opened.load("dwi")
    table = opened.gradients
    log_signal = _log_signal(signal)
    bmatrix = table.bmatrix
    is_sound = np.ones(len(bmatrix), bool)
    if len(log_signal):
        log_gain = _log_gains_of_runs(path, log_signal, bmatrix)
        is_stray_b0 = np.isnan(log_gain)
        log_gain = np.nan_to_num(log_gain)
        if log_gain.any():
            signal = signal * np.exp(-log_gain).astype(np.float32)
            log_signal = log_signal - log_gain
        bmatrix = _true_bmatrix(path, _levels(log_signal), table)
        is_sound = _sound_volumes(path, log_signal, bmatrix, table.listed, is_stray_b0)
    if not is_sound.all():
        signal = signal[..., is_sound]
    signal[~np.isfinite(signal).all(axis=-1)] = 0
    bmatrix = require_tensor(path, bmatrix[is_sound])
    if check_order:
        _check_order(path, signal, bmatrix, np.flatnonzero(is_sound))
    return signal, bmatrix


def _levels(log_signal: Array) -> Array:
    """Return each volume's level (V,), which is its typical log signal up to a constant.

    `log_signal` is (N, V).
    """
    return np.median(log_signal - np.median(log_signal, axis=1, keepdims=True), axis=0)


def _log_gains_of_runs(path: Path, log_signal: Array, bmatrix: Array) -> Array:
    """Return each volume's log gain (V,) relative to the first run's, and warn if runs differ."""
    log_gain = gains.log_gains(log_signal, _levels(log_signal), bmatrix)
    gain_volumes = np.flatnonzero(np.isfinite(log_gain))
    starts = gain_volumes[1:][np.diff(log_gain[gain_volumes]) != 0]
    if len(starts):
        factors = ", ".join(f"{factor:.2f}" for factor in np.exp(log_gain[starts[:_MAX_LISTED]]))
        warn(
            f"{path}: joins runs of different gain. From {_name_volumes(starts)} on, the signal is "
            f"{factors} times the first run's. The runs were brought to one gain by their b=0 "
            "volumes."
        )
    return log_gain


def _true_bmatrix(path: Path, levels: Array, table: Gradients) -> Array:
    """Return the b-matrices (V, 6), scaled by the vectors' squared lengths if the signal agrees.

    Either way, a table whose vectors are not of unit length gets a warning.
    """
    b_values = table.bmatrix[:, :3].sum(axis=1)
    is_not_unit = (table.scale != 1) & (table.listed > B0)
    if not is_not_unit.any():
        return table.bmatrix
    counts = {
        "longer": np.sum(table.scale[is_not_unit] > 1),
        "shorter": np.sum(table.scale[is_not_unit] < 1),
    }
    description = " and ".join(
        f"{n} vectors are {comparison} than 1" for comparison, n in counts.items() if n
    )
    if lengths_scale_b(levels, b_values, table.scale):
        warn(
            f"{path}: in its gradient table, {description}, so their b is multiplied by the "
            f"squared length. That gives b from {b_values[b_values > B0].min():.0f} to "
            f"{b_values.max():.0f} s/mm². If the b-values are right as they stand, normalise the "
            "vectors."
        )
        return table.bmatrix
    warn(
        f"{path}: in its gradient table, {description}, but the signal fits the b-values as "
        "they are listed. So the vectors were normalised, and b was not scaled by their length."
    )
    return table.bmatrix / table.scale[:, None]


def _check_order(path: Path, signal: Array, bmatrix: Array, file_indices: Array) -> None:
    """Refuse directions that fit the signal far better in another order, and warn if a bit better.

    `file_indices` (V,) gives each volume's index in the file, for the message.
    """
    log_signal = _smooth_log_signal(signal)
    b_values = bmatrix[:, :3].sum(axis=1)
    for shell in shells(b_values):
        reordering = gradient_order.best_order(log_signal[:, shell], bmatrix[shell])
        if not reordering or reordering.gain < gradient_order.DOUBTFUL_GAIN:
            continue
        cause = (
            f"the directions at b = {b_values[shell].mean():.0f} explain "
            f"{reordering.as_listed:.0%} of how their volumes differ, and "
            f"{reordering.best:.0%} in another order"
        )
        if len(reordering.moved) <= 4:
            cause += f" of {_name_volumes(file_indices[shell[reordering.moved]])}"
        if reordering.gain >= gradient_order.WRONG_GAIN:
            raise InputError(
                f"{path}: {cause}, so the gradient table does not describe this series, unless it "
                "is uncorrected for motion. Give the table that belongs to it, in the order "
                f"of its volumes. {OVERRIDE}"
            )
        warn(f"{path}: {cause}. Check that the gradient table is this series' own, and in order.")


def _sound_volumes(
    path: Path, log_signal: Array, bmatrix: Array, listed_b: Array, is_stray_b0: Array
) -> Array:
    """Return a mask (V,) of the volumes to keep, by their log signal (N, V), and warn of the rest.

    `bmatrix` is (V, 6). `listed_b` (V,) holds the b-values as written, even for a zero vector.
    `is_stray_b0` (V,) marks the b=0 volumes whose gain no weighted volume shares.
    """
    levels = _levels(log_signal)
    b_values = bmatrix[:, :3].sum(axis=1)
    all_shells = shells(b_values)
    faults = _odd_unweighted(path, log_signal, levels, b_values, listed_b, is_stray_b0)
    for shell in all_shells:
        faults |= _odd_weighted(log_signal, levels, bmatrix, shell)
    max_faults = max(len(all_shells) + 2, _MAX_ODD_SHARE * len(b_values))
    if np.sum(~is_stray_b0[list(faults)]) > max_faults:
        raise _wrong_table_error(
            path, f"{len(faults)} of its {len(b_values)} volumes do not look as listed"
        )
    faults |= dict.fromkeys(
        np.flatnonzero(is_stray_b0), "listed as b=0, but of another gain than the rest"
    )
    is_sound = ~np.isin(np.arange(len(b_values)), list(faults))
    for cause in sorted(set(faults.values())):
        volume_names = _name_volumes(sorted(n for n in faults if faults[n] == cause))
        warn(f"{path}: left out {volume_names} of {len(b_values)}: {cause}.")
    _warn_of_shells(path, levels[is_sound], bmatrix[is_sound])
    return is_sound


def _smooth_log_signal(signal: Array) -> Array:
    """Return the log signal (N, V), summed over cubes of 27 voxels, in the head's bright part."""
    mean_signal = signal.mean(axis=-1)
    if not (mean_signal > 0).any():
        return np.empty((0, signal.shape[-1]))
    bright = mean_signal >= 0.5 * np.quantile(mean_signal[mean_signal > 0], 0.9)
    index = np.argwhere(morphology.eroded(bright, True))
    index = index[:: len(index) // _SAMPLES + 1]
    last = np.array(bright.shape) - 1
    offsets = itertools.product((-1, 0, 1), repeat=3)
    total = sum(signal[tuple((index + offset).clip(0, last).T)].astype(float) for offset in offsets)
    return np.log(np.maximum(total, 1e-3 * mean_signal[tuple(index.T)][:, None]))


def _log_signal(signal: Array) -> Array:
    """Return the log signal (N, V) of a sample of bright voxels, with a floor for blank volumes."""
    samples = signal[tuple(np.argwhere(np.nan_to_num(signal).any(axis=-1)).T)]
    samples = samples[:: len(samples) // (4 * _SAMPLES) + 1]
    samples = np.nan_to_num(samples, posinf=0, neginf=0).astype(float)
    median_signal = np.median(samples, axis=1)
    if not (median_signal > 0).any():
        return samples[:0]
    bright = median_signal >= 0.5 * np.quantile(median_signal[median_signal > 0], 0.9)
    return np.log(np.maximum(samples[bright], 1e-3 * median_signal[bright, None]))


def _odd_unweighted(
    path: Path,
    log_signal: Array,
    levels: Array,
    b_values: Array,
    listed_b: Array,
    is_stray_b0: Array,
) -> dict[int, str]:
    """Return the fault, by index, of each volume that is wrongly listed as b=0 or as weighted.

    Volumes are compared with a trusted b=0, in units of the gap between its level and that of the
    weighted volumes. A weighted volume is faulted only if its shell has fewer than three. Raise if
    the table is out of step with the series.
    """
    all_shells = shells(b_values)
    unweighted = np.flatnonzero(b_values <= B0)
    if not len(unweighted):
        return {}
    strong_shells = [shell for shell in all_shells if b_values[shell].mean() >= _STRONG_B]
    strong_shells = strong_shells or all_shells[-1:]
    first_full_shell = next((shell for shell in strong_shells if len(shell) > 2), strong_shells[0])
    weighted_level = np.median(levels[first_full_shell])
    bright = unweighted[levels[unweighted] > weighted_level + _MIN_DECAY]
    if not len(bright):
        raise _wrong_table_error(
            path, f"{_name_volumes(unweighted)}, listed as b=0, has a weighted signal"
        )
    trusted = bright[(listed_b[bright] <= B0) & ~is_stray_b0[bright]]
    if not len(trusted):
        trusted = bright[:1]
    median_b0 = trusted[np.argsort(-levels[trusted], kind="stable")[(len(trusted) - 1) // 2]]
    gap = levels[median_b0] - weighted_level
    distance = np.median(np.abs(log_signal - log_signal[:, [median_b0]]), axis=0) / gap
    false_b0s = [
        int(n)
        for n in unweighted
        if listed_b[n] <= B0 and abs(levels[n] - levels[median_b0]) > gap / 2
    ]
    misplaced = [n for shell in strong_shells for n in shell if distance[n] < 0.25]
    if false_b0s and misplaced:
        raise _wrong_table_error(
            path,
            f"{_name_volumes(false_b0s)} is listed as b=0, but "
            f"{_name_volumes(misplaced)} looks like it",
        )
    faults = dict.fromkeys(false_b0s, "listed as b=0, but its signal is not that")
    lone = [n for shell in strong_shells if len(shell) < 3 for n in shell if distance[n] < 0.15]
    faults |= dict.fromkeys(lone, "listed as weighted, but it looks like a b=0")
    derived = [int(n) for n in unweighted if listed_b[n] > B0 and distance[n] > 0.25]
    return faults | dict.fromkeys(
        derived, "it has no direction and is no b=0, so it is a trace image or another map"
    )


def _odd_weighted(log_signal: Array, levels: Array, bmatrix: Array, shell: Array) -> dict[int, str]:
    """Return the fault, by index, of each volume in a shell that is too bright, dark or isotropic.

    The limit on brightness grows with the shell's scatter, since a test object with one fibre
    direction throughout varies more.
    """
    offset = np.abs(levels[shell] - np.median(levels[shell]))
    is_outlier = (offset > max(_LEVEL_TOLERANCE, 9 * np.median(offset))) & (len(shell) > 2)
    faults = dict.fromkeys(
        shell[is_outlier], "far brighter or darker than the others with its b-value"
    )
    shell = shell[~is_outlier]
    if len(shell) < 7:
        return faults
    patterns = log_signal[:, shell] - levels[shell]
    contrast = patterns - patterns.mean(axis=1, keepdims=True)
    strength = np.mean(np.abs(contrast), axis=0)
    usual_strength = np.median(strength)
    for k in np.flatnonzero((strength < 0.4 * usual_strength) & (usual_strength > 0.01)):
        # Fibres at the magic angle to a direction look isotropic too, but then a tensor says so.
        rest = np.delete(np.arange(len(shell)), k)
        weights = bmatrix[shell[k]] @ np.linalg.pinv(bmatrix[shell[rest]])
        if strength[k] < 0.5 * np.mean(np.abs(contrast[:, k] - contrast[:, rest] @ weights)):
            faults[shell[k]] = (
                "it is listed with a direction but shows none, so it is a trace image"
            )
    return faults


def _warn_of_shells(path: Path, levels: Array, bmatrix: Array) -> None:
    """Warn of whole shells whose levels (V,) do not fit their listed b-value.

    Only shells up to b = 2000 s/mm² are judged, since their signal is still far above the noise.
    """
    b_values = bmatrix[:, :3].sum(axis=1)
    full_shells = [shell for shell in shells(b_values) if len(shell) >= 6]
    for shell in full_shells:
        b = b_values[shell].mean()
        if b > 2000:
            continue
        design_matrix = np.c_[bmatrix[shell], np.ones(len(shell))]
        residuals = levels[shell] - design_matrix @ np.linalg.lstsq(design_matrix, levels[shell])[0]
        is_scattered = b <= 1500 and np.median(np.abs(residuals)) > _LEVEL_TOLERANCE / 2
        is_mixed = is_scattered or gains.has_step(residuals)
        higher_levels = [
            np.median(levels[higher_shell])
            for higher_shell in full_shells
            if b_values[higher_shell].mean() > b + _STRONG_B
        ]
        if is_mixed or max(higher_levels, default=-np.inf) > np.median(levels[shell]) - _MIN_DECAY:
            cause = (
                "are of several brightnesses" if is_mixed else "are no brighter than a higher b's"
            )
            warn(
                f"{path}: the volumes listed at b = {b:.0f} {cause}. Check the table's b-values. "
                "If runs were joined, keep a b=0 volume at the start of each."
            )


def _wrong_table_error(path: Path, cause: str) -> InputError:
    """Return the error for a gradient table that does not describe its series."""
    return InputError(
        f"{path}: {cause}, so the gradient table does not describe this series. Give the table "
        "that belongs to it, in the order of its volumes and with a true b=0."
    )


def _name_volumes(volumes: Array | list[int]) -> str:
    """Return text such as "volumes 1, 4" for indices, counted from 1 like the lines of a table."""
    noun = "volumes" if len(volumes) > 1 else "volume"
    return f"{noun} {', '.join(str(n + 1) for n in volumes[:_MAX_LISTED])}"
