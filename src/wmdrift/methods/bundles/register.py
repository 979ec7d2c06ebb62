"""One bundle is registered to others by a polyaffine warp (the paper's section 2.2).

Space is divided into blocks, each with its own affine. `logs` (count, 3, 4) holds the logarithms of
those affines, as `polyaffine` defines them.
"""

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
from wmdrift.fields.separable import linear_matrix, separable_leading
from wmdrift.methods.bundles import Settings, affine, density, polyaffine
from wmdrift.methods.bundles.density import Density
from wmdrift.methods.bundles.polyaffine import Blocks
from wmdrift.methods.bundles.similarity import Similarity

SPACING = 2.0  # mm between the warp's nodes
_MAX_VOLUME_RATIO = 20.0  # no cell shrinks or grows by more, beyond the affine part
_MAX_COARSE_VOLUME_RATIO = 4.0  # the same limit while the warp is on its coarse grid
_MARGIN = 12.0  # mm around the bundles
_SLOPE_WEIGHT = 0.1  # the weight of a block's own slope in Reg(s)
_WIDE = 40.0  # mm; blocks this wide converge in one pass
_ENDS_WEIGHT = 0.06  # the weight of the lines' ends, beside their whole length
_MIN_GAIN = 1e-3  # per 5 mm of block width; a pass that lowers the cost by less ends its scale
_LATTICE_STEP = 0.382  # of a block, by which the lattice shifts in each pass: the golden section


class MovingBundle:
    """A bundle that is being registered, with the map s from the fixed space back to its own."""

    def __init__(self, lines: Bundle, to_fixed: Array, grid: Grid) -> None:
        self._lines = lines
        self._to_fixed = to_fixed
        self._fine_grid = grid
        self._affine_points = transform(to_fixed, lines.points)
        self._points = self._affine_points
        # Wide blocks need only every other node. The field is in voxels, without the affine.
        self._grid = Grid(tuple(n // 2 + 1 for n in grid.shape), grid.affine * [2, 2, 2, 1])
        self._field = np.zeros((*self._grid.shape, 3), np.float32)

    def bundle(self) -> Bundle:
        """Return the lines at their current places in the fixed space."""
        return self._lines.at(self._points)

    def warp(self) -> Warp:
        """Return the current warp, from the fixed space to the bundle's own."""
        self._use_fine_grid()
        aligned = self._grid.points() + SPACING * self._field
        return Warp.from_targets(self._grid, transform(np.linalg.inv(self._to_fixed), aligned))

    def advance(self, blocks: Blocks, logs: Array, smoothing: float) -> None:
        """Compose the blocks' velocity u into the warp: s ← K ⋆ (s ∘ exp u), steps 6 to 8.

        K is a Gaussian whose FWHM is `smoothing` mm. Cells whose volume would pass its limit are
        smoothed. If that fails, the step is halved, up to twice, and is then left out.
        """
        if blocks.grid.voxel_size[0] < 10 * SPACING:
            self._use_fine_grid()
        grid = self._grid
        spacing = grid.voxel_size[0]
        limit = _MAX_VOLUME_RATIO if grid is self._fine_grid else _MAX_COARSE_VOLUME_RATIO
        for fraction in (1, 0.5, 0.25):
            step = vectors.exponential(blocks.velocity(logs * fraction / spacing, grid), 2)
            field = vectors.compose(step, self._field)
            if smoothing:
                sigma = smoothing / FWHM / spacing
                field = ndimage.gaussian_filter(field, sigma, mode="nearest", axes=(0, 1, 2))
            if vectors.relax(field, 1 / limit, limit):
                targets = grid.to_voxel(self._affine_points)
                guess = grid.to_voxel(self._points)
                preimage = vectors.preimage(field, np.zeros((3, 3)), targets, guess, 1e-3)
                self._field = field
                self._points = grid.to_world(preimage)
                return

    def _use_fine_grid(self) -> None:
        """Interpolate the field onto the fine grid, unless it is on that grid already."""
        if self._grid is not self._fine_grid:
            sizes = zip(self._fine_grid.shape, self._grid.shape, strict=True)
            matrices = [linear_matrix(np.arange(fine) / 2, coarse) for fine, coarse in sizes]
            self._grid = self._fine_grid
            self._field = 2 * separable_leading(self._field, matrices)


def prepared(bundle: Bundle, settings: Settings) -> Bundle:
    """Return a bundle resampled, with its lines in a canonical order and direction.

    The order and direction in which lines were stored then cannot change a result by one bit.
    """
    return bundle.canonical().resampled(0.6 * settings.radius)


def warp_grid(points: Array) -> Grid:
    """Return the grid of a warp that covers points (N, 3) with a margin."""
    return Grid.around(points, SPACING, _MARGIN)


def moved(bundle: Bundle, warp: Warp) -> Bundle:
    """Bring a bundle from a warp's moving space into its fixed one."""
    return bundle.at(warp.preimage(bundle.points))


def register(
    fixed: Sequence[Bundle],
    moving: Bundle,
    settings: Settings,
    grid: Grid | None = None,
    watch: Callable[[float | None, Bundle], None] | None = None,
) -> Warp:
    """Return the warp from the mean of the `fixed` bundles to `moving`, on a grid that covers both.

    `watch` is called with None and the moved bundle after the affine start, and with the width and
    the moved bundle after each block width.
    """
    with serial_blas():
        fixed = [prepared(bundle, settings) for bundle in fixed]
        lines = prepared(moving, settings)
        to_fixed = affine.align(affine.targets(fixed), lines)
        extent = [transform(to_fixed, lines.points), *(bundle.points for bundle in fixed)]
        state = MovingBundle(lines, to_fixed, grid or warp_grid(np.concatenate(extent)))
        fixed_maps = cache(lambda radius: matched_maps(fixed, radius))
        factor = cache(lambda: stiffness_factor(fixed, [state.bundle()], settings))
        if watch:
            watch(None, state.bundle())

        def run_pass(width: float, radius: float, shift: float) -> float:
            moving_maps = matched_maps([state.bundle()], radius)
            blocks = Blocks.covering(moving_maps[0].sites, width, shift)
            weights = term_weights(settings, width, factor)
            logs, gain = match(fixed_maps(radius), moving_maps, blocks, *weights)
            state.advance(blocks, logs, settings.smoothing)
            return gain

        for width in run_scales(run_pass, settings):
            if watch:
                watch(width, state.bundle())
        return state.warp()


def matched_maps(bundles: Sequence[Bundle], radius: float) -> list[Density]:
    """Return the two maps that are matched: the mean map of the lines, and that of their ends."""
    return [density.of_bundles(bundles, radius), density.of_ends(bundles, radius)]


def stiffness_factor(
    fixed: Sequence[Bundle], moving: Sequence[Bundle], settings: Settings
) -> float:
    """Return the factor on the stiffness of narrow blocks, once the wide ones have converged.

    The factor is large if the bundles then differ by no more than two samples of one bundle's lines
    would. A flexible warp would only match single lines, and slide along the tract to do so.
    """
    radius = 2.5 * settings.radius
    target = density.of_bundles(fixed, radius)
    cost = np.mean([density.cost(target, density.of_bundles([b], radius)) for b in moving])
    fixed_noise = np.mean([density.sampling_cost(bundle, radius) for bundle in fixed])
    moving_noise = np.mean([density.sampling_cost(bundle, radius) for bundle in moving])
    noise = fixed_noise / len(fixed) + moving_noise
    return float(np.clip((5 * noise / (cost + 1e-9)) ** 2, 0.4, 10))


def term_weights(
    settings: Settings, width: float, factor: Callable[[], float]
) -> tuple[float, float]:
    """Return the regulariser's weight and that of the ends, which matter where bundles slide.

    `factor` gives the `stiffness_factor`, and is called only for narrow blocks.
    """
    multiplier = factor() if width < _WIDE else 1
    return settings.stiffness * multiplier, _ENDS_WEIGHT * multiplier


def run_scales(
    run_pass: Callable[[float, float, float], float], settings: Settings
) -> Iterator[float]:
    """Repeat passes at each scale while they gain enough, and yield each block width as it ends.

    `run_pass(width, radius, shift)` returns the fall in the cost. The lattice shifts from pass to
    pass, so that the borders of its blocks leave no trace.
    """
    pass_count = 0
    for number, (width, radius) in enumerate(settings.scales()):
        for _ in range(settings.passes if width < _WIDE else 1):
            pass_count += 1
            shift = (pass_count * _LATTICE_STEP) % 1 - 0.5
            if run_pass(width, radius, shift) < _MIN_GAIN * width / 5:
                break
        if number % 2 == 1:  # each width has two scales
            yield width


def objective(
    fixed: Sequence[Density],
    moving: Sequence[Density],
    blocks: Blocks,
    stiffness: float,
    ends_weight: float,
) -> Callable[[Array], tuple[float, Array]]:
    """Return E_Γ (equation 5) and its gradient, as a function of the blocks' logs (count, 3, 4).

    `fixed` and `moving` are from `matched_maps`.
    """
    compare_lines = Similarity(fixed[0], moving[0], blocks.grid)
    compare_ends = Similarity(fixed[1], moving[1], blocks.grid)
    sites = np.vstack([moving[0].sites, moving[1].sites])
    first_end = len(moving[0].sites)
    stencil = (blocks.slot, *blocks.stencil(sites))
    velocity = np.empty(sites.shape)
    length = np.abs(fixed[0].weights).sum() * fixed[0].radius  # of the mean fibre, in mm
    weight = 0.002 * stiffness * np.sqrt(blocks.grid.voxel_size[0] / 10) / length

    def energy(logs: Array) -> tuple[float, Array]:
        in_ranges(polyaffine.fuse, len(sites), *stencil, logs, velocity, parts=2)
        moved_sites = sites - velocity
        cost, line_forces = compare_lines(moved_sites[:first_end])
        ends_cost, end_forces = compare_ends(moved_sites[first_end:])
        forces = np.vstack([line_forces, ends_weight * end_forces])
        block_forces = in_ranges(
            polyaffine.fuse_adjoint, len(sites), *stencil, forces, len(logs), parts=2
        )
        roughness_gradient = np.empty_like(logs)
        roughness = polyaffine.roughness(blocks.slot, logs, _SLOPE_WEIGHT, roughness_gradient)
        cost += ends_weight * ends_cost + weight * roughness
        return cost, weight * roughness_gradient - sum(block_forces)

    return energy


def match(
    fixed: Sequence[Density],
    moving: Sequence[Density],
    blocks: Blocks,
    stiffness: float,
    ends_weight: float,
) -> tuple[Array, float]:
    """Optimise all blocks' affines at once (step 5), and return their logs and the fall in cost."""
    energy = objective(fixed, moving, blocks, stiffness, ends_weight)
    costs: list[float] = []
    # A slope moves a block's points less than an equal shift does, so it gets a larger scale.
    scale = fixed[0].radius * np.array([3, 3, 3, 1])

    def scaled_energy(parameters: Array) -> tuple[float, Array]:
        cost, gradient = energy(parameters.reshape(-1, 3, 4) * scale)
        costs.append(cost)
        return cost, (gradient * scale).ravel()

    options = {"maxiter": 9, "maxcor": 5, "gtol": 1e-9, "ftol": 1e-6}
    start = np.zeros(12 * blocks.count)
    result = optimize.minimize(scaled_energy, start, method="L-BFGS-B", jac=True, options=options)
    return result.x.reshape(-1, 3, 4) * scale, costs[0] - result.fun
