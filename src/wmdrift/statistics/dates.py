"""Reading a column of dates as time."""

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
# The formats that have one meaning, and those that depend on the order of a date's parts.
_PLAIN: tuple[str, ...] = ("%Y %m %d", "%Y %b %d", "%Y %B %d", "%Y %m", "%m %Y")
_PLAIN += tuple(
    f"{way} {year}" for way in ("%d %b", "%d %B", "%b %d", "%B %d") for year in ("%Y", "%y")
)
_ORDERS = {
    "day first": ("%d %m %Y", "%d %m %y"),
    "month first": ("%m %d %Y", "%m %d %y"),
    "year first": ("%y %m %d",),
}


def read_dates(name: str, cells: Mapping[str, str]) -> dict[str, float] | None:
    """Return a column's dates as years since the earliest, or None if it holds no dates.

    One order of day, month and year must serve the whole column, and no other may.
    """
    texts, named = set(cells.values()), bool(_NAMED_AS_DATES.search(name))
    parts = {text: own for text in texts if (own := _parts(text, named))}
    if 2 * len(parts) <= len(texts):
        return None
    readings = {
        order: {text: date for text, own in parts.items() if (date := _date(*own, formats))}
        for order, formats in _ORDERS.items()
    }
    best = max(readings.values(), key=len)
    if 2 * len(best) <= len(texts):
        return None
    if odd := [who for who, text in cells.items() if text not in best]:
        raise InputError(
            f"column '{name}' holds dates, but participant '{odd[0]}' has '{cells[odd[0]]}', which "
            "is none, or has another order than the rest. Write dates as 2019-12-20, or n/a."
        )
    for other in (one for one in readings.values() if len(one) == len(best) and one != best):
        who, text = next((who, text) for who, text in cells.items() if other[text] != best[text])
        raise InputError(
            f"column '{name}': the date '{text}' (participant '{who}') is ambiguous. It could be "
            f"{best[text]:%Y-%m-%d} or {other[text]:%Y-%m-%d}. Write the dates in that form."
        )
    first = min(best.values())
    warn(
        f"column '{name}' holds dates, from {first:%Y-%m-%d} to {max(best.values()):%Y-%m-%d}. "
        "They are read as time in years, so its effect is the change per year."
    )
    return {who: (best[text] - first) / _YEAR for who, text in cells.items()}


def warn_if_unread(name: str) -> None:
    """Point out a column of plain numbers that is named as one of dates."""
    if _NAMED_AS_DATES.search(name):
        warn(
            f"column '{name}' is read as plain numbers, so its effect is per unit of those. If "
            "they are dates, write them as 2019-12-20."
        )


def _parts(text: str, named: bool) -> tuple[list[str], timedelta] | None:
    """Split what could be a date into ways to write its parts with spaces, and the time of day.

    Digits alone must read as 20191220, unless the column is `named` as one of dates.
    """
    clock = timedelta()
    if time := _CLOCK.search(text):
        hour = int(time[1]) % 12 + 12 * (time[3].upper() == "PM") if time[3] else int(time[1])
        text, clock = text[: time.start()], timedelta(hours=hour, minutes=int(time[2]))
    if digits := re.fullmatch(r"(\d{6,8})(\.0|T?\d{6}(\.\d+)?)?", text):
        d = digits[1].zfill(8) if len(digits[1]) == 7 else digits[1]  # spreadsheets drop a zero
        ways = [f"{d[:4]} {d[4:6]} {d[6:]}"] if len(d) == 8 and d[:2] in ("19", "20") else []
        ways += [f"{d[:2]} {d[2:4]} {d[4:]}"] if named else []
        ways += [f"{d[:4]} {d[4:]}"] if named and len(d) == 6 and d[:2] in ("19", "20") else []
        return (ways, clock) if ways else None
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|(?<=Sep)t\b", "", text))
    is_month = re.fullmatch(r"(19|20)\d\d[-/]\d\d|\d\d?[-/](19|20)\d\d", text)
    is_month = is_month or (re.fullmatch(r"\d\d?\.(19|20)\d\d", text) if named else None)
    return ([" ".join(words)], clock) if len(words) == 3 or is_month else None


def _date(ways: list[str], clock: timedelta, formats: tuple[str, ...]) -> datetime | None:
    for way in ways:
        for form in (*_PLAIN, *formats):
            with suppress(ValueError):
                if 1800 < (date := datetime.strptime(way, form)).year < 2100:
                    is_past = "%y" in form and date > datetime.now()  # so 48 is 1948
                    return date.replace(year=date.year - 100 if is_past else date.year) + clock
    return None
