"""This module parses formulas such as `group + age + C(site) + group:age`. None is run as code."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.names import column_key

FUNCTIONS = ("log", "log2", "log10", "log1p", "sqrt", "exp", "abs", "rank", "scale")
_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_FACTOR = re.compile(
    rf"\s*(?:C\(\s*(?P<category>{_NAME})\s*\)|"
    rf"(?:(?P<function>{'|'.join(FUNCTIONS)})\s*\(\s*(?P<argument>{_NAME})\s*\)|(?P<name>{_NAME}))"
    r"(?:\s*\^\s*(?P<power>[2-4]))?)\s*"
)
_OUTSIDE_BACKTICKS = r"(?=(?:[^`]*`[^`]*`)*[^`]*$)"
_MAX_FACTORS = 4


@dataclass(frozen=True)
class Factor:
    """A factor is a sheet column or a map, put through a `function` and then raised to `power`.

    A `categorical` factor is read as categories even if it holds numbers.
    """

    column: str
    power: int = 1
    categorical: bool = False
    function: str = ""

    def __str__(self) -> str:
        name = f"{self.function}({self.column})" if self.function else self.column
        return f"{name}^{self.power}" if self.power > 1 else name

    def transform(self, values: Array) -> Array:
        """Return the function of the scans' values (K, ...), or NaN where it is undefined."""
        if not self.function:
            return values
        if self.function == "rank":
            from scipy.stats import rankdata  # SciPy is slow to import

            return rankdata(values, axis=0, nan_policy="omit")
        with np.errstate(all="ignore"):
            if self.function == "scale":
                finite = np.ma.masked_invalid(values)
                return np.ma.filled((finite - finite.mean(0)) / finite.std(0, ddof=1), np.nan)
            result = getattr(np, self.function)(values)
        return np.where(np.abs(result) < 1e100, result, np.nan)


Term = tuple[Factor, ...]


def parse(formula: str) -> list[Term]:
    """Return the distinct terms of a formula, after any `~`. The intercept is always implied."""
    terms: dict[frozenset[Factor], Term] = {}
    for part in _split("+", _split("~", formula)[-1]):
        if part.strip() == "1":
            continue
        # `a * b` stands for a, b and a:b.
        crossed = [_parse_term(text, formula) for text in _split("*", part)]
        if sum(map(len, crossed)) > _MAX_FACTORS:
            raise InputError(
                f"formula '{formula}': a term can join {_MAX_FACTORS} columns at most."
            )
        for size in range(1, len(crossed) + 1):
            for chosen in itertools.combinations(crossed, size):
                term = tuple(dict.fromkeys(itertools.chain(*chosen)))
                terms.setdefault(frozenset(term), term)
    return list(terms.values())


def _parse_term(text: str, formula: str) -> Term:
    """Return the factors of a term such as `group:age`, which is part of `formula`."""
    return tuple(_require_factor(name, formula) for name in _split(":", text))


def _split(symbol: str, text: str) -> list[str]:
    """Split a text at each `symbol` that lies outside backticks."""
    return re.split(re.escape(symbol) + _OUTSIDE_BACKTICKS, text)


def factor(text: str) -> Factor | None:
    """Parse one factor, such as `age^2`, `C(site)` or `log(motion)`. Return None for other text."""
    if not (match := _FACTOR.fullmatch(text)):
        return None
    name = column_key((match["category"] or match["argument"] or match["name"]).strip("`"))
    return Factor(name, int(match["power"] or 1), bool(match["category"]), match["function"] or "")


def _require_factor(text: str, formula: str) -> Factor:
    """Parse one factor of a `formula`, and refuse text that is not a factor."""
    if not (parsed := factor(text)):
        raise InputError(
            f"formula '{formula}': cannot read '{text.strip()}'. Join column names with +, : or *, "
            "as in 'group + age + age^2 + C(site) + log(motion)', and put an unusual name in "
            f"`backticks`. The functions are {', '.join(FUNCTIONS)}, each of one column."
        )
    return parsed
