"""This module chooses how to plot the scans of a test, so that the tested effect can be seen."""

from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.formula import Factor
from wmdrift.statistics.model import Sheet, read_factor


class Arrangement(NamedTuple):
    """An arrangement places each scan in a plot.

    `x` (K,) holds the scans' values of `column`, which go along the horizontal axis. `hue` (K,)
    holds the categories that colour the scans, and `person` (K,) numbers their people.
    """

    column: str
    x: Array
    hue: Array
    person: Array

    @classmethod
    def of(cls, contrast: Contrast, sheet: Sheet) -> "Arrangement":
        """Arrange a contrast's scans by a column that changes within a person, or by a tested one.

        Among the tested columns, numbers are preferred to categories. A contrast that tests no
        column of the sheet is arranged by its regressor if that has many values, or else by group.
        """
        person = contrast.repeats.person if contrast.repeats else np.arange(len(contrast.ids))
        first_scan = np.unique(person, return_index=True)[1][person]
        group = np.array([sheet[who].get("group", "") for who in contrast.ids])
        if not contrast.factors:
            regressor = (contrast.design_matrix @ contrast.weights[0]).round(9)
            is_slope = len(set(regressor)) > max(len(set(group)), 3)
            if is_slope:
                return cls(contrast.name, regressor, group, person)
            return cls("group", group, group, person)

        def read_values(column: str) -> Array:
            factor = Factor(column, categorical=contrast.categorical[column])
            by_participant = read_factor(sheet, factor, [(factor,)])
            return np.array([by_participant.get(who, "") for who in contrast.ids])

        columns = dict.fromkeys([*contrast.factors, *contrast.categorical])
        values = {name: read_values(name) for name in columns}
        is_text = {name: x.dtype.kind == "U" for name, x in values.items()}
        tested = sorted(contrast.factors, key=lambda name: is_text[name])
        within_person = [name for name, x in values.items() if np.any(x != x[first_scan])]
        # Colour can show a tested category, but not a tested number.
        candidates = [name for name in within_person if name in tested or is_text[tested[0]]]
        column = candidates[0] if candidates else tested[0]
        hues = (values[name] for name in contrast.factors if name != column and is_text[name])
        return cls(column, values[column], next(hues, group), person)
