"""Colours that stay apart under the common kinds of colour blindness (Okabe and Ito's)."""

from collections.abc import Iterable

COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00", "#F0E442", "#777777")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


class Palette:
    """Gives each of a study's `groups` one colour in every figure, whichever others are there."""

    def __init__(self, groups: Iterable[str]) -> None:
        self._groups = sorted(set(groups))

    def numbers(self, names: Iterable[str]) -> list[int]:
        """Number names for `colour`. Those that are no group come after the groups."""
        known = list(dict.fromkeys([*self._groups, *(names := list(names))]))
        return [known.index(name) for name in names]

    def of(self, names: Iterable[str]) -> list[str]:
        return list(map(colour, self.numbers(names)))
