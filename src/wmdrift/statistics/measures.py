"""The values that are tested at each point."""

from collections.abc import Sequence

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences

DIRECTED = ("angle", "axis")  # the measures that come from the fibre axes


def values(found: Correspondences, measure: str, block: slice | Array) -> Array:
    """Return a measure (K, M, D) at a block of points; D is 2 for `axis`, and otherwise 1."""
    return stacked([found], measure, block)


def stacked(studies: Sequence[Correspondences], measure: str, block: slice | Array) -> Array:
    """Return a measure likewise for the scans of several studies that share their points."""
    if measure not in DIRECTED:
        parts = [found.scalars[measure][:, block, None] for found in studies]
        return np.concatenate(parts, dtype=float)
    parts = [found.spatial.aligned_axis[:, block] for found in studies]
    return of_axes(np.concatenate(parts), measure)


def common_frame(found: Correspondences, measure: str) -> Array:
    """Return matrices (M, A, D) with orthonormal columns, which make values add across points.

    A tilt t lies in the plane across its point's mean axis m, and changes sign with m. The
    symmetric matrix m tᵀ + t mᵀ does neither, so its nine entries can be averaged over points.
    """
    if measure != "axis":
        return np.ones((len(found.points), 1, 1))
    mean = np.nan_to_num(found.mean_axis(), nan=3**-0.5)
    outer = np.einsum("ma,mtb->mabt", mean, axes.tangent_frame(mean))
    return (outer + outer.swapaxes(1, 2)).reshape(len(mean), 9, 2) / np.sqrt(2)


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
