"""This module reads a column of the sheet as numbers, dates or categories."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, abbreviated_list, warn
from wmdrift.io import missing
from wmdrift.statistics.dates import read_dates, warn_if_unread

_FIXED_CATEGORIES = ("sex", "gender")  # columns in which NA cannot be a category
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
_OUTLIER_DISTANCE = 1.5  # times the range of a covariate's other values
_OUTLIER_COUNTS = ((0, 1), (1, 0), (0, 2), (2, 0), (1, 1))  # at the low end and at the high end
_MIN_DISTINCT = 6  # values that a covariate needs for any of them to be called an outlier
_MISSING_CODE = re.compile(r"-1|-9|-?(99+|888+)")  # what SPSS users put for a missing number
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<gap>[,. '’])\d{3}(?:(?P=gap)\d{3})*(?P<rest>[.,]\d+)?")


def read_column(name: str, cells: Mapping[str, str], categorical: bool) -> dict[str, str | float]:
    """Return the values of a column's `cells` by participant, as all numbers or all text.

    Dates become years since the earliest. Cells that may mean a missing value, such as NA, are
    dropped from numbers, but are usually kept as a category, with a warning.
    """
    filled = {who: text for who, text in cells.items() if not missing.is_missing_value(text)}
    if not categorical and (years := read_dates(name, filled)):
        return dict(years)
    numbers = {who: number(text) for who, text in filled.items()}
    not_numbers = [who for who, x in numbers.items() if x is None]
    numberlike = sum(bool(re.match(r"[-+<>~$€£]?\s*\d", text)) for text in filled.values())
    is_mostly_text = bool(not_numbers) and 2 * numberlike < len(filled)
    if categorical or is_mostly_text or not filled:
        return dict(
            check_categories(name, filled if name in _FIXED_CATEGORIES and filled else cells)
        )
    if not_numbers:
        raise InputError(
            f"column '{name}' holds numbers, but participant '{not_numbers[0]}' has "
            f"'{filled[not_numbers[0]]}'. Write a plain number or n/a there, or put C({name}) in "
            "the formula for categories."
        )
    _require_clear_marks(name, filled)
    values = {who: x for who, x in numbers.items() if x is not None}
    _warn_of_missing_codes(name, values)
    warn_if_unread(name)
    _warn_of_numbered_categories(name, set(values.values()))
    return dict(values)


def read_numbers(name: str, cells: Mapping[str, str]) -> dict[str, float]:
    """Read a column that must hold plain numbers, and neither dates nor categories."""
    values = {who: x for who, x in read_column(name, cells, False).items() if isinstance(x, float)}
    if not values or any(number(cells[who]) != x for who, x in values.items()):
        raise InputError(f"column '{name}' does not hold numbers. List the values that you want.")
    return values


def check_categories(name: str, cells: Mapping[str, str]) -> Mapping[str, str]:
    """Check a column of categories, and return its cells unchanged.

    Categories that differ only by case, spacing or the kind of dash are refused. Those that look
    like a missing value, such as NA, get a warning.
    """
    spellings: dict[str, str] = {}
    for who, text in cells.items():
        normalised = "".join(text.casefold().replace("−", "-").split())
        first_spelling = spellings.setdefault(normalised, text)
        if first_spelling != text:
            raise InputError(
                f"column '{name}' has both '{first_spelling}' and '{text}' (participant '{who}'), "
                "which differ only by letter case, spaces or the kind of dash. Spell them alike, "
                "or name them apart."
            )
    levels = set(cells.values())
    if duplicated := sorted(level for level in levels if f"{level}.0" in levels):
        warn(
            f"column '{name}': '{duplicated[0]}' and '{duplicated[0]}.0' are taken to be two "
            "categories."
        )
    if "+" in levels:  # then a dash means negative, and not missing
        levels = levels - {"-"}
    for level in sorted(levels):
        if missing.is_missing_value(level) or level in ("-9", "-99", "-999", "999"):
            ids = abbreviated_list([who for who, text in cells.items() if text == level])
            warn(
                f"column '{name}': '{level}' is taken to be a category, of {ids}. If it stands for "
                "a missing value, write n/a there."
            )
    return cells


def _warn_of_missing_codes(name: str, numbers: Mapping[str, float]) -> None:
    """Warn of numbers such as -999 that look like missing values, and lie far from the rest."""
    coded = {who: x for who, x in numbers.items() if _MISSING_CODE.fullmatch(f"{x:g}")}
    uncoded = [x for who, x in numbers.items() if who not in coded]
    low = min(uncoded, default=0)
    high = max(uncoded, default=0)
    far = [who for who, x in coded.items() if not 2 * low - high <= x <= 2 * high - low]
    if far and high > low:
        warn(
            f"column '{name}': {coded[far[0]]:g} is taken to be a number, for "
            f"{abbreviated_list(far)}, though the others run from {low:g} to {high:g}. If it is a "
            "missing value, write n/a there."
        )


def warn_of_outliers(name: str, ids: Sequence[str], values: Array) -> None:
    """Warn of one or two extreme values (K,), which lie over 1.5 times the rest's range from it."""
    distinct = np.unique(values)
    if len(distinct) < _MIN_DISTINCT:
        return
    for low, high in _OUTLIER_COUNTS:
        least = distinct[low]
        most = distinct[-1 - high]
        distance = np.maximum(least - values, values - most)
        far = np.flatnonzero(distance > _OUTLIER_DISTANCE * (most - least))
        # Codes for a missing value have their own warning.
        far = far[[not _MISSING_CODE.fullmatch(f"{x:g}") for x in values[far]]]
        if low + high <= len(far) <= len(values) / 4:
            outliers = abbreviated_list([ids[k] for k in far.tolist()])
            warn(
                f"'{name}' is {values[far[0]]:g} for {outliers}, though the others run from "
                f"{least:g} to {most:g}, so they alone would decide its slope. "
                "Correct the cell, or if it is right, use log() or rank() in the formula."
            )
            return


def is_site_column(column: str) -> bool:
    """Return whether a column's name is a usual one for the site or the scanner."""
    return bool(_SITE.fullmatch(column))


def _warn_of_numbered_categories(name: str, values: set[float]) -> None:
    """Warn if a column that is named like a category, such as the site, holds whole numbers.

    With only two values no warning is needed, since a slope then gives the same model.
    """
    is_category = is_site_column(name) or _CATEGORY.fullmatch(name)
    if is_category and len(values) > 2 and all(x.is_integer() for x in values):
        warn(
            f"column '{name}' holds the numbers "
            f"{abbreviated_list([f'{x:g}' for x in sorted(values)], 5)}, so the model fits one "
            f"slope to it. If they are names, write C({name}) in the formula."
        )


def number(text: str) -> float | None:
    """Return the number that a cell holds, or None. Decimal commas and thousands marks are read."""
    text = text.replace("−", "-").replace("\u00a0", " ").replace("\u202f", " ")
    grouped = _GROUPED.fullmatch(text)
    if grouped and not _PLAIN.fullmatch(text):
        text = text.replace(grouped["gap"], "")
    value = float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None
    return value if value is not None and abs(value) < 1e100 else None


def _require_clear_marks(name: str, cells: Mapping[str, str]) -> None:
    """Refuse a number such as 1,234, unless another cell shows that the comma is a decimal mark.

    The same goes for 1.234, but only if the column suggests that a point may mark thousands.
    """
    for mark, other_mark in ((",", "."), (".", ",")):
        marked = {who: text for who, text in cells.items() if mark in text}
        decimals = {who: text for who, text in marked.items() if _PLAIN.fullmatch(text)}
        doubtful = [who for who, text in decimals.items() if _GROUPED.fullmatch(text)]
        is_proven_decimal = len(doubtful) < len(decimals)
        may_mark_thousands = mark == "," or any(
            other_mark in text or text.count(mark) > 1 for text in cells.values()
        )
        if doubtful and may_mark_thousands and not is_proven_decimal:
            raise InputError(
                f"column '{name}': in '{cells[doubtful[0]]}' (participant '{doubtful[0]}'), the "
                f"'{mark}' could mark decimals or thousands. Save the column with decimal points "
                "and no thousands separators."
            )
