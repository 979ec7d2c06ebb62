"""These Dice coefficients measure how well bundles overlap."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.overlap import densest, dice
from wmdrift.core.streamlines import Bundle
from wmdrift.methods.bundles.density import Density


def map_grid(points: Array, radius: float) -> Grid:
    """Return a grid that resolves the maps of bundles within `points` (N, 3)."""
    return Grid.around(points, min(radius / 2, 1.0), radius + 1)


def map_dice(first: Array, second: Array) -> dict[str, float]:
    """Return the Dice of two maps' values, and that of the masks of their densest 90%.

    Either may be the paper's "Dice of the TDMs", which it does not define.
    """
    return {
        "dice_map": dice(first, second),
        "dice_support": dice(densest(first), densest(second)),
    }


def core_dice(first: Bundle, second: Bundle) -> float:
    """Return Dice of the densest 90% on a 2 mm grid, counted without the density model."""
    points = np.concatenate([first.points, second.points])
    grid = Grid.around(2 * np.round([points.min(axis=0) / 2, points.max(axis=0) / 2]), 2.0, 2.0)
    return dice(densest(first.counts(grid)), densest(second.counts(grid)))


def pair_dice(first: Bundle, second: Bundle, radius: float) -> dict[str, float]:
    """Return `map_dice` and `core_dice` of two bundles in one space."""
    grid = map_grid(np.concatenate([first.points, second.points]), radius)
    maps = (Density.of(bundle, radius).on(grid) for bundle in (first, second))
    return map_dice(*maps) | {"dice_core": core_dice(first, second)}
