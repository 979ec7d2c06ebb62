"""Model formulas such as `group + age + C(site) + group:age`. They are parsed, never run."""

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
    """A sheet column or a map, put through a `function` and then raised to `power`.

    A `categorical` one is read as categories even if it holds numbers.
    """

    column: str
    power: int = 1
    categorical: bool = False
    function: str = ""

    def __str__(self) -> str:
        name = f"{self.function}({self.column})" if self.function else self.column
        return name + f"^{self.power}" * (self.power > 1)

    def transform(self, values: Array) -> Array:
        """Apply the function to the scans' values (K, ...). Where it is undefined, give NaN."""
        if not self.function:
            return values
        if self.function == "rank":
            from scipy.stats import rankdata  # SciPy is slow to import

            return rankdata(values, axis=0, nan_policy="omit")
        with np.errstate(all="ignore"):
            if self.function == "scale":
                known = np.ma.masked_invalid(values)
                return np.ma.filled((known - known.mean(0)) / known.std(0, ddof=1), np.nan)
            result = getattr(np, self.function)(values)
        return np.where(np.abs(result) < 1e100, result, np.nan)


Term = tuple[Factor, ...]


def parse(formula: str) -> list[Term]:
    """Return the terms after any `~`; the intercept is always implied."""
    terms: dict[frozenset[Factor], Term] = {}
    for part in _split("+", _split("~", formula)[-1]):
        if part.strip() == "1":
            continue
        crossed = [tuple(_factor(f, formula) for f in _split(":", p)) for p in _split("*", part)]
        if sum(map(len, crossed)) > _MAX_FACTORS:
            raise InputError(
                f"formula '{formula}': a term can join {_MAX_FACTORS} columns at most."
            )
        for size in range(1, len(crossed) + 1):
            for chosen in itertools.combinations(crossed, size):
                term = tuple(dict.fromkeys(itertools.chain(*chosen)))
                terms.setdefault(frozenset(term), term)
    return list(terms.values())


def _split(symbol: str, text: str) -> list[str]:
    return re.split(re.escape(symbol) + _OUTSIDE_BACKTICKS, text)


def factor(text: str) -> Factor | None:
    """Read one factor, such as `age^2`, `C(site)` or `log(motion)`."""
    if not (match := _FACTOR.fullmatch(text)):
        return None
    name = column_key((match["category"] or match["argument"] or match["name"]).strip("`"))
    return Factor(name, int(match["power"] or 1), bool(match["category"]), match["function"] or "")


def _factor(text: str, formula: str) -> Factor:
    if not (found := factor(text)):
        raise InputError(
            f"formula '{formula}': cannot read '{text.strip()}'. Join column names with +, : or *, "
            "as in 'group + age + age^2 + C(site) + log(motion)', and put an unusual name in "
            f"`backticks`. The functions are {', '.join(FUNCTIONS)}, each of one column."
        )
    return found
