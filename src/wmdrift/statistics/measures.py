"""The values that are tested at each point."""

from collections.abc import Sequence

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences


def values(found: Correspondences, measure: str, block: slice | Array) -> Array:
    """Return a measure (K, M, D) at a block of points; D is 2 for `axis`, and otherwise 1."""
    if measure not in ("angle", "axis"):
        return found.scalars[measure][:, block, None].astype(float)
    return of_axes(found.aligned_axis[:, block], measure)


def stacked(studies: Sequence[Correspondences], measure: str, block: slice) -> Array:
    """Return a measure likewise for the scans of several studies that share their points."""
    if measure not in ("angle", "axis"):
        return np.concatenate([values(found, measure, block) for found in studies])
    return of_axes(np.concatenate([found.aligned_axis[:, block] for found in studies]), measure)


def of_axes(axis: Array, measure: str) -> Array:
    axis = axis.astype(float)
    return deviation(axis)[..., None] if measure == "angle" else tilt(axis)


def deviation(axis: Array) -> Array:
    """Return the paper's angular deviation (K, M) of axes (K, M, 3) from their mean, in degrees."""
    return np.degrees(axes.angle(axis, axes.mean_axis(axis)))


def tilt(axis: Array) -> Array:
    """Return the deviation as a vector (K, M, 2) in the plane that touches the sphere at the mean.

    Two groups that turn opposite ways deviate equally far, but their tilts differ.
    """
    mean = axes.mean_axis(axis)
    side = np.where(np.sum(axis * mean, axis=-1, keepdims=True) < 0, -1, 1)
    across = np.einsum("kma,mta->kmt", side * axis, axes.tangent_frame(mean))
    length = np.maximum(np.linalg.norm(across, axis=-1, keepdims=True), 1e-30)
    return across / length * np.degrees(axes.angle(axis, mean))[..., None]
