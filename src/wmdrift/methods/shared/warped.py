"""A cohort as `prepare` aligned it, for the methods that start from those warps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import BROAD_STEP, JACOBIAN_STEP, Reading, read_through
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.core.points import Points
from wmdrift.core.warp import Warp
from wmdrift.fields.regions import Region
from wmdrift.io.archives import Compact, load_maps, save_correspondences
from wmdrift.io.atlas import load_region
from wmdrift.io.nifti import load_warp
from wmdrift.methods.record import Options
from wmdrift.methods.registry import METHODS

Reader = Callable[[Maps, Warp], Reading]


@dataclass(frozen=True)
class Cohort:
    """One region, and the participants `ids` with their maps and their warps from the reference.

    `spacing` is the study's distance between points, in mm. With `broad`, axes are turned by a
    Jacobian that is taken over a longer step.
    """

    ids: list[str]
    scalars: list[str]
    region: Region
    spacing: float
    broad: bool
    reference_fa: Path
    reference_labels: Path
    maps: list[Path]
    from_reference: list[Path]
    compact: Compact | None = None

    @cached_property
    def mask(self) -> Image:
        """The region's mask, in the space of the reference."""
        return load_region(self.region, self.reference_labels, self.reference_fa)

    @property
    def jacobian_step(self) -> float:
        """The step in mm over which a warp's Jacobian is taken, to turn axes."""
        return BROAD_STEP if self.broad else JACOBIAN_STEP

    def read(self, maps: Maps, warp: Warp, points: Array) -> Reading:
        """Read one participant through their warp, at points (M, 3) of the reference."""
        return read_through(maps, warp, points, step=self.jacobian_step)

    def save(self, path: Path, points: Array, read: Reader) -> None:
        """Read every participant with `read`, and write the correspondences at `points` (M, 3)."""

        def read_files(files: tuple[Path, Path]) -> Reading:
            maps_path, warp_path = files
            return read(load_maps(maps_path), load_warp(warp_path))

        readings = parallel.stream(read_files, zip(self.maps, self.from_reference, strict=True))
        save_correspondences(
            path, self.ids, Points.at(points), readings, self.scalars, True, self.compact
        )


def run(method: str, options: Options, result: Path, **cohort_fields: Any) -> None:
    """Run a method with no rules of its own, whose `steps.correspond` gives points and a reader."""
    record = METHODS[method]
    cohort = Cohort(**cohort_fields)
    points, read = record.module("steps").correspond(cohort, record.settings.of(options))
    cohort.save(result, points, read)
