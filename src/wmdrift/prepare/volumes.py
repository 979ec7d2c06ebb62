"""Testing that each volume of a series is what its line in the gradient table says.

Scanners append trace images and ADC maps, and list them like a b=0 or like a direction. Tables
also get out of step with their series. Only the signal can tell.
"""

import itertools

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.series import B0, shells
from wmdrift.fields import morphology
from wmdrift.io.gradients import Gradients, require_tensor
from wmdrift.io.scans import OpenScan
from wmdrift.prepare import b_values, gains, gradient_order
from wmdrift.prepare.plausibility import OVERRIDE

_SAMPLES = 5000
_APART = 0.25  # in log signal: more than drift explains, and less than two shells differ
_DECAY = 0.05  # the least fall in log signal from b=0 to a real shell
_STRONG = 400.0  # s/mm²; weaker shells look too like b=0 to judge by
_MOST = 0.2  # of the volumes; if more contradict it, the table is another series's


def sound_series(opened: OpenScan, check_order: bool) -> tuple[Array, Array]:
    """Return the signal (X, Y, Z, V) and b-matrices (V, 6) of the volumes that are sound.

    Joined runs are brought to one gain. With `check_order`, a table whose directions are out of
    order is refused.
    """
    assert opened.gradients
    path, signal, table = opened.headers["dwi"].path, opened.load("dwi"), opened.gradients
    logs, bmatrix = _log_signal(signal), table.bmatrix
    keep = np.ones(len(bmatrix), bool)
    if len(logs):
        gain = _gain_of_runs(path, logs, bmatrix)
        stray, gain = np.isnan(gain), np.nan_to_num(gain)
        if gain.any():
            signal, logs = signal * np.exp(-gain).astype(np.float32), logs - gain
        bmatrix = _true_bmatrix(path, _levels(logs), table)
        keep = _sound_volumes(path, logs, bmatrix, table.listed, stray)
    signal = signal if keep.all() else signal[..., keep]
    signal[~np.isfinite(signal).all(axis=-1)] = 0
    bmatrix = require_tensor(path, bmatrix[keep])
    if check_order:
        _check_order(path, signal, bmatrix, np.flatnonzero(keep))
    return signal, bmatrix


def _levels(logs: Array) -> Array:
    """Return each volume's usual log signal (V,), up to a constant."""
    return np.median(logs - np.median(logs, axis=1, keepdims=True), axis=0)


def _gain_of_runs(name: object, logs: Array, bmatrix: Array) -> Array:
    """Return the log gain (V,) of each volume's run beside the first, and warn of any."""
    gain = gains.of_runs(logs, _levels(logs), bmatrix)
    known = np.flatnonzero(np.isfinite(gain))
    if len(starts := known[1:][np.diff(gain[known]) != 0]):
        warn(
            f"{name}: joins runs of different gain. From {_numbered(starts)} on, the signal is "
            f"{', '.join(f'{x:.2f}' for x in np.exp(gain[starts[:12]]))} times the first run's. "
            "The runs were brought to one gain by their b=0 volumes."
        )
    return gain


def _true_bmatrix(name: object, level: Array, table: Gradients) -> Array:
    """Decide whether the lengths of a table's vectors scale its b-values, and say so."""
    values = table.bmatrix[:, :3].sum(axis=1)
    uneven = (table.scale != 1) & (table.listed > B0)
    if not uneven.any():
        return table.bmatrix
    counts = {"longer": np.sum(table.scale[uneven] > 1), "shorter": np.sum(table.scale[uneven] < 1)}
    seen = " and ".join(f"{n} vectors are {way} than 1" for way, n in counts.items() if n)
    if b_values.lengths_count(level, values, table.scale):
        warn(
            f"{name}: in its gradient table, {seen}, so their b is multiplied by the squared "
            f"length. That gives b from {values[values > B0].min():.0f} to {values.max():.0f} "
            "s/mm². If the b-values are right as they stand, normalise the vectors."
        )
        return table.bmatrix
    warn(
        f"{name}: in its gradient table, {seen}, but the signal fits the b-values as they are "
        "listed. So the vectors were normalised, and b was not scaled by their length."
    )
    return table.bmatrix / table.scale[:, None]


def _check_order(name: object, signal: Array, bmatrix: Array, numbers: Array) -> None:
    """Refuse directions that fit the signal far better in another order."""
    logs, values = _smooth_log_signal(signal), bmatrix[:, :3].sum(axis=1)
    for shell in shells(values):
        found = gradient_order.best_order(logs[:, shell], bmatrix[shell])
        if not found or found.gain < gradient_order.DOUBTFUL:
            continue
        cause = (
            f"the directions at b = {values[shell].mean():.0f} explain {found.as_listed:.0%} of "
            f"how their volumes differ, and {found.best:.0%} in another order"
        )
        if len(found.moved) <= 4:
            cause += f" of {_numbered(numbers[shell[found.moved]])}"
        if found.gain >= gradient_order.WRONG:
            raise InputError(
                f"{name}: {cause}, so the gradient table does not describe this series, unless it "
                "is uncorrected for motion. Give the table that belongs to it, in the order "
                f"of its volumes. {OVERRIDE}"
            )
        warn(f"{name}: {cause}. Check that the gradient table is this series' own, and in order.")


def _sound_volumes(name: object, logs: Array, bmatrix: Array, listed: Array, stray: Array) -> Array:
    """Say which volumes (V,) to keep, by their log signal (N, V), and warn of the others.

    `bmatrix` is (V, 6). `listed` (V,) holds the b-values as written, even for a zero vector.
    `stray` (V,) marks the b=0 volumes that have a gain of their own.
    """
    level, values = _levels(logs), bmatrix[:, :3].sum(axis=1)
    groups = shells(values)
    odd = _odd_unweighted(name, logs, level, values, listed, stray)
    for shell in groups:
        odd |= _odd_weighted(logs, level, bmatrix, shell)
    if np.sum(~stray[list(odd)]) > max(len(groups) + 2, _MOST * len(values)):
        raise _out_of_step(name, f"{len(odd)} of its {len(values)} volumes do not look as listed")
    odd |= dict.fromkeys(np.flatnonzero(stray), "listed as b=0, but of another gain than the rest")
    keep = ~np.isin(np.arange(len(values)), list(odd))
    for cause in sorted(set(odd.values())):
        which = _numbered(sorted(n for n in odd if odd[n] == cause))
        warn(f"{name}: left out {which} of {len(values)}: {cause}.")
    _warn_of_shells(name, level[keep], bmatrix[keep])
    return keep


def _smooth_log_signal(signal: Array) -> Array:
    """Sample the inside of the brighter half of the head, (N, V), in means of 27 voxels."""
    typical = signal.mean(axis=-1)
    if not (typical > 0).any():
        return np.empty((0, signal.shape[-1]))
    bright = typical >= 0.5 * np.quantile(typical[typical > 0], 0.9)
    index = np.argwhere(morphology.inner(bright, True))
    index, last = index[:: len(index) // _SAMPLES + 1], np.array(bright.shape) - 1
    steps = itertools.product((-1, 0, 1), repeat=3)
    total = sum(signal[tuple((index + step).clip(0, last).T)].astype(float) for step in steps)
    return np.log(np.maximum(total, 1e-3 * typical[tuple(index.T)][:, None]))


def _log_signal(signal: Array) -> Array:
    """Sample the brighter half of the head, (N, V), with a floor for blank volumes."""
    flat = signal[tuple(np.argwhere(np.nan_to_num(signal).any(axis=-1)).T)]
    flat = np.nan_to_num(flat[:: len(flat) // (4 * _SAMPLES) + 1], posinf=0, neginf=0).astype(float)
    typical = np.median(flat, axis=1)
    if not (typical > 0).any():
        return flat[:0]
    bright = typical >= 0.5 * np.quantile(typical[typical > 0], 0.9)
    return np.log(np.maximum(flat[bright], 1e-3 * typical[bright, None]))


def _odd_unweighted(
    name: object, logs: Array, level: Array, values: Array, listed: Array, stray: Array
) -> dict[int, str]:
    """Judge the volumes that pass for b=0, and any lone one that is listed as weighted."""
    groups, plain = shells(values), np.flatnonzero(values <= B0)
    if not len(plain):
        return {}
    strong = [shell for shell in groups if values[shell].mean() >= _STRONG] or groups[-1:]
    weighted = np.median(level[next((s for s in strong if len(s) > 2), strong[0])])
    bright = plain[level[plain] > weighted + _DECAY]
    trusted = bright[(listed[bright] <= B0) & ~stray[bright]]
    if not len(bright):
        raise _out_of_step(name, f"{_numbered(plain)}, listed as b=0, has a weighted signal")
    trusted = trusted if len(trusted) else bright[:1]
    reference = trusted[np.argsort(-level[trusted], kind="stable")[(len(trusted) - 1) // 2]]
    gap = level[reference] - weighted
    distance = np.median(np.abs(logs - logs[:, [reference]]), axis=0) / gap
    dim = [int(n) for n in plain if listed[n] <= B0 and abs(level[n] - level[reference]) > gap / 2]
    misplaced = [n for shell in strong for n in shell if distance[n] < 0.25]
    if dim and misplaced:
        raise _out_of_step(
            name, f"{_numbered(dim)} is listed as b=0, but {_numbered(misplaced)} looks like it"
        )
    odd = dict.fromkeys(dim, "listed as b=0, but its signal is not that")
    lone = [n for shell in strong if len(shell) < 3 for n in shell if distance[n] < 0.15]
    odd |= dict.fromkeys(lone, "listed as weighted, but it looks like a b=0")
    derived = [int(n) for n in plain if listed[n] > B0 and distance[n] > 0.25]
    return odd | dict.fromkeys(
        derived, "it has no direction and is no b=0, so it is a trace image or another map"
    )


def _odd_weighted(logs: Array, level: Array, bmatrix: Array, shell: Array) -> dict[int, str]:
    """Judge one shell. An object with one direction throughout varies more, and is allowed to."""
    offset = np.abs(level[shell] - np.median(level[shell]))
    stray = (offset > max(_APART, 9 * np.median(offset))) & (len(shell) > 2)
    odd = dict.fromkeys(shell[stray], "far brighter or darker than the others with its b-value")
    shell = shell[~stray]
    if len(shell) < 7:
        return odd
    own = logs[:, shell] - level[shell]
    contrast = own - own.mean(axis=1, keepdims=True)
    strength = np.mean(np.abs(contrast), axis=0)
    for k in np.flatnonzero((strength < 0.4 * np.median(strength)) & (np.median(strength) > 0.01)):
        # Fibres at the magic angle to a direction look isotropic too, but then a tensor says so.
        others = np.delete(np.arange(len(shell)), k)
        weights = bmatrix[shell[k]] @ np.linalg.pinv(bmatrix[shell[others]])
        if strength[k] < 0.5 * np.mean(np.abs(contrast[:, k] - contrast[:, others] @ weights)):
            odd[shell[k]] = "it is listed with a direction but shows none, so it is a trace image"
    return odd


def _warn_of_shells(name: object, level: Array, bmatrix: Array) -> None:
    """Look for whole shells with the wrong b, where the signal is still far above the noise."""
    values = bmatrix[:, :3].sum(axis=1)
    full = [shell for shell in shells(values) if len(shell) >= 6]
    for shell in (shell for shell in full if values[shell].mean() <= 2000):
        b, design = values[shell].mean(), np.c_[bmatrix[shell], np.ones(len(shell))]
        left = level[shell] - design @ np.linalg.lstsq(design, level[shell])[0]
        mixed = b <= 1500 and np.median(np.abs(left)) > _APART / 2
        mixed = mixed or gains.has_step(left)
        higher = [np.median(level[other]) for other in full if values[other].mean() > b + _STRONG]
        if mixed or max(higher, default=-np.inf) > np.median(level[shell]) - _DECAY:
            cause = "are of several brightnesses" if mixed else "are no brighter than a higher b's"
            warn(
                f"{name}: the volumes listed at b = {b:.0f} {cause}. Check the table's b-values. "
                "If runs were joined, keep a b=0 volume at the start of each."
            )


def _out_of_step(name: object, cause: str) -> InputError:
    return InputError(
        f"{name}: {cause}, so the gradient table does not describe this series. Give the table "
        "that belongs to it, in the order of its volumes and with a true b=0."
    )


def _numbered(volumes: Array | list[int]) -> str:
    """Count from 1, as the lines of a table are."""
    return f"volume{'s' * (len(volumes) > 1)} {', '.join(str(n + 1) for n in volumes[:12])}"
