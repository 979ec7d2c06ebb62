"""The columns of a linear model, from the sheet's cells."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from wmdrift.core import limits
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, some, suggest, warn
from wmdrift.statistics import covariates
from wmdrift.statistics.formula import Factor, Term

Sheet = Mapping[str, Mapping[str, str]]
"""The filled cells of the sheet, by participant and then by column."""

Weights = Mapping[str, Mapping[Any, float]]
"""For each factor, the weights of the values at which the model is compared."""


class Model:
    """Treatment-coded categories and centred numbers, for the participants who have all of them."""

    def __init__(self, sheet: Sheet, terms: list[Term]) -> None:
        self.terms = terms
        factors = {str(factor): factor for term in terms for factor in term}
        columns = {name: read(sheet, factor, terms) for name, factor in factors.items()}
        self.ids = [who for who in sheet if all(who in column for column in columns.values())]
        for name, column in columns.items():
            if lacking := [who for who in sheet if who not in column]:
                warn(f"Left out of the tests, for want of '{name}': {some(lacking)}.")
        if not self.ids:
            raise InputError(f"no participant has all of {some(list(columns))}. Fill them in.")
        self.values = {name: np.array([c[who] for who in self.ids]) for name, c in columns.items()}
        self.levels = {
            n: sorted(set(v.tolist())) for n, v in self.values.items() if v.dtype.kind == "U"
        }
        self._require_few_columns()
        self.spread = {}
        for name in [name for name in self.values if name not in self.levels]:
            covariates.warn_of_outliers(name, self.ids, self.values[name])
            powered = (self.values[name] - self.values[name].mean()) ** factors[name].power
            self.spread[name] = powered.std() or 1.0
            self.values[name] = powered / self.spread[name]
        self.group = np.unique(
            [sheet[who].get("group", "") for who in self.ids], return_inverse=True
        )[1]

    def _require_few_columns(self) -> None:
        widths = {name: len(levels) - 1 for name, levels in self.levels.items()}
        sizes = {term: math.prod(widths.get(str(f), 1) for f in term) for term in self.terms}
        if sum(sizes.values()) > limits.COEFFICIENTS:
            widest = ":".join(map(str, max(sizes, key=sizes.__getitem__)))
            raise InputError(
                f"the formula has {sum(sizes.values()):,} coefficients, past the limit of "
                f"{limits.COEFFICIENTS:,}, and most are of '{widest}'. Use fewer terms. A column "
                "that names people or families belongs in 'person' or 'blocks'."
            )

    def columns(self, fixed: Mapping[str, Any], skip: Collection[str] = ()) -> dict[str, Array]:
        """Return the design's columns (K,) by name, with some factors set to one value for all.

        The factors in `skip` count as one.
        """
        values = {n: np.broadcast_to(fixed.get(n, v), v.shape) for n, v in self.values.items()}
        coded = {name: {name: v} for name, v in values.items()}
        for name, levels in self.levels.items():
            coded[name] = {f"{name}[{level}]": values[name] == level for level in levels[1:]}
        columns = {"intercept": np.ones(len(self.ids))}
        coded |= {name: dict.fromkeys(coded[name], columns["intercept"]) for name in skip}
        for term in self.terms:
            for parts in itertools.product(*(coded[str(factor)].items() for factor in term)):
                names, factors = zip(*parts, strict=True)
                columns[":".join(names)] = np.prod(factors, axis=0, dtype=float)
        return columns

    def matrix(self, skip: Collection[str] = ()) -> Array:
        return np.column_stack(list(self.columns({}, skip).values()))

    def vector(self, weights: Weights) -> Array:
        """Compare the model's predictions, averaged over the participants' other values."""
        vector = np.zeros(len(self.columns({})))
        for choice in itertools.product(*(values.items() for values in weights.values())):
            fixed = {factor: value for factor, (value, _) in zip(weights, choice, strict=True)}
            row = np.mean(list(self.columns(fixed).values()), axis=1)
            vector += np.prod([weight for _, weight in choice]) * row
        return vector

    def require_full_rank(self, advice: str = "Take one of them out of the formula.") -> None:
        for name, levels in self.levels.items():
            if len(levels) < 2:
                raise InputError(
                    f"column '{name}' is '{levels[0]}' for everyone. Take it out of the formula."
                )
        columns = self.columns({})
        if len(columns) >= len(self.ids):
            raise InputError(
                f"the formula has {len(columns)} coefficients for {len(self.ids)} participants "
                f"({some(list(columns))}), which leaves nothing to test. Use fewer terms."
            )
        _, sizes, directions = np.linalg.svd(self.matrix(), full_matrices=False)
        tangled = np.abs(directions[sizes < 1e-7 * sizes[0]]).sum(axis=0) > 1e-4
        if tangled.any():
            names = some(list(itertools.compress(columns, tangled)))
            raise InputError(
                f"the design is rank-deficient: the columns {names} "
                f"are constant or determine one another. {advice}"
            )


def read(sheet: Sheet, factor: Factor, terms: list[Term]) -> dict[str, str | float]:
    filled = {who: row[factor.column] for who, row in sheet.items() if factor.column in row}
    if not filled:
        known = dict.fromkeys(column for row in sheet.values() for column in row)
        raise InputError(
            f"the formula names '{factor.column}', but the sheet has no values in such a column. "
            + suggest(factor.column, known)
        )
    forced = any(f.categorical for term in terms for f in term if f.column == factor.column)
    values = covariates.read_column(factor.column, filled, forced or factor.column == "group")
    if (factor.power > 1 or factor.function) and isinstance(next(iter(values.values())), str):
        raise InputError(
            f"the formula has '{factor}', but '{factor.column}' does not hold numbers."
        )
    return _transformed(values, factor) if factor.function else values


def _transformed(values: Mapping[str, Any], factor: Factor) -> dict[str, str | float]:
    results = dict(zip(values, factor.transform(np.array(list(values.values()))), strict=True))
    if odd := [who for who, result in results.items() if np.isnan(result)]:
        raise InputError(
            f"the formula has '{factor}', which is undefined for {values[odd[0]]:g}, the value of "
            f"'{odd[0]}'. Correct that cell, or use another function, such as log1p or rank."
        )
    return results
