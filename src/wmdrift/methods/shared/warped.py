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
    """One region, and each of `ids` with their maps and the warp from the atlas to them.

    `spacing` is the study's, in mm. With `space: study`, the
    study's template stands in for the atlas. `broad` turns axes by a broader Jacobian.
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
        """The region in the atlas."""
        return load_region(self.region, self.reference_labels, self.reference_fa)

    def read(self, maps: Maps, warp: Warp, points: Array) -> Reading:
        return read_through(maps, warp, points, step=BROAD_STEP if self.broad else JACOBIAN_STEP)

    def save(self, path: Path, points: Array, read: Reader) -> None:
        """Write everyone's reading at the atlas points (M, 3)."""
        files = zip(self.maps, self.from_reference, strict=True)
        readings = parallel.stream(lambda one: read(load_maps(one[0]), load_warp(one[1])), files)
        save_correspondences(
            path, self.ids, Points.at(points), readings, self.scalars, True, self.compact
        )


def run(method: str, options: Options, result: Path, **given: Any) -> None:
    """Run a method with no rules of its own, whose `steps.correspond` gives points and a reader."""
    record, cohort = METHODS[method], Cohort(**given)
    cohort.save(result, *record.module("steps").correspond(cohort, record.settings.of(options)))
