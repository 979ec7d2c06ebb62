"""Polyaffine registration of one bundle to another (the paper's section 2.2)."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
from scipy import ndimage, optimize

from wmdrift.core.arrays import Array
from wmdrift.core.image import FWHM, Grid, transform
from wmdrift.core.parallel import in_ranges, serial_blas
from wmdrift.core.streamlines import Bundle
from wmdrift.core.warp import Warp
from wmdrift.fields import vectors
from wmdrift.fields.separable import across, linear_matrix
from wmdrift.methods.bundles import Settings, affine, density, polyaffine
from wmdrift.methods.bundles.density import Density
from wmdrift.methods.bundles.polyaffine import Blocks
from wmdrift.methods.bundles.similarity import Similarity

SPACING = 2.0  # mm between the warp's nodes
SQUEEZE = 20.0  # no cell shrinks or grows by more, beyond the affine part
_COARSE_SQUEEZE = 4.0  # the share of that which wide blocks may use up
_MARGIN = 12.0  # mm around the bundles
_STRETCH = 0.1  # the weight of a block's own slope in Reg(s)
_WIDE = 40.0  # mm; blocks this wide settle in one pass
_ENDS = 0.06  # the weight of the lines' ends, beside their whole length
_SETTLED = 1e-3  # a pass that lowers the cost by less ends its scale


class Moving:
    """A bundle on its way into the fixed space, and the map s that leads back to its own."""

    def __init__(self, lines: Bundle, to_fixed: Array, grid: Grid) -> None:
        self._lines, self._to_fixed, self._finest = lines, to_fixed, grid
        self._start = self._now = transform(to_fixed, lines.points)
        # Wide blocks need only every other node. The field is in voxels, without the affine.
        self._grid = Grid(tuple(n // 2 + 1 for n in grid.shape), grid.affine * [2, 2, 2, 1])
        self._field = np.zeros((*self._grid.shape, 3), np.float32)

    def bundle(self) -> Bundle:
        return self._lines.at(self._now)

    def warp(self) -> Warp:
        self._refine()
        aligned = self._grid.points() + SPACING * self._field
        return Warp.from_targets(self._grid, transform(np.linalg.inv(self._to_fixed), aligned))

    def advance(self, blocks: Blocks, logs: Array, smoothing: float) -> None:
        """Take steps 6 to 8, s ← K ⋆ (s ∘ exp u), and ease any cell that this would crush."""
        if blocks.grid.voxel_size[0] < 10 * SPACING:
            self._refine()
        grid, spacing = self._grid, self._grid.voxel_size[0]
        for share in (1, 0.5, 0.25):
            step = vectors.exponential(blocks.velocity(logs * share / spacing, grid), 2)
            field = vectors.compose(step, self._field)
            if smoothing:
                sigma = smoothing / FWHM / spacing
                field = ndimage.gaussian_filter(field, sigma, mode="nearest", axes=(0, 1, 2))
            limit = SQUEEZE if grid is self._finest else _COARSE_SQUEEZE
            if vectors.relax(field, 1 / limit, limit):
                start, now = grid.to_voxel(self._start), grid.to_voxel(self._now)
                found = vectors.preimage(field, np.zeros((3, 3)), start, now, 1e-3)
                self._field, self._now = field, grid.to_world(found)
                return

    def _refine(self) -> None:
        if self._grid is not self._finest:
            sizes = zip(self._finest.shape, self._grid.shape, strict=True)
            matrices = [linear_matrix(np.arange(fine) / 2, coarse) for fine, coarse in sizes]
            self._grid, self._field = self._finest, 2 * across(self._field, matrices)


def prepared(bundle: Bundle, settings: Settings) -> Bundle:
    """Fix the lines' order and direction, so that neither can change a result by one bit."""
    return bundle.canonical().resampled(0.6 * settings.radius)


def warp_grid(points: Array) -> Grid:
    return Grid.around(points, SPACING, _MARGIN)


def register(
    fixed: Sequence[Bundle],
    moving: Bundle,
    settings: Settings,
    grid: Grid | None = None,
    watch: Callable[[float | None, Bundle], None] | None = None,
) -> Warp:
    """Return the warp from the mean of the `fixed` bundles to `moving`, on a grid that covers both.

    `watch` is shown the moved bundle after the affine start, and after each block width.
    """
    with serial_blas():
        fixed, lines = [prepared(b, settings) for b in fixed], prepared(moving, settings)
        to_fixed = affine.align(affine.targets(fixed), lines)
        extent = [transform(to_fixed, lines.points), *(bundle.points for bundle in fixed)]
        state = Moving(lines, to_fixed, grid or warp_grid(np.concatenate(extent)))
        target = cache(lambda radius: maps(fixed, radius))
        factor = cache(lambda: restraint(fixed, [state.bundle()], settings))
        if watch:
            watch(None, state.bundle())

        def one_pass(width: float, radius: float, shift: float) -> float:
            own = maps([state.bundle()], radius)
            blocks = Blocks.covering(own[0].sites, width, shift)
            logs, gain = match(target(radius), own, blocks, *weights(settings, width, factor))
            state.advance(blocks, logs, settings.smoothing)
            return gain

        for width in descend(one_pass, settings):
            if watch:
                watch(width, state.bundle())
        return state.warp()


def maps(bundles: Sequence[Bundle], radius: float) -> list[Density]:
    """Return what is matched: the mean maps of the lines, and of their ends."""
    return [density.of_bundles(bundles, radius), density.of_ends(bundles, radius)]


def restraint(fixed: Sequence[Bundle], moving: Sequence[Bundle], settings: Settings) -> float:
    """Return the factor on the stiffness of narrow blocks, once the wide ones have settled.

    If the bundles then differ by no more than two draws of one bundle's lines would, a supple warp
    would only chase single lines, and slide along the tract to do so.
    """
    radius = 2.5 * settings.radius
    target = density.of_bundles(fixed, radius)
    gap = np.mean([density.cost(target, density.of_bundles([one], radius)) for one in moving])
    theirs, own = (np.mean([density.sampling_cost(b, radius) for b in s]) for s in (fixed, moving))
    return float(np.clip((5 * (theirs / len(fixed) + own) / (gap + 1e-9)) ** 2, 0.4, 10))


def weights(settings: Settings, width: float, factor: Callable[[], float]) -> tuple[float, float]:
    """Return the regulariser's weight and that of the ends, which matter where bundles slide."""
    restrained = factor() if width < _WIDE else 1
    return settings.stiffness * restrained, _ENDS * restrained


def descend(
    one_pass: Callable[[float, float, float], float], settings: Settings
) -> Iterator[float]:
    """Repeat passes at each scale while they gain enough; give each block width as it ends.

    The lattice shifts from pass to pass, so that its seams leave no trace.
    """
    done = 0
    for number, (width, radius) in enumerate(settings.scales()):
        for _ in range(settings.passes if width < _WIDE else 1):
            done += 1
            if one_pass(width, radius, done * 0.382 % 1 - 0.5) < _SETTLED * width / 5:
                break
        if number % 2:
            yield width


def objective(
    fixed: Sequence[Density],
    moving: Sequence[Density],
    blocks: Blocks,
    stiffness: float,
    tips: float,
) -> Callable[[Array], tuple[float, Array]]:
    """Return E_Γ (equation 5) and its gradient, as a function of the blocks' logs (count, 3, 4)."""
    body, ends = (Similarity(*pair, blocks.grid) for pair in zip(fixed, moving, strict=True))
    sites, split = np.vstack([one.sites for one in moving]), len(moving[0].sites)
    stencil, velocity = (blocks.slot, *blocks.stencil(sites)), np.empty(sites.shape)
    length = np.abs(fixed[0].weights).sum() * fixed[0].radius  # of the mean fibre, in mm
    weight = 0.002 * stiffness * np.sqrt(blocks.grid.voxel_size[0] / 10) / length

    def energy(logs: Array) -> tuple[float, Array]:
        in_ranges(polyaffine.fuse, len(sites), *stencil, logs, velocity, parts=2)
        now = sites - velocity
        (cost, forces), (apart, pulls) = body(now[:split]), ends(now[split:])
        forces = np.vstack([forces, tips * pulls])
        shares = in_ranges(polyaffine.share, len(sites), *stencil, forces, len(logs), parts=2)
        bend = np.empty_like(logs)
        cost += tips * apart + weight * polyaffine.roughness(blocks.slot, logs, _STRETCH, bend)
        return cost, weight * bend - sum(shares)

    return energy


def match(
    fixed: Sequence[Density],
    moving: Sequence[Density],
    blocks: Blocks,
    stiffness: float,
    tips: float,
) -> tuple[Array, float]:
    """Take step 5: find every block's affine at once. Return their logs, and the cost's fall."""
    energy, costs = objective(fixed, moving, blocks, stiffness, tips), []
    # A slope moves a block's points less than a shift.
    scale = fixed[0].radius * np.array([3, 3, 3, 1])

    def scaled(flat: Array) -> tuple[float, Array]:
        cost, gradient = energy(flat.reshape(-1, 3, 4) * scale)
        costs.append(cost)
        return cost, (gradient * scale).ravel()

    options = {"maxiter": 9, "maxcor": 5, "gtol": 1e-9, "ftol": 1e-6}
    start = np.zeros(12 * blocks.count)
    found = optimize.minimize(scaled, start, method="L-BFGS-B", jac=True, options=options)
    return found.x.reshape(-1, 3, 4) * scale, costs[0] - found.fun
