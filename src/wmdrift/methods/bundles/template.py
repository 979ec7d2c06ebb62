"""This builds the unbiased template of bundles, and the modes of its residuals (section 2.3)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import sparse

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, transform
from wmdrift.core.parallel import parallel_map, serial_blas
from wmdrift.core.streamlines import Bundle
from wmdrift.core.warp import Warp, mean_affine
from wmdrift.methods.bundles import Settings, affine, register
from wmdrift.methods.bundles.density import Density, of_bundles
from wmdrift.methods.bundles.polyaffine import Blocks
from wmdrift.methods.bundles.register import MovingBundle
from wmdrift.methods.bundles.similarity import Similarity

MAX_FITTED_LINES = 100_000  # the most streamlines that shape a template, over all of its bundles
MAX_STORED_LINES = 20_000  # the most streamlines that a finished template keeps
_MAX_AFFINE_LINES = 200  # of each bundle are used for the affine start


@dataclass(frozen=True, eq=False)
class Template:
    """The template is the mean map of `bundles`: each one's moved lines, in a canonical order.

    `warps` lead from the template to the bundles, in the order given. `stages` has the template's
    map after the affine start and each block width, and `costs` the bundles' mean cost against it,
    pass by pass. `extent` (N, 3) outlines all the moved bundles.
    """

    bundles: list[Bundle]
    warps: list[Warp]
    stages: dict[str, Density]
    costs: list[float]
    extent: Array


def build(bundles: Iterable[Bundle], count: int, settings: Settings) -> Template:
    """Return the template that minimises equation 9 over `count` bundles.

    The template is renewed after every pass. The mean of the affines and of each pass's velocities
    is removed, so the template keeps the group's mean shape.
    """
    prepared, outlines = [], []
    for bundle in bundles:
        thinned = bundle.canonical().thinned(MAX_FITTED_LINES // count)
        prepared.append(register.prepared(thinned, settings))
        outlines.append(bundle.outline())
    order = sorted(range(count), key=lambda k: prepared[k].checksum())
    ordered = [prepared[k] for k in order]
    with serial_blas():
        affines = _affines_to_mean(ordered)
        moved_outlines = [transform(a, outlines[k]) for a, k in zip(affines, order, strict=True)]
        grid = register.warp_grid(np.concatenate(moved_outlines))
        states = [MovingBundle(b, a, grid) for b, a in zip(ordered, affines, strict=True)]
        costs: list[float] = []

        def current_maps() -> list[Density]:
            return parallel_map(lambda state: of_bundles([state.bundle()], settings.radius), states)

        def record_cost() -> Density:
            """Append the bundles' mean cost against their mean map, and return that map."""
            maps = current_maps()
            mean = Density.mean(maps).condensed()
            costs.append(
                float(np.mean(parallel_map(lambda m: Similarity(mean, m)(m.sites)[0], maps)))
            )
            return mean

        @cache
        def factor() -> float:
            current = [state.bundle() for state in states]
            return register.stiffness_factor(current, current, settings)

        def run_pass(width: float, radius: float, shift: float) -> float:
            moving_maps = parallel_map(
                lambda s: register.matched_maps([s.bundle()], radius), states
            )
            means = [Density.mean(kind) for kind in zip(*moving_maps, strict=True)]
            blocks = Blocks.covering(means[0].sites, width, shift)
            weights = register.term_weights(settings, width, factor)
            target = [mean.condensed() for mean in means]
            matches = parallel_map(
                lambda maps: register.match(target, maps, blocks, *weights), moving_maps
            )
            logs, gains = zip(*matches, strict=True)
            centred = np.array(logs) - np.mean(logs, axis=0)
            parallel_map(
                lambda k: states[k].advance(blocks, centred[k], settings.smoothing), range(count)
            )
            record_cost()
            return float(np.mean(gains))

        stages = {"affine": record_cost()}
        for width in register.run_scales(run_pass, settings):
            stages[f"{width:g} mm"] = Density.mean(current_maps()).condensed()
    moved = [state.bundle().thinned(MAX_STORED_LINES // count) for state in states]
    warps = [states[n].warp() for n in np.argsort(order)]
    extent = np.concatenate([w.preimage(o, 0.1) for w, o in zip(warps, outlines, strict=True)])
    return Template(moved, warps, stages, costs, extent)


def _affines_to_mean(bundles: Sequence[Bundle]) -> list[Array]:
    """Return each bundle's 4x4 affine into the bundles' mean space.

    All are aligned to the first bundle, and then twice to their mean.
    """
    thinned = [bundle.thinned(_MAX_AFFINE_LINES) for bundle in bundles]
    affines = parallel_map(partial(affine.align, affine.targets(thinned[:1])), thinned)
    for is_last in (False, False, True):
        moved = [b.at(transform(a, b.points)) for a, b in zip(affines, thinned, strict=True)]
        centre = np.mean([bundle.points.mean(axis=0) for bundle in moved], axis=0)
        to_mean = mean_affine(np.linalg.inv(affines), centre)
        affines = [to_mean @ a for a in affines]
        if not is_last:
            fixed = affine.targets([b.at(transform(to_mean, b.points)) for b in moved])
            tasks = [(fixed, *pair) for pair in zip(thinned, affines, strict=True)]
            affines = parallel_map(lambda task: affine.align(*task), tasks)
    return affines


@dataclass(frozen=True, eq=False)
class Modes:
    """These are the principal modes of K residual maps, largest first.

    `maps` (X, Y, Z, n) are one standard deviation of each, `scores` (K, n) are in those units, and
    `shares` (n,) are of the residuals' whole variance.
    """

    maps: Array
    scores: Array
    shares: Array


def modes(residuals: Iterable[Array], grid: Grid, count: int = 3) -> Modes:
    """Return up to `count` principal modes of residual maps (X, Y, Z) that sum to zero.

    They come from the eigenvectors of the maps' matrix of inner products. Each mode's sign is
    chosen so that the cubes of its values have a positive sum.
    """
    rows = sparse.vstack([sparse.csr_array(r.reshape(1, -1)) for r in residuals]).tocsr()
    eigenvalues, eigenvectors = np.linalg.eigh((rows @ rows.T).toarray())
    dof = max(len(eigenvalues) - 1, 1)
    largest = slice(-1, -1 - min(count, dof), -1)
    maps = rows.T @ eigenvectors[:, largest] / np.sqrt(dof)
    sign = np.where(np.sum(maps**3, axis=0) < 0, -1, 1)
    shares = eigenvalues[largest].clip(0) / max(eigenvalues.sum(), 1e-300)
    scores = eigenvectors[:, largest] * sign * np.sqrt(dof)
    return Modes((maps * sign).reshape(*grid.shape, -1), scores, shares)
