"""Drawing the places at which twins are changed."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, lattice_in
from wmdrift.simulation.planting import FADE, Place

FALL, TURN, SQUEEZE = 0.12, 10.0, 0.25
SMALL = 5.0  # mm, the radius of the smaller balls
_GAP = 6.0  # mm between any two changes
_STEP = 2.0  # mm
_ROUNDS = 10


def draw(
    fa: Image,
    labels: Image,
    regions: Sequence[Image],
    scatter: Callable[[Array], Array],
    radius: float,
    rng: np.random.Generator,
) -> list[Place]:
    """Fill the regions (masks) with as many changes as fit, each centred on a tract.

    Kinds take turns, as do regions, and thick and thin tracts. `scatter` gives people's mean
    FA n nᵀ (N, 6) at points (N, 3) of the reference; it is NaN where too few have data, and zero
    where no one has axes.
    """
    kinds = [
        ("fa", FALL, radius, False),
        ("fa", FALL, SMALL, False),
        ("axis", TURN, radius, False),
        ("fa", FALL, radius, True),
        ("thickness", SQUEEZE, radius, False),
    ]
    pools = [_centres(fa, region, scatter) for region in regions]
    places: list[Place] = []
    for _ in range(_ROUNDS):
        before = len(places)
        for thin, n, (points, narrow, dyads) in itertools.product(
            rng.permutation([False, True]), rng.permutation(len(kinds)), pools
        ):
            kind, size, reach, alone = kinds[n]
            free = (narrow == thin) & ((labels.nearest(points) > 0) | (not alone))
            free &= dyads.any(axis=1) | (kind == "fa")
            for other in places:
                room = reach + other.radius + _GAP + FADE / 2 * ("thickness" in (kind, other.kind))
                free &= np.linalg.norm(points - other.centre, axis=1) > room
            if free.any():
                centre = rng.choice(points[free])
                near = np.linalg.norm(points - centre, axis=1) <= reach
                rare, _, usual = np.linalg.eigh(axes.unpack(dyads[near].sum(axis=0)))[1].T
                across = _narrowest(fa, centre, usual) if kind == "thickness" else rare
                label, tract = int(labels.nearest(centre)) * alone, "thin" if thin else "thick"
                ways = usual.tolist(), across.tolist()
                places.append(Place(kind, size, centre.tolist(), reach, tract, label, *ways))
        if len(places) - before < len(kinds):  # only small balls would fit from here on
            break
    return places


def _centres(
    fa: Image, region: Image, scatter: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """Return points (N, 3) on a region's stronger tracts, which are thin (N,), and `scatter`."""
    size, points = fa.grid.voxel_size, lattice_in(region, _STEP)
    around = Image(ndimage.maximum_filter(fa.data, 2 * np.round(2 / size) + 1), fa.affine)
    level = fa.linear(points)
    points = points[(level >= 0.85 * around.linear(points)) & (level >= np.median(level))]
    dyads = scatter(points)
    points, dyads = (values[np.isfinite(dyads).all(axis=1)] for values in (points, dyads))
    kept = Image(ndimage.gaussian_filter(fa.data, 3 / size), fa.affine).linear(points)
    kept /= fa.linear(points)
    return points, kept < (np.median(kept) if len(kept) else 0), dyads


def _narrowest(fa: Image, centre: Array, along: Array) -> Array:
    """Return the direction across the fibres in which FA falls off most."""
    angles = np.linspace(0, np.pi, 12, endpoint=False)
    ways = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes.tangent_frame(along)
    steps = np.array([-6, -4, -2, 2, 4, 6])[:, None, None]
    return ways[np.argmin(fa.linear(centre + steps * ways).sum(axis=0))]
