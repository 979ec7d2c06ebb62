"""How to set out the scans of a test in a plot, so that what it tests can be seen."""

from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.formula import Factor
from wmdrift.statistics.model import Sheet, read


class Arrangement(NamedTuple):
    """The scans' values `x` of the `column` that they are set out by, the `hue` that marks them,
    and their `person`, each (K,)."""

    column: str
    x: Array
    hue: Array
    person: Array

    @classmethod
    def of(cls, contrast: Contrast, sheet: Sheet) -> "Arrangement":
        """Go by what changes within a person, or else by what is tested, numbers first."""
        person = contrast.repeats.person if contrast.repeats else np.arange(len(contrast.ids))
        first = np.unique(person, return_index=True)[1][person]
        group = np.array([sheet[who].get("group", "") for who in contrast.ids])
        if not contrast.factors:
            regressor = (contrast.design_matrix @ contrast.weights[0]).round(9)
            is_slope = len(set(regressor)) > max(len(set(group)), 3)
            column, x = (contrast.name, regressor) if is_slope else ("group", group)
            return cls(column, x, group, person)

        def values(column: str) -> Array:
            factor = Factor(column, categorical=contrast.categorical[column])
            known = read(sheet, factor, [(factor,)])
            return np.array([known.get(who, "") for who in contrast.ids])

        own = {c: values(c) for c in dict.fromkeys([*contrast.factors, *contrast.categorical])}
        tested = sorted(contrast.factors, key=lambda c: own[c].dtype.kind == "U")
        moving = [column for column, x in own.items() if np.any(x != x[first])]
        # Colour can show a tested category, but not a tested number.
        shown = [c for c in moving if c in tested or own[tested[0]].dtype.kind == "U"]
        column = [*shown, *tested][0]
        others = (own[c] for c in contrast.factors if c != column and own[c].dtype.kind == "U")
        return cls(column, own[column], next(others, group), person)
