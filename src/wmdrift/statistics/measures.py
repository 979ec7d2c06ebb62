"""This module reads the values of a measure that are tested at each point."""

from collections.abc import Callable, Sequence

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import ALL, Array, Index, select
from wmdrift.core.correspondences import Correspondences

AXIS_MEASURES = ("angle", "axis")  # the measures that come from the fibre axes


def dimensions(measure: str) -> int:
    """Return D, the number of values that a measure has at each point."""
    return 2 if measure == "axis" else 1


def reader(region: Correspondences, measure: str, points: Index = ALL) -> Callable[[Index], Array]:
    """Return a function that reads some scans' values (k, m, D) of a measure at some `points`."""
    if measure not in AXIS_MEASURES:
        table = region.scalars[measure]
        return lambda scans: select(table, scans, points)[..., None]
    frame = _local_frame(region.mean_axis(points=points))
    return lambda scans: _deviation(
        select(region.spatial.aligned_axis, scans, points), frame, measure
    )


def values(region: Correspondences, measure: str, points: Index) -> Array:
    """Return everyone's values (K, m, D) of a measure at some points."""
    return stacked([region], measure, points)


def stacked(studies: Sequence[Correspondences], measure: str, points: Index) -> Array:
    """Return the values (K, m, D) of a measure for several studies that share their points.

    The studies' scans follow one another. Angles and tilts are from the mean axis of them all.
    """
    if measure not in AXIS_MEASURES:
        parts = [region.scalars[measure][:, points] for region in studies]
        return np.concatenate(parts, dtype=float)[..., None]
    parts = [region.spatial.aligned_axis[:, points] for region in studies]
    axis = np.concatenate(parts, dtype=float)
    return _deviation(axis, _local_frame(axes.mean_axis(axis)), measure)


def common_frame(region: Correspondences) -> Array:
    """Return matrices (M, 6, 2) with orthonormal columns, which map tilts to one shared frame.

    A tilt t lies in the plane across its point's mean axis m, and changes sign with m. The
    symmetric matrix m tᵀ + t mᵀ does neither, so its six entries can be averaged over points.
    """
    mean = np.nan_to_num(region.mean_axis(), nan=3**-0.5)
    outer = np.einsum("ma,mtb->mtab", mean, axes.tangent_frame(mean))
    return (axes.pack(outer + outer.mT) * np.sqrt(axes.TWICE_OFF_DIAGONAL / 2)).mT


def _local_frame(mean: Array) -> Array:
    """Return frames (3, 3, M) of two directions across each mean axis (M, 3), then that axis."""
    rows = np.hstack([axes.tangent_frame(mean), mean[:, None]])
    return np.ascontiguousarray(np.moveaxis(rows, 0, -1))


def _deviation(axis: Array, frame: Array, measure: str) -> Array:
    """Return how far axes (K, M, 3) deviate from their points' mean axes, in degrees.

    The measure `angle` (K, M, 1) is the angular deviation of Ravikumar et al. 2019. The measure
    `axis` (K, M, 2) is the tilt: the same deviation as a vector in the plane that touches the
    sphere at the mean. Two groups that turn opposite ways deviate equally far, but their tilts
    differ.
    """
    components = np.ascontiguousarray(np.moveaxis(axis, -1, 0), float)
    first, second, along = np.einsum("akm,bam->bkm", components, frame)
    sine = np.sqrt(first**2 + second**2)
    angle = np.degrees(np.arctan2(sine, np.abs(along)))
    if measure == "angle":
        return angle[..., None]
    factor = np.copysign(angle / np.maximum(sine, 1e-30), along)
    return np.stack([first * factor, second * factor], axis=-1)
