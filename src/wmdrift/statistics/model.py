"""This module builds the columns of a design matrix from the sheet."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from wmdrift.core import limits
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, abbreviated_list, suggest, warn
from wmdrift.statistics import covariates
from wmdrift.statistics.formula import Factor, Term

Sheet = Mapping[str, Mapping[str, str]]
"""The filled cells of the sheet, by participant and then by column."""

Weights = Mapping[str, Mapping[Any, float]]
"""For each factor, the weights of the values at which the model is compared."""


class Model:
    """A model holds a formula's factors, for the participants `ids` who have all their values.

    `values` holds each factor's values (K,) by name. Categories are treatment-coded, and `levels`
    lists theirs. Numbers are centred, raised to their power and then divided by their `sd`. `group`
    (K,) numbers the participants' groups.
    """

    def __init__(self, sheet: Sheet, terms: list[Term]) -> None:
        self.terms = terms
        factors = {str(factor): factor for term in terms for factor in term}
        columns = {name: read_factor(sheet, factor, terms) for name, factor in factors.items()}
        self.ids = [who for who in sheet if all(who in column for column in columns.values())]
        for name, column in columns.items():
            if lacking := [who for who in sheet if who not in column]:
                warn(f"Left out of the tests, for want of '{name}': {abbreviated_list(lacking)}.")
        if not self.ids:
            raise InputError(
                f"no participant has all of {abbreviated_list(list(columns))}. Fill them in."
            )
        self.values = {
            name: np.array([column[who] for who in self.ids]) for name, column in columns.items()
        }
        self.levels = {
            name: sorted(set(values.tolist()))
            for name, values in self.values.items()
            if values.dtype.kind == "U"
        }
        self._require_few_columns()
        self.sd = {}
        numeric = [name for name in self.values if name not in self.levels]
        for name in numeric:
            covariates.warn_of_outliers(name, self.ids, self.values[name])
            powered = (self.values[name] - self.values[name].mean()) ** factors[name].power
            self.sd[name] = powered.std() or 1.0
            self.values[name] = powered / self.sd[name]
        groups = [sheet[who].get("group", "") for who in self.ids]
        self.group = np.unique(groups, return_inverse=True)[1]

    def _require_few_columns(self) -> None:
        """Refuse a formula that has more coefficients than the limit."""
        widths = {name: len(levels) - 1 for name, levels in self.levels.items()}
        term_widths = {term: math.prod(widths.get(str(f), 1) for f in term) for term in self.terms}
        if sum(term_widths.values()) > limits.COEFFICIENTS:
            widest = ":".join(map(str, max(term_widths, key=term_widths.__getitem__)))
            raise InputError(
                f"the formula has {sum(term_widths.values()):,} coefficients, past the limit of "
                f"{limits.COEFFICIENTS:,}, and most are of '{widest}'. Use fewer terms. A column "
                "that names people or families belongs in 'person' or 'blocks'."
            )

    def columns(self, fixed: Mapping[str, Any], skip: Collection[str] = ()) -> dict[str, Array]:
        """Return the design matrix's columns (K,) by name.

        Each factor in `fixed` is set to that value for everyone. The factors in `skip` are replaced
        by ones.
        """
        values = {
            name: np.broadcast_to(fixed.get(name, observed), observed.shape)
            for name, observed in self.values.items()
        }
        coded = {name: {name: column} for name, column in values.items()}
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
        """Return the design matrix (K, P), with the factors in `skip` replaced by ones."""
        return np.column_stack(list(self.columns({}, skip).values()))

    def vector(self, weights: Weights) -> Array:
        """Return the contrast vector (P,) that compares the model's predictions by `weights`.

        The predictions are averaged over the participants' values of the other factors.
        """
        vector = np.zeros(len(self.columns({})))
        for choice in itertools.product(*(values.items() for values in weights.values())):
            fixed = {factor: value for factor, (value, _) in zip(weights, choice, strict=True)}
            row = np.mean(list(self.columns(fixed).values()), axis=1)
            vector += np.prod([weight for _, weight in choice]) * row
        return vector

    def require_full_rank(self, advice: str = "Take one of them out of the formula.") -> None:
        """Refuse a design matrix that is rank-deficient, or that leaves no degrees of freedom."""
        for name, levels in self.levels.items():
            if len(levels) < 2:
                raise InputError(
                    f"column '{name}' is '{levels[0]}' for everyone. Take it out of the formula."
                )
        columns = self.columns({})
        if len(columns) >= len(self.ids):
            raise InputError(
                f"the formula has {len(columns)} coefficients for {len(self.ids)} participants "
                f"({abbreviated_list(list(columns))}), which leaves nothing to test. Use fewer "
                "terms."
            )
        _, singular_values, directions = np.linalg.svd(self.matrix(), full_matrices=False)
        null_space = directions[singular_values < 1e-7 * singular_values[0]]
        is_collinear = np.abs(null_space).sum(axis=0) > 1e-4
        if is_collinear.any():
            names = abbreviated_list(list(itertools.compress(columns, is_collinear)))
            raise InputError(
                f"the design is rank-deficient: the columns {names} "
                f"are constant or determine one another. {advice}"
            )


def read_factor(sheet: Sheet, factor: Factor, terms: list[Term]) -> dict[str, str | float]:
    """Return a factor's values by participant, after its function but before its power.

    The column is read as categories if it is `group`, or if any of the `terms` has it in C().
    """
    filled = {who: row[factor.column] for who, row in sheet.items() if factor.column in row}
    if not filled:
        all_columns = dict.fromkeys(column for row in sheet.values() for column in row)
        raise InputError(
            f"the formula names '{factor.column}', but the sheet has no values in such a column. "
            + suggest(factor.column, all_columns)
        )
    is_categorical = any(f.categorical for term in terms for f in term if f.column == factor.column)
    values = covariates.read_column(
        factor.column, filled, is_categorical or factor.column == "group"
    )
    if (factor.power > 1 or factor.function) and isinstance(next(iter(values.values())), str):
        raise InputError(
            f"the formula has '{factor}', but '{factor.column}' does not hold numbers."
        )
    return _transformed(values, factor) if factor.function else values


def _transformed(values: Mapping[str, Any], factor: Factor) -> dict[str, str | float]:
    """Apply a factor's function to its values, and refuse a value for which it is undefined."""
    results = dict(zip(values, factor.transform(np.array(list(values.values()))), strict=True))
    if undefined := [who for who, result in results.items() if np.isnan(result)]:
        raise InputError(
            f"the formula has '{factor}', which is undefined for {values[undefined[0]]:g}, the "
            f"value of '{undefined[0]}'. Correct that cell, or use another function, such as log1p "
            "or rank."
        )
    return results
