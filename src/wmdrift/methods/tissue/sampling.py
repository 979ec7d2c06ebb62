"""The model is fitted to a sample of the voxels in and around a participant's brain."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Grid, Image
from wmdrift.core.names import CONTRASTS
from wmdrift.fields.matching import Samples
from wmdrift.methods.tissue import brain, classes

_RIM = 12.0  # mm around the rough brain that are modelled too


@dataclass(frozen=True, eq=False)
class SampledScan:
    """These are one participant's D channels at N sampled voxels.

    `values` (D, N) are about 1 in the brain, and NaN where a channel is missing. `codes` (N,) are
    those of `classes`.
    """

    samples: Samples
    channels: Array  # which of T1, T2 and PD there are, (3,)
    values: Array
    codes: Array
    rough: Array  # each sample's class at the start

    @classmethod
    def of(
        cls, scans: Mapping[str, Image], codes: Array, mask: Image, spacing: float
    ) -> "SampledScan":
        """Sample scaled scans on one grid about `spacing` mm apart, near the rough brain `mask`."""
        first_contrast = next(iter(scans))
        lattice = brain.coarse(scans[first_contrast], spacing).grid
        near = Image(brain.grown(mask.data, mask.grid.voxel_size, _RIM), mask.affine)
        samples = Samples.within(Image(near.nearest(lattice.points()), lattice.affine), 0, 0)
        values = np.array([scan.nearest(samples.points) for scan in scans.values()], np.float32)
        in_brain = mask.nearest(samples.points)
        rough = brain.rough_classes(values[0], samples.points, in_brain, first_contrast)
        sample_codes = Image(codes, scans[first_contrast].affine).nearest(samples.points)
        return cls(samples, np.isin(CONTRASTS, list(scans)), values, sample_codes, rough)

    @cached_property
    def centre(self) -> Array:
        """The centre (3,) of the rough brain, in mm."""
        return self.samples.points[self.rough < classes.BRAIN].mean(axis=0)

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.samples.grid.affine)))

    def packed(self) -> Arrays:
        """Return the arrays that `unpacked` needs, and the rough brain's `volume` in mm³."""
        return {
            "box": np.array(self.samples.grid.shape),
            "box_affine": self.samples.grid.affine,
            "flat": self.samples.flat,
            "channels": self.channels,
            "values": self.values,
            "codes": self.codes,
            "rough": self.rough,
            "volume": np.sum(self.rough < classes.BRAIN) * self.voxel_volume,
        }

    @classmethod
    def unpacked(cls, arrays: Arrays) -> "SampledScan":
        """Return the scan that `packed` stored."""
        grid = Grid(tuple(arrays["box"].tolist()), arrays["box_affine"])
        flat = arrays["flat"]
        points = grid.to_world(np.column_stack(np.unravel_index(flat, grid.shape)))
        samples = Samples(grid, flat, points)
        return cls(samples, arrays["channels"], arrays["values"], arrays["codes"], arrays["rough"])
