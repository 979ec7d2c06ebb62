"""This module draws at random the places at which changes are planted in twins."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, lattice_in
from wmdrift.fields import sphere
from wmdrift.simulation.changes import KINDS
from wmdrift.simulation.planting import FADE, Anatomy, Place

_MIN_GAP = 6.0  # mm between any two changes
_LATTICE_SPACING = 2.0  # mm between candidate centres
_ROUNDS = 2  # each gives every kind a thick and a thin tract in every region, if there is room
_MAX_TRIES = 100  # centres, for one change
_THIN_TRACT_SHARES = (0.03, 0.12)  # the least and most of a ball that a thin tract's label fills
_RIDGE_SHARE = 0.85  # of the highest FA nearby, which a candidate centre must reach


class _Candidates(NamedTuple):
    """These are a region's candidate centres: `points` (N, 3) on the ridges of its stronger tracts.

    `is_thin` (N,) marks those on thin tracts, and `scatter` (N, 6) has people's mean FA n nᵀ there.
    """

    points: Array
    is_thin: Array
    scatter: Array


def draw(
    anatomy: Anatomy,
    regions: Sequence[Image],
    scatter: Callable[[Array], Array],
    sizes: Mapping[str, float],
    radius: float,
    rng: np.random.Generator,
) -> list[Place]:
    """Return places for changes, centred on the tracts of some regions (masks) and well apart.

    `sizes` has the size of each kind of change. The kinds are placed in rotation, as are the
    regions, and thick and thin tracts. If one kind is `widespread`, it is the only place.

    `scatter` gives people's mean FA n nᵀ (N, 6), where n is the axis, at points (N, 3) of the
    reference. It is NaN where too few have data, and zero where no one has axes.
    """
    unplaced = [
        Place(kind, size, [0, 0, 0], radius * KINDS[kind].reach, "", 0, [1, 0, 0], [0, 1, 0])
        for kind, size in sizes.items()
    ]
    if widespread := [change for change in unplaced if change.kind == "widespread"]:
        return widespread
    region_candidates = [_candidates(anatomy.fa, region, scatter) for region in regions]
    places: list[Place] = []
    for _ in range(_ROUNDS):
        thin_order = rng.permutation([False, True])
        kind_order = rng.permutation(len(unplaced))
        for is_thin, n, candidates in itertools.product(thin_order, kind_order, region_candidates):
            change = unplaced[n]
            eligible = candidates.is_thin == (is_thin or change.kind == "thin_tract")
            if change.measure != "fa":  # such a change needs axes
                eligible &= candidates.scatter.any(axis=1)
            for earlier in places:
                min_distance = _outer_radius(change) + _outer_radius(earlier) + _MIN_GAP
                eligible &= (
                    np.linalg.norm(candidates.points - earlier.centre, axis=1) > min_distance
                )
            for index in rng.permutation(np.flatnonzero(eligible))[:_MAX_TRIES]:
                if place := _place_at(change, candidates, index, anatomy):
                    places.append(place)
                    break
    return places


def _outer_radius(place: Place) -> float:
    """Return the radius in mm that a change takes up, with half the fade of any squeeze."""
    return place.radius + FADE / 2 if place.squeeze else place.radius


def _place_at(change: Place, candidates: _Candidates, index: int, anatomy: Anatomy) -> Place | None:
    """Return a change centred on the candidate `index`, and oriented by the fibres there.

    Return None if the change needs a thin tract, and the labels have none there.
    """
    centre = candidates.points[index]
    label = 0
    if change.kind == "thin_tract" and anatomy.labels.data.any():
        label = int(anatomy.labels.nearest(centre))
        cube = np.mgrid[-1:1:21j, -1:1:21j, -1:1:21j].reshape(3, -1).T
        ball = centre + change.radius * cube[np.linalg.norm(cube, axis=1) <= 1]
        min_share, max_share = _THIN_TRACT_SHARES
        if not (label and min_share <= np.mean(anatomy.labels.nearest(ball) == label) <= max_share):
            return None
    in_ball = np.linalg.norm(candidates.points - centre, axis=1) <= change.radius
    eigenvectors = np.linalg.eigh(axes.unpack(candidates.scatter[in_ball].sum(axis=0)))[1]
    across, _, along = eigenvectors.T  # from the smallest eigenvalue to the largest
    if change.kind == "thin_tract" or not candidates.scatter[in_ball].any():
        along = _longest_direction(anatomy.fa, centre)
    if change.measure != "axis":
        across = _narrowest_direction(anatomy.fa, centre, along)
    return replace(
        change,
        centre=centre.tolist(),
        along=along.tolist(),
        across=across.tolist(),
        tract="thin" if candidates.is_thin[index] else "thick",
        label=label,
    )


def _candidates(fa: Image, region: Image, scatter: Callable[[Array], Array]) -> _Candidates:
    """Return the points of a lattice in a region at which a change may be centred.

    Their FA is at least the region's median, and close to the highest within about 2 mm. The half
    of them that retain least of their FA under a blur of 3 mm SD count as lying on thin tracts.
    """
    voxel_size = fa.grid.voxel_size
    points = lattice_in(region, _LATTICE_SPACING)
    local_max = Image(ndimage.maximum_filter(fa.data, 2 * np.round(2 / voxel_size) + 1), fa.affine)
    point_fa = fa.linear(points)
    on_ridge = point_fa >= _RIDGE_SHARE * local_max.linear(points)
    points = points[on_ridge & (point_fa >= np.median(point_fa))]
    dyads = scatter(points)
    has_data = np.isfinite(dyads).all(axis=1)
    points, dyads = points[has_data], dyads[has_data]
    retained = Image(ndimage.gaussian_filter(fa.data, 3 / voxel_size), fa.affine).linear(points)
    retained /= fa.linear(points)
    median = np.median(retained) if len(retained) else 0
    return _Candidates(points, retained < median, dyads)


def _longest_direction(fa: Image, centre: Array) -> Array:
    """Return the direction (3,) in which FA falls off least from a point."""
    directions = sphere.even_directions(60)
    return directions[np.argmax(_fa_along_lines(fa, centre, directions))]


def _narrowest_direction(fa: Image, centre: Array, along: Array) -> Array:
    """Return the direction (3,), perpendicular to `along`, in which FA falls off most."""
    angles = np.linspace(0, np.pi, 12, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes.tangent_frame(along)
    return directions[np.argmin(_fa_along_lines(fa, centre, directions))]


def _fa_along_lines(fa: Image, centre: Array, directions: Array) -> Array:
    """Return the sum (W,) of FA at 2, 4 and 6 mm on both sides of a point, by direction (W, 3)."""
    steps = np.array([-6, -4, -2, 2, 4, 6])[:, None, None]
    return fa.linear(centre + steps * directions).sum(axis=0)
