"""A cohort's mean FA in its mean shape (Guimond et al. 2000).

In each round everyone is registered to the template. Their FA is averaged, and the average is
bent by their mean warp, so that neither the first scan's shape nor its pose remains.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.maps import known_at
from wmdrift.core.warp import Warp, fit_affine, mean_affine
from wmdrift.prepare import greedy
from wmdrift.prepare.engines import Engine
from wmdrift.prepare.registration import Brain, register

_ACROSS = 125  # voxels along the brain, at most
_COARSEST = 2.0  # mm


class Aligned(NamedTuple):
    """One participant on the template's grid.

    `fa` (X, Y, Z) is zero outside their brain, and NaN where their scan cannot tell. Their warp is
    `affine` (4, 4), applied to the points moved by `shift` (X, Y, Z, 3).
    """

    fa: Array
    affine: Array
    shift: Array


def choose(volumes: Sequence[float], levels: Sequence[float], turned: Sequence[bool]) -> int:
    """Pick the scan to start from: upright, of a usual mean FA, and large enough to be whole."""
    volume, level = np.log(volumes), np.log(levels)
    oddness = abs(volume - np.quantile(volume, 0.8)) + abs(level - np.median(level))
    return int(np.lexsort((oddness, turned))[0])


def start(brain: Brain, voxel: float) -> Image:
    """Return the first template, for scans whose voxels are usually `voxel` mm wide."""
    spacing = round(max(min(_COARSEST, voxel), brain.fa.extent() / _ACROSS), 3)
    return greedy.resample(brain.with_dimmed_rim().fa, greedy.working_grid(brain.fa, spacing))


def align(brain: Brain, template: Image, engine: Engine, stage: str) -> Aligned:
    brain, grid = brain.with_dimmed_rim(), _with_room(template)
    points = grid.points()
    targets, fa = register(brain, template, engine, stage).back(points), brain.fa
    values = known_at(Image(np.where(brain.known.data, fa.data, np.nan), fa.affine), targets)[0]
    inside = (template.on_grid(grid) > 0) & np.isfinite(values)
    affine = fit_affine(points[inside], targets[inside])
    shift = transform(np.linalg.inv(affine), targets) - points
    return Aligned(values.astype(np.float32), affine, shift.astype(np.float32))


def average(template: Image, cohort: Iterable[Aligned]) -> tuple[Image, float]:
    """Return the next template, and the RMS change of shape in mm that it took."""
    grid, affines = _with_room(template), []
    total, seen, brains, shift = (np.zeros((*grid.shape, n)) for n in (1, 1, 1, 3))
    for one in cohort:
        fa = one.fa[..., None]
        total, seen, brains = total + np.nan_to_num(fa), seen + np.isfinite(fa), brains + (fa > 0)
        shift += one.shift
        affines.append(one.affine)
    # A place belongs to the brain if it does in most of the scans that reach it.
    inside = ((2 * brains > seen) & (4 * seen >= len(affines)))[..., 0]
    mean, points = (total / np.maximum(seen, 1))[..., 0], grid.points()
    pose = mean_affine(np.array(affines), points[inside].mean(axis=0))
    bend = Warp.from_targets(grid, transform(pose, points + shift / len(affines)))
    spacing = float(grid.voxel_size[0])
    new = Grid.around(bend(points[inside]), spacing, 3 * spacing)
    index = np.moveaxis(grid.to_voxel(bend.inverse(new)(new.points())), -1, 0)
    kept = ndimage.map_coordinates(inside, index, float, order=1) >= 0.5
    values = ndimage.map_coordinates(mean, index, order=3).clip(1e-3, 1) * kept
    change = np.sqrt(np.mean(np.sum((shift[inside] / len(affines)) ** 2, axis=1)))
    return Image(values.astype(np.float32), new.affine), float(change)


def _with_room(template: Image) -> Grid:
    """Return a grid in which the template can grow, where the first scan was cut short."""
    spacing = float(template.grid.voxel_size[0])
    return Grid.around(template.surface_points(), spacing, 7 * spacing)
