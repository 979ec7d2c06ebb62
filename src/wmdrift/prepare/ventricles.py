"""Undoing enlarged ventricles, which push tracts farther than a registration can follow.

The fluid is drained by the flow whose divergence is uniform in it and zero elsewhere, so the
tissue around it closes in and keeps its volume.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.warp import Warp
from wmdrift.fields.filters import box, filtered
from wmdrift.fields.morphology import depth, filled

_CELLS = 60  # across the brain; sizes below are in cells, which are about 3 mm wide in people
_DARK, _STRONG = 0.27, 0.55  # as shares of the FA of the strongest tracts
_FREE = 2.0  # times the median MD
_THICK, _GAP = 1.5, 3.5  # radii of a pool, and of the widest gap between tracts that holds one
_EXCESS = 1000  # about 25 ml; a registration copes with less
_STEP = 0.25  # of log volume


@dataclass(frozen=True, eq=False)
class Swelling:
    """The `fluid`, as a mask on the scan's grid, and the warp that shrinks it."""

    fluid: Image
    drain: Warp

    def drained(self, fa: Image, known: Image, grid: Grid) -> tuple[Image, Array]:
        """Return FA on a grid after draining, and where it is known.

        The fluid's dark voxels are kept out of the interpolation, or they would dim the thin
        tracts around it.
        """
        points = self.drain.inverse(grid)(grid.points())
        tissue = ~self.fluid.data
        layers = np.stack([fa.data * tissue, tissue, known.data], axis=-1)
        total, weight, seen = np.moveaxis(Image(layers, fa.affine).linear(points), -1, 0)
        values = np.where(weight > 0.02, total / np.maximum(weight, 0.02), fa.linear(points))
        inside = fa.grid.contains(points)
        mask = inside & (seen > 0.99) & (weight > 0.02)
        return Image((values * inside).astype(np.float32), grid.affine), mask


def find(
    fa: Image, known: Image, md: Array | None, reference: Image, affine: Array
) -> Swelling | None:
    """Look for thick, dark pools amid the reference's strong tracts, where it has no such pool.

    `affine` (4, 4) takes points of `fa` to the reference. `known` and `md` are on its grid.
    """
    brain = fa.surface_points()
    size = float(np.ptp(brain, axis=0).max()) / _CELLS
    if md is not None:  # noise can give free water the FA of tissue
        fa = Image(np.where(md > _FREE * np.nanmedian(md), fa.data / 10, fa.data), fa.affine)
    grid = Grid.around(brain, size, 4 * size)
    points = grid.points()
    values, expected = fa.linear(points), reference.linear(transform(affine, points))
    inside = filled((values > 0) & fa.grid.contains(points))
    deep = depth(inside, 3) > 3
    if not deep.any():
        return None
    top, least = np.quantile(expected[deep], 0.99), _DARK * np.quantile(values[deep], 0.99)
    amid = depth(depth(~deep | (expected < _STRONG * top), _GAP) <= _GAP, _GAP) > _GAP
    dark = inside & (filtered(values < least, box(1)) > 0.5) & (known.linear(points) > 0.5)
    room = depth(dark, _CELLS / 4)
    radius = max(_THICK, 0.55 * room[amid].max(initial=0))  # so that no neck leads to the cortex
    cores, count = ndimage.label(room > radius)
    shared = np.bincount(cores[depth(~amid, 1) <= 1], minlength=count + 1)
    kept = (shared > 0.4 * np.bincount(cores.ravel()))[cores] & (cores > 0)
    pools = dark & (depth(~kept, radius + 1) <= radius + 1)
    excess = np.sum(pools & (expected > _DARK * top))
    if excess < _EXCESS:
        return None
    near = Image(ndimage.binary_dilation(pools), grid.affine).nearest(fa.grid.points())
    share = max((1 - excess / pools.sum()) / 2, 0.1)  # an average blurs its ventricles' edges
    return Swelling(Image(near & (fa.data < least), fa.affine), _drain(pools, grid, share))


def _drain(pools: Array, grid: Grid, share: float) -> Warp:
    """Return the warp after which a mask on `grid` has `share` of its volume."""
    steps = int(np.ceil(-np.log(share) / _STEP))
    index = np.moveaxis(np.indices(grid.shape, float), 0, -1)
    moved, fluid = index.copy(), pools.astype(float)
    for _ in range(steps):
        velocity = Image(np.log(share) / steps * _outflow(fluid), np.eye(4))
        moved += velocity.linear(moved)
        fluid = Image(fluid, np.eye(4)).linear(index - velocity.data)
    return Warp.from_targets(grid, grid.to_world(moved))


def _outflow(source: Array) -> Array:
    """Return the curl-free field (X, Y, Z, 3), in cells, whose divergence is `source`."""
    waves = np.ix_(*(2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in source.shape))
    potential = fft.idstn(-fft.dstn(source, 1) / sum(waves), 1)
    return np.stack(np.gradient(potential), axis=-1)
