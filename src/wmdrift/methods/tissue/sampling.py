"""One participant's channels on one grid, and the voxels of them that the model is fitted to."""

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
class Subject:
    """`values` (D, N) are about 1 in the brain, and NaN where a channel is missing."""

    samples: Samples
    channels: Array  # which of T1, T2 and PD there are, (3,)
    values: Array
    codes: Array
    rough: Array  # each sample's class at the start

    @classmethod
    def of(
        cls, scans: Mapping[str, Image], codes: Array, found: Image, spacing: float
    ) -> "Subject":
        """Sample scaled scans on one grid, the first of which gave the rough brain `found`."""
        first = next(iter(scans))
        lattice = brain.coarse(scans[first], spacing).grid
        near = Image(brain.grown(found.data, found.grid.voxel_size, _RIM), found.affine)
        samples = Samples.within(Image(near.nearest(lattice.points()), lattice.affine), 0, 0)
        values = np.array([scan.nearest(samples.points) for scan in scans.values()], np.float32)
        rough = brain.rough_classes(values[0], samples.points, found.nearest(samples.points), first)
        own = Image(codes, scans[first].affine).nearest(samples.points)
        return cls(samples, np.isin(CONTRASTS, list(scans)), values, own, rough)

    @cached_property
    def centre(self) -> Array:
        return self.samples.points[self.rough < classes.BRAIN].mean(axis=0)

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.samples.grid.affine)))

    def packed(self) -> Arrays:
        grid, volume = self.samples.grid, np.sum(self.rough < classes.BRAIN) * self.voxel_volume
        return {
            **{"box": np.array(grid.shape), "box_affine": grid.affine, "flat": self.samples.flat},
            **{"channels": self.channels, "values": self.values, "codes": self.codes},
            **{"rough": self.rough, "volume": volume},
        }

    @classmethod
    def unpacked(cls, arrays: Arrays) -> "Subject":
        grid, flat = Grid(tuple(arrays["box"].tolist()), arrays["box_affine"]), arrays["flat"]
        points = grid.to_world(np.column_stack(np.unravel_index(flat, grid.shape)))
        rest = (arrays[key] for key in ("channels", "values", "codes", "rough"))
        return cls(Samples(grid, flat, points), *rest)
