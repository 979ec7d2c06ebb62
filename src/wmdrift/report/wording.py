"""How a test's effect is put in words, and which way round it is shown."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from wmdrift.core.measures import ASYMMETRY, JOINT
from wmdrift.core.names import listed
from wmdrift.statistics.description import ContrastDescription, Description

_CONTROLS = re.compile(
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


def number(value: Any, spec: str = ".3g") -> str:
    return "n/a" if pd.isna(value) else format(value, spec).replace("-", "−")


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def volume(mm3: float) -> str:
    return f"{mm3:,.0f} mm³" if mm3 >= 10 else f"{mm3:.2g} mm³"


def capital(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]


def threshold(test: Description) -> str:
    sided = "one-sided " * (test.alternative != "two-sided")
    return f"{sided}corrected p ≤ {test.alpha:g} ({_ERROR_RATES[test.correction]})"


def kind(effect: float, signed: bool) -> str:
    """Name a shown effect's direction, which gives it its mark and colour."""
    return "other" if not signed else "higher" if effect > 0 else "lower"


def tract(name: str) -> str:
    """Put an atlas's name for a tract in a sentence, with its side first."""
    words = [word.lower() if word[1:2].islower() else word for word in re.split(r"[ _]+", name)]
    if len(words) > 1 and words[-1] in _SIDES:
        words.insert(0, _SIDES[words.pop()])
    return " ".join(words if words[0] in ("label", "tract") else ["the", *words])


@dataclass(frozen=True)
class Wording:
    """The words for one test. Groups are shown against controls, or against the `reference`."""

    test: Description
    contrast: ContrastDescription
    reference: str | None = None

    @cached_property
    def sign(self) -> int:
        """−1 if effects are shown the other way round than in tests.tsv, and otherwise 1.

        So a patient's loss is negative, whichever group comes first in the alphabet.
        """
        levels = [one for one in self.contrast.comparisons if one["first"]]
        if not levels:
            return 1
        first, second = (self._is_control(levels[0][side]) for side in ("first", "second"))
        return -1 if first and not second else 1

    @property
    def against_controls(self) -> bool:
        sides = (one[side] for one in self.contrast.comparisons for side in ("first", "second"))
        return any(map(self._is_control, sides))

    def _is_control(self, levels: list[str]) -> bool:
        return len(levels) == 1 and bool(
            levels[0] == self.reference or _CONTROLS.fullmatch(levels[0])
        )

    @property
    def shown_sign(self) -> int:
        """The factor by which the tables' effects are multiplied to be shown."""
        return self.sign if self.test.signed else 1

    @cached_property
    def _pairs(self) -> list[tuple[list[str], list[str]]]:
        """The groups that are compared, for each tested category, as they are shown."""
        pairs: list[tuple[list[str], list[str]]] = []
        for one in (one for one in self.contrast.comparisons if one["first"]):
            column = f"{one['factor']}: " * (one["factor"] != "group")
            first, second = ([column + level for level in one[k]] for k in ("first", "second"))
            pairs.append((second, first) if self.sign < 0 and not pairs else (first, second))
        return pairs

    @property
    def _slopes(self) -> list[str]:
        return [one["factor"] for one in self.contrast.comparisons if not one["first"]]

    @property
    def title(self) -> str:
        """The contrast's name, in the order in which it is shown."""
        name = self.contrast.name
        if self.sign < 0:
            one = next(one for one in self.contrast.comparisons if one["first"])
            written = f"{one['first'][0]} - {one['second'][0]}"
            turned = f"{one['second'][0]} - {one['first'][0]}"
            name = name.replace(written, turned, 1) if written in name else f"{name}, reversed"
        return name.replace(" - ", " − ")

    @property
    def people(self) -> dict[str, int]:
        """The number of people in each group, in the order of the title."""
        named = [group for side in self._pairs[0] for group in side] if self._pairs else []
        counts = self.test.people
        return {group: counts[group] for group in (*named, *counts) if group in counts}

    @property
    def head_count(self) -> str:
        """How many were in the test, as in "5 people in patient and 6 in control"."""
        (first, size), *others = self.people.items()
        people = counted(size, "person", "people") + f" in {first}" * (first != "the study")
        scans = f", with {self.test.scans:,} scans in the model"
        scans *= self.test.scans > sum(self.people.values())
        return listed([people, *(f"{count:,} in {group}" for group, count in others)]) + scans

    @property
    def name(self) -> str:
        """The measure, without its unit."""
        return self.test.measure_label.partition(" (")[0]

    def size(self, effect: float) -> str:
        """Write an effect's size with its unit."""
        unit = self.test.measure_label.partition(" (")[2].rstrip(")")
        unit = "SD" if self.test.measure == JOINT else unit
        digits = number(abs(effect), "#.2g" if abs(effect) < 9.95 else ",.0f")
        return f"{digits}{' ' * (len(unit) > 1)}{unit}"

    def direction(self, sign: float) -> str:
        """Say what a shown effect of some sign means, as in "lower in patient than in control"."""
        way = "higher" if sign > 0 else "lower"
        if self._pairs:
            first, second = map(listed, self._pairs[0])
            return f"{way} in {first} than in {second}"
        if self._slopes:
            return f"{way} with more {listed(self._slopes)}"
        if self.contrast.one_sample and self.test.measure.endswith(ASYMMETRY):
            return f"{way} on the left than on the right"
        return "above zero" if sign > 0 else "below zero"

    @property
    def ends(self) -> tuple[str, str]:
        """Short labels for the low and the high end of a colour bar."""
        if not self.test.signed:
            return "", ""
        low, high = (self.direction(sign).partition(" than ")[0] for sign in (-1, 1))
        return low, high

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
        """What is higher or lower: the measure, or in an interaction, a change in it."""
        within = [f"from {listed(b)} to {listed(a)}" for a, b in self._pairs[1:]]
        within += [f"per unit of {name}" for name in self._slopes[not self._pairs :]]
        if within:
            return f"the change in {self.name} {' and '.join(within)}"
        if self.contrast.formula is None:
            return f"the contrast '{self.contrast.name}' of {self.name}"
        if self.contrast.one_sample and self.test.measure.endswith(ASYMMETRY):
            return self.name.removesuffix(" asymmetry").removesuffix(ASYMMETRY)
        return self.name

    def statement(self, effect: float, group_means: dict[str, float | None]) -> str:
        """Say what an `effect` of tests.tsv means, given the groups' means where it lies."""
        if not self.test.signed:
            return capital(self._unsigned(effect))
        effect, size = self.sign * effect, self.size(effect)
        direction = self.direction(effect)
        if self.contrast.one_sample and " on the left " in direction:
            size = f"{abs(effect):.0%}" if abs(effect) >= 0.02 else f"{abs(effect):.1%}"
        elif len(self._pairs) == 1 and not self._slopes:
            size += self._share(effect, [group_means.get(name) for name in self._pairs[0][1]])
        elif self._slopes and not self._pairs:
            direction = f"{direction.split()[0]} for each unit more of {self._slopes[0]}"
        elif self.contrast.formula is None and len(group_means) > 1:
            means = [f"{number(mean)} in {group}" for group, mean in group_means.items()]
            direction += f" ({self.name} is {listed(means)})"
        return capital(f"{self._subject} is {size} {direction}")

    def _share(self, effect: float, baselines: list[float | None]) -> str:
        known = [mean for mean in baselines if mean and mean > 0]
        if len(known) < len(baselines) or self.test.measure.endswith((ASYMMETRY, "angle")):
            return ""
        share = abs(effect) * len(known) / sum(known)
        return f" ({share:.0%})" if share >= 0.02 else f" ({share:.1%})"

    def _unsigned(self, effect: float) -> str:
        size, simple = self.size(effect), len(self.contrast.comparisons) == 1
        if simple and self._pairs:
            between = f"between {' and '.join(map(listed, self._pairs[0]))}"
        else:
            between = f"with {self._slopes[0]}" if simple else f"under '{self.title}'"
        if self.test.measure == JOINT:
            return f"{self.name} differ {between}, by {size}"
        if self.contrast.f_test:
            name = "the fibres' direction" if self.test.measure == "axis" else self.name
            return f"{name} differs {between}, with fitted values that have an SD of {size}"
        return f"the fibres' direction differs {between} by {size}" + " a unit" * bool(self._slopes)
