"""A study's analyses: the key `statistics`, and each entry of `analyses` as a change to it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from wmdrift.core.measures import ASYMMETRY, JOINT
from wmdrift.core.names import column_key
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.model import Sheet

_FORMULA_KEYS = {"formula", "contrasts", "blocks", "harmonise"}
_FSL_KEYS = {"design", "contrast_file"}


@dataclass(frozen=True)
class PlannedAnalysis:
    """An analysis that has been checked against the sheet. The main one's `name` is empty.

    `sheet` holds the rows that it picks, with only the columns that it reads.
    """

    name: str
    analysis: Analysis
    sheet: Sheet
    measures: list[str]
    contrasts: list[str]

    @property
    def folder(self) -> str:
        """What its paths begin with, within the output folder."""
        return f"analyses/{self.name}/" if self.name else ""

    @property
    def settings(self) -> dict[str, Any]:
        """Its settings, as a job gets them."""
        return {key: value for key, value in asdict(self.analysis).items() if value is not None}

    def inputs_of(self, measure: str) -> list[str]:
        """Return the measures that it takes to test one."""
        parts = self.analysis.joint if measure == JOINT and self.analysis.joint else [measure]
        return [*parts, *self.analysis.maps]

    def asymmetries(self, maps: list[str]) -> list[str]:
        """Return the measures of asymmetry that it needs, given the names of the user's maps."""
        needed = {name for measure in self.measures for name in self.inputs_of(measure)}
        return sorted(name for name in needed if name.endswith(ASYMMETRY) and name not in maps)


def inherited(statistics: Any, entry: Any) -> Any:
    """Return an entry of `analyses` with the keys that it takes from `statistics`, as typed.

    It does not take what its own keys supersede: the other way of giving a model, or a joint test
    of measures that it leaves out. Single scans are compared only once, so not `reference` either.
    """
    if not isinstance(statistics, Mapping) or not isinstance(entry or {}, Mapping):
        return entry
    own = {key for key, value in (entry or {}).items() if value is not None}
    dropped = {"reference"}
    dropped |= _FORMULA_KEYS if own & _FSL_KEYS else _FSL_KEYS if own & _FORMULA_KEYS else set()
    if "measures" in own and not _names(statistics.get("joint")) <= _names(entry["measures"]):
        dropped.add("joint")
    return {key: value for key, value in statistics.items() if key not in dropped} | (entry or {})


def _names(listed: Any) -> set[str]:
    items = listed if isinstance(listed, list) else str(listed or "").split(",")
    return {column_key(str(item)) for item in items}


def conflicts(name: str, analysis: Analysis) -> Iterator[str]:
    """Say which keys of an analysis cannot go together."""
    if analysis.permutes and analysis.permutations * analysis.alpha < 1:
        yield "too few 'permutations' for any p to reach 'alpha'. Raise either."
    if bool(analysis.design) != bool(analysis.contrast_file):
        yield "'design' and 'contrast_file' go together. Name design.mat and design.con in them."
    for key in sorted(key for key in _FORMULA_KEYS if analysis.design and getattr(analysis, key)):
        yield f"'design' is the whole model, so '{key}' cannot be given too. Remove either."
    if name and analysis.reference:
        yield "'reference' belongs under 'statistics', since single scans are compared only once."
