"""This module reads a column of dates as time in years."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from wmdrift.core.errors import InputError, warn

_YEAR = timedelta(days=365.25)
_CLOCK = re.compile(
    r"(?:[\s,]+|T)(\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*([AP]M)?\s*(?:Z|UTC|[-+]\d\d:?\d\d)?$",
    re.IGNORECASE,
)
_NAMED_AS_DATES = re.compile(r"(^|_)(scan|exam|mri|visit|birth|acq|study)?(date|datum|fecha|dob)")
# These formats have one meaning, whatever order of day, month and year a column uses.
_UNAMBIGUOUS_FORMATS = (
    *("%Y %m %d", "%Y %b %d", "%Y %B %d", "%Y %m", "%m %Y"),
    *("%d %b %Y", "%d %b %y", "%d %B %Y", "%d %B %y"),
    *("%b %d %Y", "%b %d %y", "%B %d %Y", "%B %d %y"),
)
_FORMATS_BY_ORDER = {
    "day first": ("%d %m %Y", "%d %m %y"),
    "month first": ("%m %d %Y", "%m %d %y"),
    "year first": ("%y %m %d",),
}


def read_dates(name: str, cells: Mapping[str, str]) -> dict[str, float] | None:
    """Return a column's dates as years since the earliest, or None if most cells hold no date.

    Exactly one reading of the order of day, month and year must fit the whole column.
    """
    texts = set(cells.values())
    is_date_column = bool(_NAMED_AS_DATES.search(name))
    candidates = {text: parts for text in texts if (parts := _split_date(text, is_date_column))}
    if 2 * len(candidates) <= len(texts):
        return None
    dates_by_order = [_parse_all(candidates, formats) for formats in _FORMATS_BY_ORDER.values()]
    best = max(dates_by_order, key=len)
    if 2 * len(best) <= len(texts):
        return None
    if unread := [who for who, text in cells.items() if text not in best]:
        raise InputError(
            f"column '{name}' holds dates, but participant '{unread[0]}' has '{cells[unread[0]]}', "
            "which is none, or has another order than the rest. Write dates as 2019-12-20, or n/a."
        )
    rivals = [dates for dates in dates_by_order if len(dates) == len(best) and dates != best]
    if rivals:
        rival = rivals[0]
        who, text = next((who, text) for who, text in cells.items() if rival[text] != best[text])
        raise InputError(
            f"column '{name}': the date '{text}' (participant '{who}') is ambiguous. It could be "
            f"{best[text]:%Y-%m-%d} or {rival[text]:%Y-%m-%d}. Write the dates in that form."
        )
    first = min(best.values())
    warn(
        f"column '{name}' holds dates, from {first:%Y-%m-%d} to {max(best.values()):%Y-%m-%d}. "
        "They are read as time in years, so its effect is the change per year."
    )
    return {who: (best[text] - first) / _YEAR for who, text in cells.items()}


def warn_if_unread(name: str) -> None:
    """Warn that a column is read as plain numbers, if its name suggests that it holds dates."""
    if _NAMED_AS_DATES.search(name):
        warn(
            f"column '{name}' is read as plain numbers, so its effect is per unit of those. If "
            "they are dates, write them as 2019-12-20."
        )


def _split_date(text: str, is_date_column: bool) -> tuple[list[str], timedelta] | None:
    """Return the ways to spell a possible date with spaces between its parts, and its time of day.

    Return None if the text cannot be a date. Digits alone must have the form 20191220, unless the
    column's name says that it holds dates.
    """
    time_of_day = timedelta()
    if time := _CLOCK.search(text):
        hour = int(time[1])
        if am_or_pm := time[3]:
            hour = hour % 12 + (12 if am_or_pm.upper() == "PM" else 0)
        text = text[: time.start()]
        time_of_day = timedelta(hours=hour, minutes=int(time[2]))
    if match := re.fullmatch(r"(\d{6,8})(\.0|T?\d{6}(\.\d+)?)?", text):
        spellings = _split_digits(match[1], is_date_column)
        return (spellings, time_of_day) if spellings else None
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|(?<=Sep)t\b", "", text))
    is_month = bool(re.fullmatch(r"(19|20)\d\d[-/]\d\d|\d\d?[-/](19|20)\d\d", text))
    if is_date_column and re.fullmatch(r"\d\d?\.(19|20)\d\d", text):
        is_month = True
    return ([" ".join(words)], time_of_day) if len(words) == 3 or is_month else None


def _split_digits(digits: str, is_date_column: bool) -> list[str]:
    """Return the ways to put spaces between the parts of a date of six to eight digits."""
    if len(digits) == 7:  # spreadsheets drop a leading zero
        digits = digits.zfill(8)
    starts_with_year = digits[:2] in ("19", "20")
    spellings = []
    if len(digits) == 8 and starts_with_year:
        spellings.append(f"{digits[:4]} {digits[4:6]} {digits[6:]}")
    if is_date_column:
        spellings.append(f"{digits[:2]} {digits[2:4]} {digits[4:]}")
    if is_date_column and len(digits) == 6 and starts_with_year:
        spellings.append(f"{digits[:4]} {digits[4:]}")
    return spellings


def _parse_all(
    candidates: Mapping[str, tuple[list[str], timedelta]], formats: tuple[str, ...]
) -> dict[str, datetime]:
    """Return the date of each text that can be read with the `formats` of one order."""
    dates = {}
    for text, (spellings, time_of_day) in candidates.items():
        if date := _parse(spellings, time_of_day, formats):
            dates[text] = date
    return dates


def _parse(
    spellings: list[str], time_of_day: timedelta, formats: tuple[str, ...]
) -> datetime | None:
    """Return the first date that a spelling gives in an unambiguous format or one of `formats`."""
    for spelling in spellings:
        for form in (*_UNAMBIGUOUS_FORMATS, *formats):
            with suppress(ValueError):
                date = datetime.strptime(spelling, form)
                if 1800 < date.year < 2100:
                    if "%y" in form and date > datetime.now():  # so the year 48 is 1948
                        date = date.replace(year=date.year - 100)
                    return date + time_of_day
    return None
