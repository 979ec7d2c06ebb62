"""Test that a scan's tensors and axes were read the way they were written.

A wrong frame leaves FA intact, so the axes are tested against anatomy itself: fibres run along
their tracts, so a step along a voxel's axis should lead to a similar axis. The tests stop a run;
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

MIN_VOXELS = 200  # with fewer, there is too little evidence to refuse a scan
MIN_GAIN = 0.05  # share of the incoherence that another frame must remove
MIN_SCORE = 6.0  # standard errors by which it must be better
_SAMPLES = 12_000
OVERRIDE = "If you are sure of this scan, set 'check_axes' to false, in the study or as a flag."


def reorder(stored: Array, order: str) -> Array:
    """Return tensor components (N, 6), which are stored in `order`, in the packed order."""
    return stored[:, [order.split().index(name) for name in formats.DIAGONAL_FIRST.split()]]


def order_shares(stored: Array) -> dict[str, float]:
    """Return, for each known order, the share of tensors (N, 6) that it makes positive definite."""
    sample = stored[:: len(stored) // _SAMPLES + 1]
    sample = sample[np.isfinite(sample).all(axis=1)]
    component_orders = dict.fromkeys(row.order for row in formats.FORMATS.values())
    count = max(len(sample), 1)
    return {
        order: tensors.positive_definite(reorder(sample, order)).sum() / count
        for order in component_orders
    }


def check_order(header: Header, stored: Array, order: str) -> None:
    """Refuse tensors (N, 6) that are positive definite far more often in another order."""
    shares = order_shares(stored)
    best = max(shares, key=lambda candidate: shares[candidate])
    if shares[best] > shares[order] + 0.2:
        names = [name for name, row in formats.FORMATS.items() if row.order == best]
        raise InputError(
            f"{header.path}: only {shares[order]:.0%} of its tensors are physically possible in "
            f"the order {order}, against {shares[best]:.0%} in the order {best}. "
            f"Set 'format' to {' or '.join(names)}, whichever wrote it."
        )


def check_signs(path: Path, stored: Array) -> None:
    """Refuse vectors (N, 3) that point every way yet never have a negative component."""
    stored = stored[np.isfinite(stored).all(axis=1)]
    if len(stored) < MIN_VOXELS or stored.min() < 0:
        return
    oblique_share = np.mean(np.sort(stored, axis=1)[:, 1] > 0.2)
    varied_share = np.mean(np.linalg.norm(stored - np.median(stored, axis=0), axis=1) > 0.35)
    if oblique_share > 0.1 and varied_share > 0.05:
        raise InputError(
            f"{path}: has no negative component, so it is a colour map or holds eigenvalues, and "
            f"no 'format' or 'frame' can recover the axes. Give the eigenvector (V1). {OVERRIDE}"
        )


def check_frame(source: Header, stored: Maps, frame: str) -> None:
    """Refuse a scan whose axes, as `stored` in the file, follow its tracts better in another frame.

    The candidates are the named frames, and every swap and flip of the components within `frame`.
    """
    candidates = {f"frame:{name}": frame_matrix(name, source.affine) for name in formats.FRAMES}
    current = f"frame:{frame}"
    named_frames = list(candidates)
    for order in itertools.permutations(range(3)):
        for flip in (None, 0, 1, 2):
            change = np.diag([-1.0 if a == flip else 1.0 for a in range(3)])[:, order]
            candidates[_describe_change(order, flip)] = candidates[current] @ change
    costs = incoherence(stored, candidates)
    if costs is None:
        return

    best = min(costs, key=lambda name: costs[name].mean())
    if not _is_clearly_lower(costs[best], costs[current]):
        return
    fitting = [name for name in named_frames if not _is_clearly_lower(costs[best], costs[name])]
    fitting.sort(key=lambda name: costs[name].mean())
    fitting = [name.removeprefix("frame:") for name in fitting if name != current]
    if not _is_local_optimum(stored, candidates[best], costs[best]):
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
        f"(incoherence {costs[current].mean():.3f}, against {costs[best].mean():.3f}). "
        f"{fix} {OVERRIDE}"
    )


def _is_clearly_lower(cost: Array, rival_cost: Array, min_gain: float = MIN_GAIN) -> bool:
    """Return whether one frame's incoherence (N,) is clearly lower than a rival's.

    The mean difference must exceed the share `min_gain` of the rival's, `MIN_SCORE` standard
    errors, and a small absolute floor.
    """
    gain = rival_cost - cost
    standard_error = gain.std() / np.sqrt(len(gain))
    floor = 1e-3 * min_gain / MIN_GAIN
    return bool(gain.mean() > max(min_gain * rival_cost.mean(), MIN_SCORE * standard_error, floor))


def _is_local_optimum(stored: Maps, matrix: Array, cost: Array) -> bool:
    """Return whether no rotation of a frame's matrix (3, 3) by 20° clearly lowers its `cost` (N,).

    That holds for the true frame. The rotations are about each world axis, both ways.
    """
    from scipy.spatial.transform import Rotation

    rotation_vectors = 20 * np.vstack([np.eye(3), -np.eye(3)])
    rotations = Rotation.from_rotvec(rotation_vectors, degrees=True).as_matrix()
    candidates = {str(n): rotation @ matrix for n, rotation in enumerate(rotations)}
    rotated_costs = incoherence(stored, candidates) or {}
    return not any(
        _is_clearly_lower(rotated_cost, cost, MIN_GAIN / 5)
        for rotated_cost in rotated_costs.values()
    )


def incoherence(stored: Maps, candidates: dict[str, Array]) -> dict[str, Array] | None:
    """Return the incoherence (N,) of the axes under each candidate frame, by name; lower is better.

    A candidate is a matrix (3, 3) from stored to world axes. The incoherence at each sampled
    white-matter voxel is the mean squared change in FA n nᵀ over a step of 1.5 voxels each way
    along the axis. Return None if there is too little anatomy to tell.
    """
    fa = stored.fa.data
    # The rim of a brain mask has high FA from noise alone.
    inner = ndimage.binary_erosion(stored.valid, border_value=1) & (fa > 0.3 * maturity(stored.fa))
    sampled = np.flatnonzero(inner)[:: inner.sum() // _SAMPLES + 1]
    index = np.column_stack(np.unravel_index(sampled, inner.shape))
    if len(index) < MIN_VOXELS:
        return None
    dyads = stored.dyads()
    points = stored.grid.to_world(index)
    centre_dyads = dyads.data[tuple(index.T)]
    axis = stored.axis[tuple(index.T)]
    if np.quantile(axes.angle(axis, axes.mean_axis(axis)), 0.95) < np.radians(15):
        return None  # a test object with one direction throughout
    step_length = 1.5 * float(np.prod(stored.grid.voxel_size)) ** (1 / 3)
    cost_by_matrix: dict[bytes, Array] = {}
    costs = {}
    for name, matrix in candidates.items():
        # The key is the same for M and -M. Adding zero turns -0.0 into 0.0.
        key = (np.round(np.outer(matrix, matrix), 4) + 0.0).tobytes()
        if key not in cost_by_matrix:
            offsets = step_length * axis @ matrix.T
            change = dyads.linear(np.stack([points + offsets, points - offsets])) - centre_dyads
            cost_by_matrix[key] = (change**2 @ axes.TWICE_OFF_DIAGONAL).mean(axis=0)
        costs[name] = cost_by_matrix[key]
    return costs


def _describe_change(order: tuple[int, ...], flip: int | None) -> str:
    """Describe in words a permutation of the components, followed by a flip of one or of none."""
    moved = ["xyz"[axis] for axis in range(3) if order[axis] != axis]
    parts = [f"the {' and '.join(moved)} components swapped"] if moved else []
    if flip is not None:
        flipped = f"the {'xyz'[flip]} component flipped"
        parts.append(f"then {flipped}" if moved else flipped)
    return ", ".join(parts) or "no change"
