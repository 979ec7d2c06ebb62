"""Provide the rings of `synthetic` as maps in memory, and smooth random fields."""

import numpy as np
from scipy import ndimage
from synthetic import centres, grid, rings

from wmdrift.core.image import Grid, Image, lattice_in
from wmdrift.core.maps import Maps, fill
from wmdrift.core.warp import Warp
from wmdrift.fields import tensors
from wmdrift.simulation.planting import Anatomy, Place, twin
from wmdrift.simulation.variation import Deformation, simulate

GRID = Grid(*grid("LAS", (30, 30, 30)))
IDENTITY = Warp.from_targets(GRID, GRID.points())
BEND = Deformation.seeded([0], 1.5, 14, 0.1)
SHAPE = (14, 12, 13)
RING = Place("small_ball", 0.12, [14.3, -7.2, 0], 9, "", 0, [1, 2, -1.67], [0.267, 0.535, 0.802])


def ring_maps(kind="LAS", **options):
    """Return the maps and the labels of the rings, on a `synthetic.grid`."""
    shape, affine = grid(kind, **options)
    fa, axis, labels = rings(centres(shape, affine))
    maps = Maps(affine, fill(fa > 0, axis[fa > 0]), {"fa": fill(fa > 0, fa[fa > 0])})
    return maps, Image(labels, affine)


def participant(deformation, changes=(), noise=0.0, seed=0):
    """Return the maps, on `GRID`, of a simulated scan of the rings after a deformation."""
    packed = simulate(
        ring_maps(shape=(52,) * 3, size=1.0)[0],
        GRID,
        deformation,
        changes,
        noise,
        np.random.default_rng(seed),
    )
    inside = packed.data.any(axis=-1)
    axis, scalars = tensors.decompose(packed.data[inside])
    return Maps(GRID.affine, fill(inside, axis), {"fa": fill(inside, scalars["fa"])})


def planted(maps, *places):
    """Return the twin of maps that are aligned with the rings, with changes at `places`."""
    anatomy = Anatomy(ring_maps()[0].fa, ring_maps()[1])
    return twin(maps, IDENTITY, IDENTITY, anatomy, places, np.random.default_rng(0)).maps


def core():
    """Return lattice points (N, 3) along the middle of the rings, where FA is above 0.65."""
    points = lattice_in(ring_maps()[1], 1.5)
    return points[rings(points)[0] > 0.65]


def smooth_field(seed, sd):
    """Return a smooth random vector field on a grid of `SHAPE`, with a standard deviation `sd`."""
    noise = np.random.default_rng(seed).normal(size=(*SHAPE, 3))
    field = ndimage.gaussian_filter(noise, 2, axes=(0, 1, 2))
    return (sd * field / field.std()).astype(np.float32)
