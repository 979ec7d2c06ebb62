"""Choosing the regions and numbers of components with which a study repeats the paper."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_LABELS = {"callosum": {3, 4, 5}, "cingulum": {35, 36}}
_UP_TO_2000 = [500, 1000, 1500, 2000]
_UP_TO_1500 = [300, 600, 1200, 1500]
# For each of the paper's tables: the region, the fit error, its unit and the numbers of components.
_TABLES = {
    "2": ("cingulum", "msd", "mm", _UP_TO_2000),
    "3": ("cingulum", "angle_error", "rad", _UP_TO_1500),
    "4": ("cingulum", "fa_rmse", "FA", _UP_TO_1500),
    "5": ("callosum", "msd", "mm", _UP_TO_2000),
    "6": ("callosum", "angle_error", "rad", _UP_TO_2000),
    "7": ("callosum", "fa_rmse", "FA", _UP_TO_2000),
}
COMPARED = ("hdmm", "tbss", "vbm")  # in Table 8


class Sweep(NamedTuple):
    """The plan of one table: a region's fit `error`, at several numbers of `components`."""

    region: str
    error: str
    unit: str
    components: list[int]

    def tables(self) -> list[str]:
        """Return the path of each fit's table of errors, within the output folder."""
        return [f"tables/sweeps/{self.region}/M{count}.tsv" for count in self.components]


def regions(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the study's regions that stand for the paper's callosum and cingulum.

    Each is the region that the key `paper` names. Failing that, it is the first unused region with
    any of its labels, or the first unused region, or the first of all.
    """
    chosen: dict[str, str] = {}
    rois = settings["rois"]
    for role, labels in _LABELS.items():
        with_labels = [
            roi for roi, region in rois.items() if labels.intersection(region.get("labels", []))
        ]
        unused = [roi for roi in (*with_labels, *rois) if roi not in chosen.values()]
        chosen[role] = settings["paper"].get(role, [*unused, *rois][0])
    return chosen


def sweep(settings: Mapping[str, Any], table: str) -> Sweep:
    """Return the plan of one of Tables 2 to 7, given its number."""
    role, error, unit, counts = _TABLES[table]
    counts = sorted(set(settings["paper"].get("components", counts)))
    return Sweep(regions(settings)[role], error, unit, counts)
