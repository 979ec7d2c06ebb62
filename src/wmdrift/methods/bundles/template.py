"""The unbiased template of several bundles, and the modes of its residuals (section 2.3)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import sparse

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, transform
from wmdrift.core.parallel import each, serial_blas
from wmdrift.core.streamlines import Bundle
from wmdrift.core.warp import Warp, mean_affine
from wmdrift.methods.bundles import Settings, affine, register
from wmdrift.methods.bundles.density import Density, of_bundles
from wmdrift.methods.bundles.polyaffine import Blocks
from wmdrift.methods.bundles.register import Moving
from wmdrift.methods.bundles.similarity import Similarity

LINES = 100_000  # the most streamlines that shape a template, over all of its bundles
KEPT = 20_000  # and the most that stand for it afterwards


@dataclass(frozen=True, eq=False)
class Template:
    """The template is the mean map of `parts`: each bundle's moved lines, in a fixed order.

    `warps` lead from it to the bundles, in the order given. `stages` has its map after the affine
    start and each block width, and `costs` the bundles' mean cost against it, pass by pass.
    `extent` (N, 3) outlines all the moved bundles.
    """

    parts: list[Bundle]
    warps: list[Warp]
    stages: dict[str, Density]
    costs: list[float]
    extent: Array


def build(bundles: Iterable[Bundle], count: int, settings: Settings) -> Template:
    """Minimise equation 9 over `count` bundles, renewing the template after every pass.

    The mean of the affines and of each pass's velocities is removed, so the template keeps the
    group's mean shape.
    """
    given, extents = [], []
    for bundle in bundles:
        given.append(register.prepared(bundle.canonical().thinned(LINES // count), settings))
        extents.append(bundle.outline())
    order = sorted(range(count), key=lambda k: given[k].checksum())
    lines = [given[k] for k in order]
    with serial_blas():
        affines = _aligned(lines)
        placed = [transform(a, extents[k]) for a, k in zip(affines, order, strict=True)]
        grid = register.warp_grid(np.concatenate(placed))
        states = [Moving(one, a, grid) for one, a in zip(lines, affines, strict=True)]

        def maps(radius: float) -> list[Density]:
            return each(lambda state: of_bundles([state.bundle()], radius), states)

        @cache
        def factor() -> float:
            now = [state.bundle() for state in states]
            return register.restraint(now, now, settings)

        def one_pass(width: float, radius: float, shift: float) -> float:
            own = each(lambda state: register.maps([state.bundle()], radius), states)
            means = [Density.mean(kind) for kind in zip(*own, strict=True)]
            blocks = Blocks.covering(means[0].sites, width, shift)
            weights = register.weights(settings, width, factor)
            target = [one.condensed() for one in means]
            found = each(lambda one: register.match(target, one, blocks, *weights), own)
            logs, gains = zip(*found, strict=True)
            steps = zip(states, np.array(logs) - np.mean(logs, axis=0), strict=True)
            each(lambda step: step[0].advance(blocks, step[1], settings.smoothing), steps)
            record()
            return float(np.mean(gains))

        def record() -> Density:
            own = maps(settings.radius)
            mean = Density.mean(own).condensed()
            costs.append(float(np.mean(each(lambda m: Similarity(mean, m)(m.sites)[0], own))))
            return mean

        costs: list[float] = []
        stages = {"affine": record()}
        for width in register.descend(one_pass, settings):
            stages[f"{width:g} mm"] = Density.mean(maps(settings.radius)).condensed()
    parts = [state.bundle().thinned(KEPT // count) for state in states]
    warps = [states[n].warp() for n in np.argsort(order)]
    extent = np.concatenate([w.preimage(e, 0.1) for w, e in zip(warps, extents, strict=True)])
    return Template(parts, warps, stages, costs, extent)


def _aligned(bundles: Sequence[Bundle]) -> list[Array]:
    """Return affines into the bundles' mean space. The first bundle only gets them started."""
    few = [bundle.thinned(200) for bundle in bundles]
    affines = each(partial(affine.align, affine.targets(few[:1])), few)
    for last in (False, False, True):
        placed = [b.at(transform(a, b.points)) for a, b in zip(affines, few, strict=True)]
        centre = np.mean([bundle.points.mean(axis=0) for bundle in placed], axis=0)
        back = mean_affine(np.linalg.inv(affines), centre)
        affines = [back @ a for a in affines]
        if not last:
            fixed = affine.targets([b.at(transform(back, b.points)) for b in placed])
            pairs = [(fixed, *pair) for pair in zip(few, affines, strict=True)]
            affines = each(lambda pair: affine.align(*pair), pairs)
    return affines


@dataclass(frozen=True, eq=False)
class Modes:
    """The principal modes of K residuals, largest first.

    `maps` (X, Y, Z, n) are one standard deviation of each, `scores` (K, n) are in those units, and
    `shares` (n,) are of the residuals' whole variance.
    """

    maps: Array
    scores: Array
    shares: Array


def modes(residuals: Iterable[Array], grid: Grid, count: int = 3) -> Modes:
    """Decompose the matrix of inner products of residual maps (X, Y, Z) that sum to zero."""
    rows = sparse.vstack([sparse.csr_array(r.reshape(1, -1)) for r in residuals]).tocsr()
    values, vectors = np.linalg.eigh((rows @ rows.T).toarray())
    freedom = max(len(values) - 1, 1)
    top = slice(-1, -1 - min(count, freedom), -1)
    maps = rows.T @ vectors[:, top] / np.sqrt(freedom)
    sign = np.where(np.sum(maps**3, axis=0) < 0, -1, 1)
    shares = values[top].clip(0) / max(values.sum(), 1e-300)
    scores = vectors[:, top] * sign * np.sqrt(freedom)
    return Modes((maps * sign).reshape(*grid.shape, -1), scores, shares)
