"""What stands for the paper's regions and sweeps in a study."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_LABELS = {"callosum": {3, 4, 5}, "cingulum": {35, 36}}
_WIDE, _NARROW = [500, 1000, 1500, 2000], [300, 600, 1200, 1500]
_TABLES = {
    "2": ("cingulum", "msd", "mm", _WIDE),
    "3": ("cingulum", "angle_error", "rad", _NARROW),
    "4": ("cingulum", "fa_rmse", "FA", _NARROW),
    "5": ("callosum", "msd", "mm", _WIDE),
    "6": ("callosum", "angle_error", "rad", _WIDE),
    "7": ("callosum", "fa_rmse", "FA", _WIDE),
}
COMPARED = ("hdmm", "tbss", "vbm")  # in Table 8


class Sweep(NamedTuple):
    region: str
    error: str
    unit: str
    components: list[int]

    def tables(self) -> list[str]:
        return [f"tables/sweeps/{self.region}/M{count}.tsv" for count in self.components]


def regions(settings: Mapping[str, Any]) -> dict[str, str]:
    """Choose the callosum and the cingulum: as named, or by their labels, or in order."""
    chosen: dict[str, str] = {}
    rois = settings["rois"]
    for role, labels in _LABELS.items():
        alike = [roi for roi, own in rois.items() if labels.intersection(own.get("labels", []))]
        unused = [roi for roi in (*alike, *rois) if roi not in chosen.values()]
        chosen[role] = settings["paper"].get(role, [*unused, *rois][0])
    return chosen


def sweep(settings: Mapping[str, Any], table: str) -> Sweep:
    role, error, unit, counts = _TABLES[table]
    counts = sorted(set(settings["paper"].get("components", counts)))
    return Sweep(regions(settings)[role], error, unit, counts)
