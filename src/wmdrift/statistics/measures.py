"""The values that are tested at each point."""

from collections.abc import Callable, Sequence

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import ALL, Array, Index, cut
from wmdrift.core.correspondences import Correspondences

DIRECTED = ("angle", "axis")  # the measures that come from the fibre axes


def dimensions(measure: str) -> int:
    """Return D, the number of values that a measure has at each point."""
    return 2 if measure == "axis" else 1


def reader(region: Correspondences, measure: str, points: Index = ALL) -> Callable[[Index], Array]:
    """Return a function from some scans to their values (k, m, D) of a measure at some points."""
    if measure not in DIRECTED:
        table = region.scalars[measure]
        return lambda scans: cut(table, scans, points)[..., None]
    frame = _frame(region.mean_axis(points=points))
    return lambda scans: _of_axes(cut(region.spatial.aligned_axis, scans, points), frame, measure)


def values(region: Correspondences, measure: str, points: Index) -> Array:
    """Return everyone's values (K, m, D) of a measure at some points."""
    return stacked([region], measure, points)


def stacked(studies: Sequence[Correspondences], measure: str, points: Index) -> Array:
    """Return a measure likewise for the scans of several studies that share their points."""
    if measure not in DIRECTED:
        parts = [region.scalars[measure][:, points] for region in studies]
        return np.concatenate(parts, dtype=float)[..., None]
    parts = [region.spatial.aligned_axis[:, points] for region in studies]
    axis = np.concatenate(parts, dtype=float)
    return _of_axes(axis, _frame(axes.mean_axis(axis)), measure)


def common_frame(region: Correspondences) -> Array:
    """Return matrices (M, 6, 2) with orthonormal columns, which make tilts add across points.

    A tilt t lies in the plane across its point's mean axis m, and changes sign with m. The
    symmetric matrix m tᵀ + t mᵀ does neither, so its six entries can be averaged over points.
    """
    mean = np.nan_to_num(region.mean_axis(), nan=3**-0.5)
    outer = np.einsum("ma,mtb->mtab", mean, axes.tangent_frame(mean))
    return (axes.pack(outer + outer.mT) * np.sqrt(axes.TWICE_OFF_DIAGONAL / 2)).mT


def _frame(mean: Array) -> Array:
    """Return two directions across each mean axis (M, 3) and then that axis, as (3, 3, M)."""
    rows = np.hstack([axes.tangent_frame(mean), mean[:, None]])
    return np.ascontiguousarray(np.moveaxis(rows, 0, -1))


def _of_axes(axis: Array, frame: Array, measure: str) -> Array:
    """Return how far axes (K, M, 3) deviate from their points' mean axes, in degrees.

    The measure `angle` (K, M, 1) is the paper's angular deviation. The measure `axis` (K, M, 2) is
    the tilt: that deviation as a vector in the plane that touches the sphere at the mean. Two
    groups that turn opposite ways deviate equally far, but their tilts differ.
    """
    components = np.ascontiguousarray(np.moveaxis(axis, -1, 0), float)
    first, second, along = np.einsum("akm,bam->bkm", components, frame)
    sine = np.sqrt(first**2 + second**2)
    angle = np.degrees(np.arctan2(sine, np.abs(along)))
    if measure == "angle":
        return angle[..., None]
    factor = np.copysign(angle / np.maximum(sine, 1e-30), along)
    return np.stack([first * factor, second * factor], axis=-1)
