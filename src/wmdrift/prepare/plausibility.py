"""Tests that a scan's tensors and axes were read the way they were written.

A wrong frame leaves FA intact, so the axes are tested against anatomy itself: fibres run along
their tracts, so a step along a voxel's axis should lead to a like axis. The tests stop a run;
they never repair.
"""

import itertools
from pathlib import Path

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.maps import Maps
from wmdrift.fields import tensors
from wmdrift.fields.regions import maturity
from wmdrift.io import formats
from wmdrift.io.frames import frame_matrix
from wmdrift.io.header import Header

MIN_VOXELS = 200  # with fewer, a scan says too little to be accused
MIN_GAIN = 0.05  # share of the incoherence that another reading must remove
MIN_SCORE = 6.0  # standard errors by which it must be better
_SAMPLES = 12_000
OVERRIDE = "If you are sure of this scan, set 'check_axes' to false, in the study or as a flag."


def reorder(stored: Array, order: str) -> Array:
    """Pack tensor components (N, 6) that are stored in `order`."""
    return stored[:, [order.split().index(name) for name in formats.DIAGONAL_FIRST.split()]]


def order_shares(stored: Array) -> dict[str, float]:
    """Return, for each known order, the share of tensors (N, 6) that it makes positive definite."""
    sample = stored[:: len(stored) // _SAMPLES + 1]
    sample = sample[np.isfinite(sample).all(axis=1)]
    orders = dict.fromkeys(row.order for row in formats.FORMATS.values())
    return {
        o: tensors.positive_definite(reorder(sample, o)).sum() / max(len(sample), 1) for o in orders
    }


def check_order(header: Header, stored: Array, order: str) -> None:
    """Refuse tensors (N, 6) that are positive definite far more often in another order."""
    share = order_shares(stored)
    best = max(share, key=lambda o: share[o])
    if share[best] > share[order] + 0.2:
        names = [name for name, row in formats.FORMATS.items() if row.order == best]
        raise InputError(
            f"{header.path}: only {share[order]:.0%} of its tensors are physically possible in "
            f"the order {order}, against {share[best]:.0%} in the order {best}. "
            f"Set 'format' to {' or '.join(names)}, whichever wrote it."
        )


def check_signs(path: Path, stored: Array) -> None:
    """Refuse vectors (N, 3) that point every way yet never have a negative component."""
    stored = stored[np.isfinite(stored).all(axis=1)]
    if len(stored) < MIN_VOXELS or stored.min() < 0:
        return
    oblique = np.mean(np.sort(stored, axis=1)[:, 1] > 0.2)
    varied = np.mean(np.linalg.norm(stored - np.median(stored, axis=0), axis=1) > 0.35)
    if oblique > 0.1 and varied > 0.05:
        raise InputError(
            f"{path}: has no negative component, so it is a colour map or holds eigenvalues, and "
            f"no 'format' or 'frame' can recover the axes. Give the eigenvector (V1). {OVERRIDE}"
        )


def check_frame(source: Header, stored: Maps, frame: str) -> None:
    """Refuse a scan whose axes, as `stored` in the file, fit its tracts better another way."""
    readings = {f"frame:{name}": frame_matrix(name, source.affine) for name in formats.FRAMES}
    current = readings[f"frame:{frame}"]
    named = list(readings)
    for order in itertools.permutations(range(3)):
        for flip in (None, 0, 1, 2):
            change = np.diag([-1.0 if a == flip else 1.0 for a in range(3)])[:, order]
            readings[_describe(order, flip)] = current @ change
    cost = incoherence(stored, readings)
    if cost is None:
        return

    best = min(cost, key=lambda name: cost[name].mean())
    if not _beats(cost[best], cost[f"frame:{frame}"]):
        return
    fitting = [name for name in named if not _beats(cost[best], cost[name])]
    fitting.sort(key=lambda name: cost[name].mean())
    fitting = [name.removeprefix("frame:") for name in fitting if name != f"frame:{frame}"]
    if not _fits_well(stored, readings[best], cost[best]):
        fix = (
            "No 'frame' or flip makes them fit, so the gradient table is out of order or another "
            "series'. Give the table that belongs to this one, and fit again."
        )
    elif fitting:
        fix = f"They fit with 'frame' set to {' or '.join(fitting)}: put that in the sheet or flag."
    else:
        fix = f"No 'frame' fits; they do with {best}. Correct the gradient table and fit again."
    raise InputError(
        f"{source.path}: read in the {frame} frame, its fibre axes do not run along its tracts "
        f"(incoherence {cost[f'frame:{frame}'].mean():.3f}, against {cost[best].mean():.3f}). "
        f"{fix} {OVERRIDE}"
    )


def _beats(first: Array, second: Array, least: float = MIN_GAIN) -> bool:
    """Say whether one reading's incoherence (N,) is surely lower, by the share `least` or more."""
    gain = second - first
    error = gain.std() / np.sqrt(len(gain))
    return bool(
        gain.mean() > max(least * second.mean(), MIN_SCORE * error, 1e-3 * least / MIN_GAIN)
    )


def _fits_well(stored: Maps, reading: Array, cost: Array) -> bool:
    """Say whether every turn of a reading by 20° makes it worse, as it does for the true one."""
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_rotvec(20 * np.vstack([np.eye(3), -np.eye(3)]), degrees=True).as_matrix()
    turned = incoherence(stored, {str(n): turn @ reading for n, turn in enumerate(turns)}) or {}
    return not any(_beats(other, cost, MIN_GAIN / 5) for other in turned.values())


def incoherence(stored: Maps, readings: dict[str, Array]) -> dict[str, Array] | None:
    """Score each reading, a matrix (3, 3) from stored to world axes; lower is better.

    The score (N,) at each sampled white-matter voxel is the squared change in FA n nᵀ over a
    step each way along the axis. Returns None if there is too little anatomy to tell.
    """
    fa = stored.fa.data
    # The rim of a brain mask has high FA from noise alone.
    inner = ndimage.binary_erosion(stored.valid, border_value=1) & (fa > 0.3 * maturity(stored.fa))
    chosen = np.flatnonzero(inner)[:: inner.sum() // _SAMPLES + 1]
    index = np.column_stack(np.unravel_index(chosen, inner.shape))
    if len(index) < MIN_VOXELS:
        return None
    dyads = stored.dyads()
    points = stored.grid.to_world(index)
    here, axis = dyads.data[tuple(index.T)], stored.axis[tuple(index.T)]
    if np.quantile(axes.angle(axis, axes.mean_axis(axis)), 0.95) < np.radians(15):
        return None  # a test object with one direction throughout
    step = 1.5 * float(np.prod(stored.grid.voxel_size)) ** (1 / 3)
    scores: dict[bytes, Array] = {}
    cost = {}
    for name, matrix in readings.items():
        key = (np.round(np.outer(matrix, matrix), 4) + 0.0).tobytes()  # the same for M and -M
        if key not in scores:
            reach = step * axis @ matrix.T
            change = dyads.linear(np.stack([points + reach, points - reach])) - here
            scores[key] = (change**2 @ axes.TWICE_OFF_DIAGONAL).mean(axis=0)
        cost[name] = scores[key]
    return cost


def _describe(order: tuple[int, ...], flip: int | None) -> str:
    moved = ["xyz"[axis] for axis in range(3) if order[axis] != axis]
    parts = [f"the {' and '.join(moved)} components swapped"] if moved else []
    if flip is not None:
        parts.append(f"{'then ' * bool(moved)}the {'xyz'[flip]} component flipped")
    return ", ".join(parts) or "no change"
