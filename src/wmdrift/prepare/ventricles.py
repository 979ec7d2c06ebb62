"""Undo enlarged ventricles, which push tracts farther than a registration can follow.

The fluid is drained by the flow whose divergence is uniform in it and zero elsewhere, so the tissue
around it closes in and keeps its volume.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.warp import Warp
from wmdrift.fields.filters import box, filtered
from wmdrift.fields.morphology import depth, filled

_CELLS_ACROSS = 60  # the brain; sizes below are in cells, which are about 3 mm wide in people
_DARK_FA, _STRONG_FA = 0.27, 0.55  # as shares of the FA of the strongest tracts
_FREE_WATER_MD = 2.0  # times the median MD
_MIN_POOL_RADIUS = 1.5
_MAX_GAP_RADIUS = 3.5  # of a gap between tracts that may hold a pool
_MIN_EXCESS = 1000  # about 25 ml of fluid; a registration copes with less
_LOG_VOLUME_STEP = 0.25  # the most by which the fluid shrinks in one step of the flow


@dataclass(frozen=True, eq=False)
class Swelling:
    """A scan's enlarged ventricles.

    `fluid` is their mask on the scan's grid, and `drain` is the warp that shrinks them.
    """

    fluid: Image
    drain: Warp

    def drained(self, fa: Image, observed: Image, grid: Grid) -> tuple[Image, Array]:
        """Return FA on a grid after draining, and the mask (X, Y, Z) of where it is observed.

        The fluid's dark voxels are kept out of the interpolation, or they would dim the thin tracts
        around it.
        """
        points = self.drain.inverse(grid)(grid.points())
        tissue = ~self.fluid.data
        layers = np.stack([fa.data * tissue, tissue, observed.data], axis=-1)
        total, weight, observed_share = np.moveaxis(Image(layers, fa.affine).linear(points), -1, 0)
        values = np.where(weight > 0.02, total / np.maximum(weight, 0.02), fa.linear(points))
        inside = fa.grid.contains(points)
        mask = inside & (observed_share > 0.99) & (weight > 0.02)
        return Image((values * inside).astype(np.float32), grid.affine), mask


def find_enlarged(
    fa: Image, observed: Image, md: Array | None, reference: Image, affine: Array
) -> Swelling | None:
    """Return a scan's enlarged ventricles, or None if it has too little excess fluid.

    They are thick pools of low FA amid the reference's strong tracts, where the reference has no
    such pool. `affine` (4, 4) takes points of `fa` to the reference. `observed`, as in `Brain`, and
    `md` are on the grid of `fa`.
    """
    surface = fa.surface_points()
    cell_size = float(np.ptp(surface, axis=0).max()) / _CELLS_ACROSS
    if md is not None:  # noise can give free water the FA of tissue
        is_free_water = md > _FREE_WATER_MD * np.nanmedian(md)
        fa = Image(np.where(is_free_water, fa.data / 10, fa.data), fa.affine)
    grid = Grid.around(surface, cell_size, 4 * cell_size)
    points = grid.points()
    values = fa.linear(points)
    expected = reference.linear(transform(affine, points))
    inside = filled((values > 0) & fa.grid.contains(points))
    deep = depth(inside, 3) > 3
    if not deep.any():
        return None
    expected_peak = np.quantile(expected[deep], 0.99)
    dark_limit = _DARK_FA * np.quantile(values[deep], 0.99)

    # A morphological closing of the reference's strong tracts takes in the gaps between them.
    outside_tracts = ~deep | (expected < _STRONG_FA * expected_peak)
    near_tracts = depth(outside_tracts, _MAX_GAP_RADIUS) <= _MAX_GAP_RADIUS
    amid_tracts = depth(near_tracts, _MAX_GAP_RADIUS) > _MAX_GAP_RADIUS

    # The dark cells are eroded to cores, so far that no neck joins a pool to the cortex. The cores
    # that lie largely in or beside the closed tracts are grown back into pools.
    dark = inside & (filtered(values < dark_limit, box(1)) > 0.5) & (observed.linear(points) > 0.5)
    dark_depth = depth(dark, _CELLS_ACROSS / 4)
    radius = max(_MIN_POOL_RADIUS, 0.55 * dark_depth[amid_tracts].max(initial=0))
    cores, count = ndimage.label(dark_depth > radius)
    overlaps = np.bincount(cores[depth(~amid_tracts, 1) <= 1], minlength=count + 1)
    pool_cores = (overlaps > 0.4 * np.bincount(cores.ravel()))[cores] & (cores > 0)
    pools = dark & (depth(~pool_cores, radius + 1) <= radius + 1)

    excess = np.sum(pools & (expected > _DARK_FA * expected_peak))
    if excess < _MIN_EXCESS:
        return None
    near_pools = Image(ndimage.binary_dilation(pools), grid.affine).nearest(fa.grid.points())
    # The share to keep is halved, since an average such as the reference blurs its ventricles.
    volume_share = max((1 - excess / pools.sum()) / 2, 0.1)
    fluid = Image(near_pools & (fa.data < dark_limit), fa.affine)
    return Swelling(fluid, _shrinking_warp(pools, grid, volume_share))


def _shrinking_warp(pools: Array, grid: Grid, volume_share: float) -> Warp:
    """Return the warp that shrinks the mask `pools`, on `grid`, to `volume_share` of its volume."""
    steps = int(np.ceil(-np.log(volume_share) / _LOG_VOLUME_STEP))
    index = np.moveaxis(np.indices(grid.shape, float), 0, -1)
    moved = index.copy()
    fluid = pools.astype(float)
    for _ in range(steps):
        velocity = Image(np.log(volume_share) / steps * _curl_free_field(fluid), np.eye(4))
        moved += velocity.linear(moved)
        fluid = Image(fluid, np.eye(4)).linear(index - velocity.data)
    return Warp.from_targets(grid, grid.to_world(moved))


def _curl_free_field(source: Array) -> Array:
    """Return the curl-free field (X, Y, Z, 3), in cells, whose divergence is `source` (X, Y, Z).

    It is ∇φ, where ∇²φ = source and φ is zero beyond the grid. The sine transform solves that,
    since it diagonalises the discrete Laplacian.
    """
    frequencies = (np.pi * np.arange(1, n + 1) / (n + 1) for n in source.shape)
    eigenvalues = np.ix_(*(2 - 2 * np.cos(frequency) for frequency in frequencies))
    potential = fft.idstn(-fft.dstn(source, 1) / sum(eigenvalues), 1)
    return np.stack(np.gradient(potential), axis=-1)
