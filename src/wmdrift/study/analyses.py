"""Describe a study's analyses: the key `statistics`, and its variations under `analyses`."""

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
    """This is an analysis that has been checked against the sheet.

    The main analysis has an empty `name`. `sheet` holds the rows that the analysis selects, with
    only the columns that it reads.
    """

    name: str
    analysis: Analysis
    sheet: Sheet
    measures: list[str]
    contrasts: list[str]

    @property
    def folder(self) -> str:
        """The prefix of the analysis's paths, within the output folder."""
        return f"analyses/{self.name}/" if self.name else ""

    @property
    def settings(self) -> dict[str, Any]:
        """The analysis's settings as a job gets them, without those that are None."""
        return {key: value for key, value in asdict(self.analysis).items() if value is not None}

    def inputs_of(self, measure: str) -> list[str]:
        """Return the measures that a test of `measure` reads, with the maps that are covariates."""
        if measure == JOINT and self.analysis.joint:
            return [*self.analysis.joint, *self.analysis.maps]
        return [measure, *self.analysis.maps]

    def asymmetries(self, maps: list[str]) -> list[str]:
        """Return the measures of asymmetry that must be computed, as they are no user's `maps`."""
        needed = {name for measure in self.measures for name in self.inputs_of(measure)}
        return sorted(name for name in needed if name.endswith(ASYMMETRY) and name not in maps)


def with_inherited_keys(statistics: Any, entry: Any) -> Any:
    """Return an entry of `analyses` with the keys that it inherits from `statistics`.

    Both are as the user typed them. The entry does not inherit what its own keys supersede: the
    other way of giving a model, or a joint test of measures that it leaves out. Nor does it inherit
    `reference`, since single scans are compared only once.
    """
    if not isinstance(statistics, Mapping) or not isinstance(entry or {}, Mapping):
        return entry
    entry = entry or {}
    entry_keys = {key for key, value in entry.items() if value is not None}
    superseded = {"reference"}
    if entry_keys & _FSL_KEYS:
        superseded |= _FORMULA_KEYS
    elif entry_keys & _FORMULA_KEYS:
        superseded |= _FSL_KEYS
    joint = _measure_names(statistics.get("joint"))
    if "measures" in entry_keys and not joint <= _measure_names(entry["measures"]):
        superseded.add("joint")
    return {key: value for key, value in statistics.items() if key not in superseded} | entry


def _measure_names(listed: Any) -> set[str]:
    """Return the normalised names in a list, or in a text with commas between them."""
    items = listed if isinstance(listed, list) else str(listed or "").split(",")
    return {column_key(str(item)) for item in items}


def conflicts(name: str, analysis: Analysis) -> Iterator[str]:
    """Yield a fault for each combination of an analysis's keys that cannot go together."""
    if analysis.permutes and analysis.permutations * analysis.alpha < 1:
        yield "too few 'permutations' for any p to reach 'alpha'. Raise either."
    if bool(analysis.design) != bool(analysis.contrast_file):
        yield "'design' and 'contrast_file' go together. Name design.mat and design.con in them."
    for key in sorted(key for key in _FORMULA_KEYS if analysis.design and getattr(analysis, key)):
        yield f"'design' is the whole model, so '{key}' cannot be given too. Remove either."
    if name and analysis.reference:
        yield "'reference' belongs under 'statistics', since single scans are compared only once."
