"""Drawing the places at which twins are changed."""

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

_GAP = 6.0  # mm between any two changes
_STEP = 2.0  # mm
_ROUNDS = 2  # each gives every kind a thick and a thin tract in every region, if there is room
_TRIES = 100  # centres, for one change
_THIN = (0.03, 0.12)  # the least and the most of its ball that a thin tract's label fills


class _Centres(NamedTuple):
    """`points` (N, 3) on a region's stronger tracts, which are `thin` (N,), and their `scatter`."""

    points: Array
    thin: Array
    scatter: Array


def draw(
    anatomy: Anatomy,
    regions: Sequence[Image],
    scatter: Callable[[Array], Array],
    sizes: Mapping[str, float],
    radius: float,
    rng: np.random.Generator,
) -> list[Place]:
    """Centre changes on the tracts of some regions (masks), clear of each other.

    `sizes` has the size of each kind. Kinds take turns, as do regions, and thick and thin tracts.
    `scatter` gives people's mean FA n nᵀ (N, 6) at points (N, 3) of the reference; it is NaN
    where too few have data, and zero where no one has axes.
    """
    kinds = [
        Place(kind, size, [0, 0, 0], radius * KINDS[kind].reach, "", 0, [1, 0, 0], [0, 1, 0])
        for kind, size in sizes.items()
    ]
    if everywhere := [place for place in kinds if place.kind == "widespread"]:
        return everywhere
    pools = [_centres(anatomy.fa, region, scatter) for region in regions]
    places: list[Place] = []
    for _ in range(_ROUNDS):
        turns = rng.permutation([False, True]), rng.permutation(len(kinds)), pools
        for thin, n, pool in itertools.product(*turns):
            free = pool.thin == (thin or kinds[n].kind == "thin_tract")
            free &= pool.scatter.any(axis=1) | (kinds[n].measure == "fa")
            for other in places:
                room = _extent(kinds[n]) + _extent(other) + _GAP
                free &= np.linalg.norm(pool.points - other.centre, axis=1) > room
            for centre in rng.permutation(np.flatnonzero(free))[:_TRIES]:
                if place := _placed(kinds[n], pool, centre, anatomy):
                    places.append(place)
                    break
    return places


def _extent(place: Place) -> float:
    return place.radius + FADE / 2 * bool(place.squeeze)


def _placed(place: Place, pool: _Centres, index: int, anatomy: Anatomy) -> Place | None:
    """Move a change to one of the centres, unless it needs a thin tract and none lies there."""
    centre, label = pool.points[index], 0
    if place.kind == "thin_tract" and anatomy.labels.data.any():
        label = int(anatomy.labels.nearest(centre))
        ball = np.mgrid[-1:1:21j, -1:1:21j, -1:1:21j].reshape(3, -1).T
        ball = centre + place.radius * ball[np.linalg.norm(ball, axis=1) <= 1]
        if not (label and _THIN[0] <= np.mean(anatomy.labels.nearest(ball) == label) <= _THIN[1]):
            return None
    near = np.linalg.norm(pool.points - centre, axis=1) <= place.radius
    across, _, along = np.linalg.eigh(axes.unpack(pool.scatter[near].sum(axis=0)))[1].T
    if place.kind == "thin_tract" or not pool.scatter[near].any():
        along = _longest(anatomy.fa, centre)
    if place.measure != "axis":
        across = _narrowest(anatomy.fa, centre, along)
    where = replace(place, centre=centre.tolist(), along=along.tolist(), across=across.tolist())
    return replace(where, tract="thin" if pool.thin[index] else "thick", label=label)


def _centres(fa: Image, region: Image, scatter: Callable[[Array], Array]) -> _Centres:
    size, points = fa.grid.voxel_size, lattice_in(region, _STEP)
    around = Image(ndimage.maximum_filter(fa.data, 2 * np.round(2 / size) + 1), fa.affine)
    level = fa.linear(points)
    points = points[(level >= 0.85 * around.linear(points)) & (level >= np.median(level))]
    dyads = scatter(points)
    points, dyads = (values[np.isfinite(dyads).all(axis=1)] for values in (points, dyads))
    kept = Image(ndimage.gaussian_filter(fa.data, 3 / size), fa.affine).linear(points)
    kept /= fa.linear(points)
    return _Centres(points, kept < (np.median(kept) if len(kept) else 0), dyads)


def _longest(fa: Image, centre: Array) -> Array:
    """Return the direction in which FA falls off least."""
    ways = sphere.spread(60)
    return ways[np.argmax(_along_lines(fa, centre, ways))]


def _narrowest(fa: Image, centre: Array, along: Array) -> Array:
    """Return the direction across the fibres in which FA falls off most."""
    angles = np.linspace(0, np.pi, 12, endpoint=False)
    ways = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes.tangent_frame(along)
    return ways[np.argmin(_along_lines(fa, centre, ways))]


def _along_lines(fa: Image, centre: Array, ways: Array) -> Array:
    """Sum FA (W,) over the 6 mm on both sides of a point, in each direction (W, 3)."""
    steps = np.array([-6, -4, -2, 2, 4, 6])[:, None, None]
    return fa.linear(centre + steps * ways).sum(axis=0)
