"""Provide Okabe and Ito's colours, which stay distinct under common kinds of colour blindness."""

from collections.abc import Iterable

COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00", "#F0E442", "#777777")


def colour(number: int) -> str:
    """Return the colour with this number. After the last, the colours repeat."""
    return COLOURS[number % len(COLOURS)]


class Palette:
    """A palette gives each of a study's `groups` the same colour in every figure."""

    def __init__(self, groups: Iterable[str]) -> None:
        self._groups = sorted(set(groups))

    def numbers(self, names: Iterable[str]) -> list[int]:
        """Return each name's number for `colour`. Names that are not groups follow the groups."""
        names = list(names)
        ordered = list(dict.fromkeys([*self._groups, *names]))
        return [ordered.index(name) for name in names]

    def of(self, names: Iterable[str]) -> list[str]:
        """Return the colour of each name."""
        return list(map(colour, self.numbers(names)))
