"""These functions locate template points in the atlas, and name the tracts that they lie in."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.image import transform
from wmdrift.core.tracts import Tracts
from wmdrift.core.warp import fit_affine

_MAX_TRACT_DISTANCE = 2.0  # mm, about the error of a registration to an atlas
_MAX_TARGET_POINTS = 20_000
_ICP_ITERATIONS = 20


def tracts_at(tracts: Tracts, points: Array, names: Mapping[int, str]) -> tuple[Array, Array]:
    """Return the best label (M,) at each point (M, 3), and the names (M,) of all tracts there.

    A point's names are joined by semicolons, and are None if it lies in no tract. A point that lies
    just outside every tract takes the tracts of the nearest labelled voxel.
    """
    labels = tracts.labels()
    outside = np.flatnonzero(labels.nearest(points) == 0)
    labelled_voxels = labels.nonzero_points()
    distances, nearest = cKDTree(labelled_voxels).query(
        points[outside], distance_upper_bound=_MAX_TRACT_DISTANCE
    )
    is_close = np.isfinite(distances)
    points = points.copy()
    points[outside[is_close]] = labelled_voxels[nearest[is_close]]
    joined_names = (
        "; ".join(names[n + 1] for n in np.flatnonzero(in_tract).tolist())
        for in_tract in tracts.at(points)
    )
    return labels.nearest(points), np.array([text or None for text in joined_names])


def majority_label(labels: Sequence[Array]) -> Array:
    """Return each point's commonest nonzero label (M,), given several participants' labels (M,).

    The lowest label wins a tie. A point that no participant has labelled gets 0.
    """
    votes = np.where(np.array(labels) > 0, labels, np.nan).astype(float)
    votes[0, np.isnan(votes).all(axis=0)] = 0
    sorted_votes = np.sort(votes, axis=0)
    counts = (sorted_votes[:, None] == sorted_votes[None]).sum(axis=1)  # NaN equals nothing
    return np.take_along_axis(sorted_votes, counts.argmax(axis=0)[None], axis=0)[0].astype(int)


def align_affinely(points: Array, target: Array) -> Array:
    """Return points (M, 3) moved onto a similar shape (N, 3), for use when there is no warp.

    The affine is fitted by iterative closest points, from a start at which the centroids coincide.
    Nearest points are paired in both directions, so that the moved shape cannot shrink.
    """
    target = target[:: len(target) // _MAX_TARGET_POINTS + 1]
    moved = points - points.mean(axis=0) + target.mean(axis=0)
    target_tree = cKDTree(target)
    for _ in range(_ICP_ITERATIONS):
        nearest_target = target_tree.query(moved)[1]
        nearest_point = cKDTree(moved).query(target)[1]
        affine = fit_affine(
            np.vstack([points, points[nearest_point]]), np.vstack([target[nearest_target], target])
        )
        moved = transform(affine, points)
    return moved
