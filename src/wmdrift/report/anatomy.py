"""Where template points lie in the atlas, and what they are called."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.image import transform
from wmdrift.core.tracts import Tracts
from wmdrift.core.warp import fit_affine

_REACH = 2.0  # mm; a registration to an atlas errs by about so much


def tracts_at(tracts: Tracts, points: Array, names: Mapping[int, str]) -> tuple[Array, Array]:
    """Return the best label (M,) at each of some points (M, 3), and all of its tracts' names (M,).

    A point that lies just outside every tract takes those of the nearest voxel that has one.
    """
    labels = tracts.labels()
    outside, labelled = np.flatnonzero(labels.nearest(points) == 0), labels.nonzero_points()
    gaps, nearest = cKDTree(labelled).query(points[outside], distance_upper_bound=_REACH)
    points = points.copy()
    points[outside[np.isfinite(gaps)]] = labelled[nearest[np.isfinite(gaps)]]
    within = (
        "; ".join(names[n + 1] for n in np.flatnonzero(row).tolist()) for row in tracts.at(points)
    )
    return labels.nearest(points), np.array([text or None for text in within])


def vote(labels: Sequence[Array]) -> Array:
    """Return the commonest label (M,) other than 0 among several participants' (M,)."""
    cast = np.where(np.array(labels) > 0, labels, np.nan).astype(float)
    cast[0, np.isnan(cast).all(axis=0)] = 0
    ordered = np.sort(cast, axis=0)
    counts = (ordered[:, None] == ordered[None]).sum(axis=1)
    return np.take_along_axis(ordered, counts.argmax(axis=0)[None], axis=0)[0].astype(int)


def onto(points: Array, target: Array) -> Array:
    """Move points (M, 3) onto a like shape (N, 3) by an affine, for when there is no warp."""
    target = target[:: len(target) // 20_000 + 1]
    moved, tree = points - points.mean(axis=0) + target.mean(axis=0), cKDTree(target)
    for _ in range(20):  # nearest points both ways, so that the shape cannot shrink
        there, back = tree.query(moved)[1], cKDTree(moved).query(target)[1]
        affine = fit_affine(np.vstack([points, points[back]]), np.vstack([target[there], target]))
        moved = transform(affine, points)
    return moved
