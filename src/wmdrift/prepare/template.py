"""Build a cohort's mean FA in its mean shape (Guimond et al. 2000).

In each round every builder is registered to the template. Their FA is averaged, and the average is
deformed by their mean warp, so that neither the first scan's shape nor its pose remains.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.maps import interpolate_finite
from wmdrift.core.warp import Warp, fit_affine, mean_affine
from wmdrift.prepare import greedy
from wmdrift.prepare.engines import Engine
from wmdrift.prepare.registration import Brain, register

_MAX_VOXELS_ACROSS = 125  # the brain's longest side
_COARSEST_SPACING = 2.0  # mm, unless the brain would then have too many voxels


class Aligned(NamedTuple):
    """One participant on the template's padded grid. The fields are saved by name.

    `fa` (X, Y, Z) is zero outside their brain, and NaN where their scan has no information. Their
    warp from the template is x ↦ affine(x + shift), with `affine` (4, 4) and `shift` (X, Y, Z, 3)
    in mm.
    """

    fa: Array
    affine: Array
    shift: Array


def choose_first_scan(
    volumes: Sequence[float], mean_fas: Sequence[float], is_turned: Sequence[bool]
) -> int:
    """Return the index of the scan to start from: upright, of usual mean FA, and large.

    A brain volume near the cohort's 80th percentile is preferred, since such a scan is likely
    whole.
    """
    log_volume, log_fa = np.log(volumes), np.log(mean_fas)
    oddness = abs(log_volume - np.quantile(log_volume, 0.8))
    oddness += abs(log_fa - np.median(log_fa))
    return int(np.lexsort((oddness, is_turned))[0])


def start(brain: Brain, voxel_size: float) -> Image:
    """Return the first template, for scans whose voxels are usually `voxel_size` mm wide."""
    finest_spacing = brain.fa.extent() / _MAX_VOXELS_ACROSS
    spacing = round(max(min(_COARSEST_SPACING, voxel_size), finest_spacing), 3)
    return greedy.resample(brain.with_dimmed_rim().fa, greedy.working_grid(brain.fa, spacing))


def align(brain: Brain, template: Image, engine: Engine, stage: str) -> Aligned:
    """Register one builder to the template, and return their FA and warp on its padded grid."""
    brain = brain.with_dimmed_rim()
    grid = _padded_grid(template)
    points = grid.points()
    targets = register(brain, template, engine, stage).from_reference(points)
    observed_fa = Image(np.where(brain.observed.data, brain.fa.data, np.nan), brain.fa.affine)
    values = interpolate_finite(observed_fa, targets)[0]
    inside = (template.on_grid(grid) > 0) & np.isfinite(values)
    affine = fit_affine(points[inside], targets[inside])
    shift = transform(np.linalg.inv(affine), targets) - points
    return Aligned(values.astype(np.float32), affine, shift.astype(np.float32))


def average(template: Image, cohort: Iterable[Aligned]) -> tuple[Image, float]:
    """Return the next template, and the RMS length in mm of the builders' mean non-affine shift."""
    grid = _padded_grid(template)
    affines = []
    fa_sum, n_observed, n_in_brain, shift_sum = (np.zeros((*grid.shape, n)) for n in (1, 1, 1, 3))
    for builder in cohort:
        fa = builder.fa[..., None]
        fa_sum += np.nan_to_num(fa)
        n_observed += np.isfinite(fa)
        n_in_brain += fa > 0
        shift_sum += builder.shift
        affines.append(builder.affine)
    # A voxel is brain if at least a quarter of the scans observe it, and most of those have FA.
    inside = ((2 * n_in_brain > n_observed) & (4 * n_observed >= len(affines)))[..., 0]
    mean_fa = (fa_sum / np.maximum(n_observed, 1))[..., 0]
    points = grid.points()
    mean_pose = mean_affine(np.array(affines), points[inside].mean(axis=0))
    mean_warp = Warp.from_targets(grid, transform(mean_pose, points + shift_sum / len(affines)))
    spacing = float(grid.voxel_size[0])
    new_grid = Grid.around(mean_warp(points[inside]), spacing, 3 * spacing)
    old_points = mean_warp.inverse(new_grid)(new_grid.points())
    index = np.moveaxis(grid.to_voxel(old_points), -1, 0)
    new_mask = ndimage.map_coordinates(inside, index, float, order=1) >= 0.5
    values = ndimage.map_coordinates(mean_fa, index, order=3).clip(1e-3, 1) * new_mask
    change = np.sqrt(np.mean(np.sum((shift_sum[inside] / len(affines)) ** 2, axis=1)))
    return Image(values.astype(np.float32), new_grid.affine), float(change)


def _padded_grid(template: Image) -> Grid:
    """Return a grid with room for the template to grow, in case the first scan was cut short."""
    spacing = float(template.grid.voxel_size[0])
    return Grid.around(template.surface_points(), spacing, 7 * spacing)
