"""This module puts a test's effect in words, and chooses the sign with which it is shown."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from wmdrift.core.measures import ASYMMETRY, JOINT
from wmdrift.core.names import listed
from wmdrift.statistics.description import ContrastDescription, Description

_CONTROL_NAMES = re.compile(
    r"(?i)((healthy|normal)[-_ ]?)?(controls?|ctr?ls?|con|volunteers?)|healthy|normal|well|"
    r"[hn]cs?|hv|cn|td|sham|placebo|wt|wild[-_ ]?type"
)
_SIDES = {"L": "left", "R": "right", "left": "left", "right": "right"}
_ERROR_RATES = {
    "by": "false discovery rate, Benjamini-Yekutieli",
    "bh": "false discovery rate, Benjamini-Hochberg",
    "fwe": "family-wise error, by permutation",
    "tfce": "family-wise error, by permutation with TFCE",
}


def format_number(value: Any, spec: str = ".3g") -> str:
    """Format a number with a true minus sign, or as "n/a" if it is missing."""
    return "n/a" if pd.isna(value) else format(value, spec).replace("-", "−")


def counted(count: int, singular: str, plural: str = "") -> str:
    """Write a count with its noun, as in "3 scans". The plural by default adds an s."""
    if count == 1:
        return f"{count:,} {singular}"
    return f"{count:,} {plural or singular + 's'}"


def format_volume(mm3: float) -> str:
    """Write a volume with its unit: in whole mm³, or to two digits if it is below 10."""
    return f"{mm3:,.0f} mm³" if mm3 >= 10 else f"{mm3:.2g} mm³"


def _format_percentage(share: float) -> str:
    """Write a share as a percentage, with one decimal if it is below 2%."""
    return f"{share:.0%}" if share >= 0.02 else f"{share:.1%}"


def capitalised(sentence: str) -> str:
    """Return a sentence with its first letter in upper case, and the rest unchanged."""
    return sentence[:1].upper() + sentence[1:]


def describe_threshold(test: Description) -> str:
    """Describe a test's significance threshold, and the error rate that it controls."""
    sided = "" if test.alternative == "two-sided" else "one-sided "
    return f"{sided}corrected p ≤ {test.alpha:g} ({_ERROR_RATES[test.correction]})"


def effect_kind(shown_effect: float, signed: bool) -> str:
    """Return "higher", "lower" or, if the effect has no sign, "other".

    The kind selects the effect's mark and colour.
    """
    if not signed:
        return "other"
    return "higher" if shown_effect > 0 else "lower"


def tract_phrase(name: str) -> str:
    """Fit an atlas's name of a tract for a sentence: "Cingulum_L" becomes "the left cingulum".

    Abbreviations keep their capitals.
    """
    words = [word.lower() if word[1:2].islower() else word for word in re.split(r"[ _]+", name)]
    if len(words) > 1 and words[-1] in _SIDES:
        words.insert(0, _SIDES[words.pop()])
    return " ".join(words if words[0] in ("label", "tract") else ["the", *words])


@dataclass(frozen=True)
class Wording:
    """A wording supplies the phrases that describe one test.

    Effects are shown relative to the controls. A group counts as controls if it is the
    `reference_group`, or has a name that is usual for controls.
    """

    test: Description
    contrast: ContrastDescription
    reference_group: str | None = None

    @property
    def _level_comparisons(self) -> list[dict[str, Any]]:
        """The contrast's comparisons between the levels of a category, as opposed to slopes."""
        return [comparison for comparison in self.contrast.comparisons if comparison["first"]]

    @property
    def _slope_factors(self) -> list[str]:
        """The names of the numerical factors whose slopes the contrast tests."""
        comparisons = self.contrast.comparisons
        return [comparison["factor"] for comparison in comparisons if not comparison["first"]]

    @cached_property
    def sign(self) -> int:
        """−1 if the groups are shown in the opposite order to tests.tsv's, and otherwise 1.

        So a patient's loss is negative, whichever group comes first in the alphabet.
        """
        if not self._level_comparisons:
            return 1
        comparison = self._level_comparisons[0]
        if self._is_control(comparison["first"]) and not self._is_control(comparison["second"]):
            return -1
        return 1

    @property
    def against_controls(self) -> bool:
        """Whether either side of any comparison is a group of controls."""
        return any(
            self._is_control(comparison["first"]) or self._is_control(comparison["second"])
            for comparison in self.contrast.comparisons
        )

    def _is_control(self, levels: list[str]) -> bool:
        """Say whether one side of a comparison is a single group, and a group of controls."""
        return len(levels) == 1 and bool(
            levels[0] == self.reference_group or _CONTROL_NAMES.fullmatch(levels[0])
        )

    @property
    def shown_sign(self) -> int:
        """The factor by which the tables' effects are multiplied to be shown."""
        return self.sign if self.test.signed else 1

    @cached_property
    def _compared_groups(self) -> list[tuple[list[str], list[str]]]:
        """The names of the groups on the two sides of each comparison of levels, in shown order.

        Only the first comparison is ever reversed, since that is enough to reverse the effect.
        """
        sides: list[tuple[list[str], list[str]]] = []
        for n, comparison in enumerate(self._level_comparisons):
            prefix = "" if comparison["factor"] == "group" else f"{comparison['factor']}: "
            first = [prefix + level for level in comparison["first"]]
            second = [prefix + level for level in comparison["second"]]
            sides.append((second, first) if n == 0 and self.sign < 0 else (first, second))
        return sides

    @property
    def title(self) -> str:
        """The contrast's name, with its groups in the order in which they are shown."""
        name = self.contrast.name
        if self.sign < 0:
            comparison = self._level_comparisons[0]
            as_tested = f"{comparison['first'][0]} - {comparison['second'][0]}"
            as_shown = f"{comparison['second'][0]} - {comparison['first'][0]}"
            name = (
                name.replace(as_tested, as_shown, 1) if as_tested in name else f"{name}, reversed"
            )
        return name.replace(" - ", " − ")

    @property
    def group_sizes(self) -> dict[str, int]:
        """The number of people in each group, in the order of the title."""
        groups_in_title: list[str] = []
        if self._compared_groups:
            first, second = self._compared_groups[0]
            groups_in_title = first + second
        sizes = self.test.people
        return {group: sizes[group] for group in (*groups_in_title, *sizes) if group in sizes}

    @property
    def sample_size(self) -> str:
        """The number of people in the test, as in "5 people in patient and 6 in control"."""
        (first_group, first_size), *further_groups = self.group_sizes.items()
        opening = counted(first_size, "person", "people")
        if first_group != "the study":
            opening += f" in {first_group}"
        text = listed([opening, *(f"{size:,} in {group}" for group, size in further_groups)])
        if self.test.scans > sum(self.group_sizes.values()):
            text += f", with {self.test.scans:,} scans in the model"
        return text

    @property
    def measure_name(self) -> str:
        """The measure's label, without its unit."""
        return self.test.measure_label.partition(" (")[0]

    def format_effect(self, effect: float) -> str:
        """Write an effect's absolute size with its unit."""
        if self.test.measure == JOINT:
            unit = "SD"
        else:
            unit = self.test.measure_label.partition(" (")[2].rstrip(")")
        rounds_below_ten = abs(effect) < 9.95
        digits = format_number(abs(effect), "#.2g" if rounds_below_ten else ",.0f")
        space = " " if len(unit) > 1 else ""  # none before ° or %
        return f"{digits}{space}{unit}"

    def direction(self, sign: float) -> str:
        """Say what a shown effect of some sign means, as in "lower in patient than in control"."""
        comparative = "higher" if sign > 0 else "lower"
        if self._compared_groups:
            first, second = map(listed, self._compared_groups[0])
            return f"{comparative} in {first} than in {second}"
        if self._slope_factors:
            return f"{comparative} with more {listed(self._slope_factors)}"
        if self.contrast.one_sample and self.test.measure.endswith(ASYMMETRY):
            return f"{comparative} on the left than on the right"
        return "above zero" if sign > 0 else "below zero"

    def short_direction(self, sign: float) -> str:
        """Return the start of `direction`, as in "lower in patient". It is empty if unsigned."""
        return self.direction(sign).partition(" than ")[0] if self.test.signed else ""

    @property
    def end_labels(self) -> tuple[str, str]:
        """Short labels for the low and the high end of a colour bar."""
        return self.short_direction(-1), self.short_direction(1)

    @property
    def legend(self) -> str:
        """A sentence that says what the colours of a figure mean."""
        if not self.test.signed:
            return f"Colour is the {self.test.label}, which has no direction."
        return (
            f"Colour is the {self.test.label}: blue where {self._subject} is {self.direction(-1)}, "
            "and red where it is the other way."
        )

    @property
    def _subject(self) -> str:
        """The quantity that is higher or lower: the measure or, in an interaction, its change."""
        # `direction` words the first comparison of levels or, if there is none, the first slope.
        further_slopes = self._slope_factors if self._compared_groups else self._slope_factors[1:]
        changes = [
            f"from {listed(second)} to {listed(first)}"
            for first, second in self._compared_groups[1:]
        ]
        changes += [f"per unit of {factor}" for factor in further_slopes]
        if changes:
            return f"the change in {self.measure_name} {' and '.join(changes)}"
        if self.contrast.formula is None:
            return f"the contrast '{self.contrast.name}' of {self.measure_name}"
        if self.contrast.one_sample and self.test.measure.endswith(ASYMMETRY):
            return self.measure_name.removesuffix(" asymmetry").removesuffix(ASYMMETRY)
        return self.measure_name

    def statement(self, effect: float, group_means: dict[str, float | None]) -> str:
        """State the size and direction of an `effect` of tests.tsv, with no full stop.

        `group_means` has each group's mean of the measure, where the effect lies.
        """
        if not self.test.signed:
            return capitalised(self._unsigned_statement(effect))
        size = self.format_effect(effect)
        direction = self.direction(self.sign * effect)
        if self.contrast.one_sample and " on the left " in direction:
            size = _format_percentage(abs(effect))
        elif len(self._compared_groups) == 1 and not self._slope_factors:
            _, baseline_groups = self._compared_groups[0]
            size += self._relative_size(effect, [group_means.get(name) for name in baseline_groups])
        elif self._slope_factors and not self._compared_groups:
            direction = f"{direction.split()[0]} for each unit more of {self._slope_factors[0]}"
        elif self.contrast.formula is None and len(group_means) > 1:
            means = [f"{format_number(mean)} in {group}" for group, mean in group_means.items()]
            direction += f" ({self.measure_name} is {listed(means)})"
        return capitalised(f"{self._subject} is {size} {direction}")

    def _relative_size(self, effect: float, baselines: list[float | None]) -> str:
        """Write an effect as a percentage of the mean of the `baselines`, as in " (20%)".

        The text is empty unless all baselines are positive, and for asymmetries and angles.
        """
        positive = [mean for mean in baselines if mean is not None and mean > 0]
        if len(positive) < len(baselines) or self.test.measure.endswith((ASYMMETRY, "angle")):
            return ""
        return f" ({_format_percentage(abs(effect) * len(positive) / sum(positive))})"

    def _unsigned_statement(self, effect: float) -> str:
        """State the size of an effect with no sign: a joint test's, an F-test's or an axis's."""
        size = self.format_effect(effect)
        if len(self.contrast.comparisons) != 1:
            comparison = f"under '{self.title}'"
        elif self._compared_groups:
            comparison = f"between {' and '.join(map(listed, self._compared_groups[0]))}"
        else:
            comparison = f"with {self._slope_factors[0]}"
        if self.test.measure == JOINT:
            return f"{self.measure_name} differ {comparison}, by {size}"
        if self.contrast.f_test:
            name = "the fibres' direction" if self.test.measure == "axis" else self.measure_name
            return f"{name} differs {comparison}, with fitted values that have an SD of {size}"
        per_unit = " a unit" if self._slope_factors else ""
        return f"the fibres' direction differs {comparison} by {size}{per_unit}"
