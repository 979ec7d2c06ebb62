"""M template points found in K participants: where every method ends and statistics begin."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.maps import Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.warp import Warp

JACOBIAN_STEP = 4.0  # mm; over less, a warp's noise would turn axes more than anatomy does
BROAD_STEP = 12.0  # mm; a local fall in FA hardly bends a warp over this much


@dataclass(frozen=True, eq=False)
class Reading:
    """One participant's values at the M template points; NaN where there is too little data.

    `position` and `axis` (M, 3) are in the participant's world, and `aligned_axis` is the axis
    turned into the template's frame. `scalars` and `support`, the amount of data behind each
    value, are (M,).
    """

    position: Array
    axis: Array
    aligned_axis: Array
    support: Array
    scalars: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Correspondences:
    """The readings of K participants, stacked. `template` (M, 3) is in mm.

    `in_atlas` says whether the template's space is the atlas's.
    """

    participant_id: list[str]
    template: Array
    in_atlas: bool
    position: Array
    axis: Array
    aligned_axis: Array
    support: Array
    scalars: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.participant_id)

    def reading(self, k: int) -> Reading:
        scalars = {name: values[k] for name, values in self.scalars.items()}
        return Reading(
            self.position[k], self.axis[k], self.aligned_axis[k], self.support[k], scalars
        )

    def blocks(self) -> list[slice]:
        """Split the points so that one block of every participant's values is small in memory."""
        size = max(16, 1_000_000 // len(self))
        return [slice(start, start + size) for start in range(0, len(self.template), size)]

    def mean_axis(self) -> Array:
        """Return the cohort's mean axis (M, 3) in the template's frame."""
        parts = (self.aligned_axis[:, block].astype(float) for block in self.blocks())
        return np.concatenate([axes.mean_axis(part) for part in parts])


def read_through(
    maps: Maps, warp: Warp, points: Array, cubic: bool = False, step: float = JACOBIAN_STEP
) -> Reading:
    """Read a participant's maps where a warp takes template points (M, 3).

    Axes are turned back by the Jacobian over `step` mm each way. Support is the share of the
    interpolation weight that falls on voxels with data.
    """
    position = warp(points)
    sample = maps.sample(position, cubic)
    jacobian = warp.jacobian(points, JACOBIAN_STEP)
    aligned = axes.turn_back(
        sample.axis, jacobian if step == JACOBIAN_STEP else warp.jacobian(points, step)
    )
    scalars = sample.scalars | {THICKNESS: axes.cross_section(aligned, jacobian)}
    return Reading(position, sample.axis, aligned, sample.coverage, scalars)
