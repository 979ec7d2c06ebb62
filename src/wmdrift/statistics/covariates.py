"""Deciding whether a sheet column holds numbers or categories."""

import re
from collections.abc import Mapping

from wmdrift.errors import InputError

_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "?"}  # among numbers only
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<gap>[,. '’])\d{3}(?:(?P=gap)\d{3})*(?P<rest>[.,]\d+)?")


def read_column(name: str, cells: Mapping[str, str], categorical: bool) -> dict[str, str | float]:
    """Turn the filled cells of a column, by participant, into all numbers or all text."""
    given = {who: text for who, text in cells.items() if text.casefold() not in _MISSING}
    numbers = {who: _number(text) for who, text in given.items()}
    odd = [who for who, number in numbers.items() if number is None]
    numberlike = sum(bool(re.match(r"[-+<>~$€£]?\s*\d", text)) for text in given.values())
    if categorical or (odd and 2 * numberlike < len(given)) or not given:
        require_one_spelling(name, cells)
        return dict(cells)
    if odd:
        raise InputError(
            f"column '{name}' holds numbers, but participant '{odd[0]}' has '{given[odd[0]]}'. "
            f"Write a plain number or n/a there, or put C({name}) in the formula for categories."
        )
    _require_clear_marks(name, given)
    return {who: number for who, number in numbers.items() if number is not None}


def require_one_spelling(name: str, cells: Mapping[str, str]) -> None:
    """Refuse categories that differ only by letter case or spacing."""
    spellings: dict[str, str] = {}
    for who, text in cells.items():
        first = spellings.setdefault("".join(text.casefold().split()), text)
        if first != text:
            raise InputError(
                f"column '{name}' has both '{first}' and '{text}' (participant '{who}'), which "
                "differ only by letter case or spaces. Spell them alike, or name them apart."
            )


def _number(text: str) -> float | None:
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
