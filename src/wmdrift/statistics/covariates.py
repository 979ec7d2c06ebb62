"""Deciding whether a sheet column holds numbers, dates or categories."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, some, warn
from wmdrift.io import missing
from wmdrift.statistics.dates import read_dates, warn_if_unread

_CLOSED = ("sex", "gender")  # columns in which NA cannot be a category
_NAME = (
    r"(?!lesion|tumou?r|injury|onset)([a-z]+_|scan|mri?)?({})"
    r"_?(id|idx|no|nr|num|number|code|name|type|model)?"
)
_SITE = re.compile(
    _NAME.format("site|cent(er|re)|hospital|clinic|institution|scanner|vendor|manufacturer|batch")
)
_CATEGORY = re.compile(
    _NAME.format(
        "location|coil|protocol|sequence|cohort|dataset|study|arm|family|race|ethnicity|diagnosis|"
        "dx|subtype|genotype|sex|gender"
    )
)
_FAR = 1.5  # times the range of a covariate's other values
_CODE = re.compile(r"-1|-9|-?(99+|888+)")  # what SPSS users put for a missing number
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<gap>[,. '’])\d{3}(?:(?P=gap)\d{3})*(?P<rest>[.,]\d+)?")


def read_column(name: str, cells: Mapping[str, str], categorical: bool) -> dict[str, str | float]:
    """Turn the filled cells of a column, by participant, into all numbers or all text.

    Dates become years since the earliest.
    """
    given = {who: text for who, text in cells.items() if not missing.possibly(text)}
    if not categorical and (years := read_dates(name, given)):
        return dict(years)
    numbers = {who: number(text) for who, text in given.items()}
    odd = [who for who, x in numbers.items() if x is None]
    numberlike = sum(bool(re.match(r"[-+<>~$€£]?\s*\d", text)) for text in given.values())
    if categorical or (odd and 2 * numberlike < len(given)) or not given:
        return dict(categories(name, given if name in _CLOSED and given else cells))
    if odd:
        raise InputError(
            f"column '{name}' holds numbers, but participant '{odd[0]}' has '{given[odd[0]]}'. "
            f"Write a plain number or n/a there, or put C({name}) in the formula for categories."
        )
    _require_clear_marks(name, given)
    found = {who: x for who, x in numbers.items() if x is not None}
    _warn_of_codes(name, found)
    warn_if_unread(name)
    _warn_of_numbered_categories(name, set(found.values()))
    return dict(found)


def read_numbers(name: str, cells: Mapping[str, str]) -> dict[str, float]:
    """Read a column that must hold plain numbers, and neither dates nor categories."""
    values = {who: x for who, x in read_column(name, cells, False).items() if isinstance(x, float)}
    if not values or any(number(cells[who]) != x for who, x in values.items()):
        raise InputError(f"column '{name}' does not hold numbers. List the values that you want.")
    return values


def categories(name: str, cells: Mapping[str, str]) -> Mapping[str, str]:
    """Refuse categories that differ only by case or spacing, and warn of any such as NA."""
    spellings: dict[str, str] = {}
    for who, text in cells.items():
        first = spellings.setdefault("".join(text.casefold().replace("−", "-").split()), text)
        if first != text:
            raise InputError(
                f"column '{name}' has both '{first}' and '{text}' (participant '{who}'), which "
                "differ only by letter case, spaces or the kind of dash. Spell them alike, or name "
                "them apart."
            )
    levels = set(cells.values())
    if twice := sorted(level for level in levels if f"{level}.0" in levels):
        warn(f"column '{name}': '{twice[0]}' and '{twice[0]}.0' are taken to be two categories.")
    for level in sorted(levels - {"-"} if "+" in levels else levels):
        if missing.possibly(level) or level in ("-9", "-99", "-999", "999"):
            ids = some([who for who, text in cells.items() if text == level])
            warn(
                f"column '{name}': '{level}' is taken to be a category, of {ids}. If it stands for "
                "a missing value, write n/a there."
            )
    return cells


def _warn_of_codes(name: str, numbers: Mapping[str, float]) -> None:
    """Point out numbers such as -999 that lie far from all the others."""
    coded = {who: x for who, x in numbers.items() if _CODE.fullmatch(f"{x:g}")}
    others = [x for who, x in numbers.items() if who not in coded]
    low, high = min(others, default=0), max(others, default=0)
    far = [who for who, x in coded.items() if not 2 * low - high <= x <= 2 * high - low]
    if far and high > low:
        warn(
            f"column '{name}': {coded[far[0]]:g} is taken to be a number, for {some(far)}, though "
            f"the others run from {low:g} to {high:g}. If it is a missing value, write n/a there."
        )


def warn_of_outliers(name: str, ids: Sequence[str], values: Array) -> None:
    """Point out one or two values (K,) that lie farther from the rest than those are wide."""
    distinct = np.unique(values)
    for low, high in ((0, 1), (1, 0), (0, 2), (2, 0), (1, 1)) if len(distinct) >= 6 else ():
        least, most = distinct[low], distinct[-1 - high]
        far = np.flatnonzero(np.maximum(least - values, values - most) > _FAR * (most - least))
        far = far[
            [not _CODE.fullmatch(f"{x:g}") for x in values[far]]
        ]  # those have their own warning
        if low + high <= len(far) <= len(values) / 4:
            named = some([ids[k] for k in far.tolist()])
            warn(
                f"'{name}' is {values[far[0]]:g} for {named}, though the others run from "
                f"{least:g} to {most:g}, so they alone would decide its slope. "
                "Correct the cell, or if it is right, use log() or rank() in the formula."
            )
            return


def names_site(column: str) -> bool:
    """Say whether a column's name is a usual one for the site or the scanner."""
    return bool(_SITE.fullmatch(column))


def _warn_of_numbered_categories(name: str, values: set[float]) -> None:
    """Point out sites and the like that have numbers for names. With two, a slope is the same."""
    is_category = names_site(name) or _CATEGORY.fullmatch(name)
    if is_category and len(values) > 2 and all(x.is_integer() for x in values):
        warn(
            f"column '{name}' holds the numbers {some([f'{x:g}' for x in sorted(values)], 5)}, so "
            f"the model fits one slope to it. If they are names, write C({name}) in the formula."
        )


def number(text: str) -> float | None:
    text = text.replace("−", "-").replace("\u00a0", " ").replace("\u202f", " ")
    grouped = _GROUPED.fullmatch(text)
    if grouped and not _PLAIN.fullmatch(text):
        text = text.replace(grouped["gap"], "")
    value = float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None
    return value if value is not None and abs(value) < 1e100 else None


def _require_clear_marks(name: str, given: Mapping[str, str]) -> None:
    """Refuse 1,234 unless another cell shows that the comma is a decimal mark; likewise 1.234."""
    for mark, other in (",.", ".,"):
        marked = {who: text for who, text in given.items() if mark in text}
        doubtful = [w for w, t in marked.items() if _GROUPED.fullmatch(t) and _PLAIN.fullmatch(t)]
        proven = any(_PLAIN.fullmatch(t) and not _GROUPED.fullmatch(t) for t in marked.values())
        contested = mark == "," or any(other in t or t.count(mark) > 1 for t in given.values())
        if doubtful and contested and not proven:
            raise InputError(
                f"column '{name}': in '{given[doubtful[0]]}' (participant '{doubtful[0]}'), the "
                f"'{mark}' could mark decimals or thousands. Save the column with decimal points "
                "and no thousands separators."
            )
