"""Which scans are visits of one person, to judge by their names across the whole cohort.

Some names say so outright, as ses-2 does. Others, such as P01_V2, could also be a person's own
id. Those count as visits only if they then give a cohort of people with a few scans each.
"""

import re
from collections import Counter
from typing import NamedTuple

from wmdrift.study.init import identity
from wmdrift.study.init.identity import Key

_BIOBANK = re.compile(r"(\d{7})_2\d{4}_(\d)_\d")  # the person, field, visit and repeat
_DATE = r"(19|20)\d\d[_-]?[01]\d[_-]?[0-3]\d([T_-]?\d\d[_-]?\d\d([_-]?\d\d(\.\d)?)?)?"
_LIKELY = (
    rf"{identity.VISIT}|{identity.STAGE}|before|after|base|test|screening|{_DATE}|"
    r"(v|t|scan|time|mri?|exam|m|mo|months?|y|yr|years?|w|wk|weeks?|d|days?)[_-]?\d{1,4}|"
    r"\d{1,3}[_-]?(m|mo|months?|y|yrs?|years?|w|wks?|weeks?|d|days?)"
)
_SURE_WORD, _LIKELY_WORD = (
    re.compile(rf"(?:(?P<person>.+?)[_. -])??(?P<visit>{words})", re.IGNORECASE)
    for words in (identity.VISIT, _LIKELY)
)
_WORD_FIRST = re.compile(rf"(?P<visit>{_LIKELY})[_-](?P<person>.+)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?P<person>.*[^\W\d_].*?)([_-]|(?<=\d)(?=[a-d]))(?P<visit>\d\d?|[a-d])")
_COLLECTIVE = re.compile(
    r"(site|cent(er|re)|scanner|group|gr?p?|cohort|batch|study|arm|fam(ily)?)[_-]?\d+",
    re.IGNORECASE,
)
_MOST_VISITS = 8  # if nothing but their numbers or folders tells them


class Visit(NamedTuple):
    """A scan's `person`, the name of its `session` if any, and the `tail` of its id for that."""

    person: Key
    session: str = ""
    tail: str = ""


def split(keys: list[Key], guess: bool = True) -> list[Visit]:
    """Return the person and session of each scan. Without `guess`, only sure names count."""
    sure, names = [_by_words(key, _SURE_WORD) for key in keys], Counter(key[-1:] for key in keys)
    if not guess:
        return sure
    for found in ([_by_words(key, _LIKELY_WORD) for key in keys], list(map(_by_first_word, keys))):
        if _count(found) < _count(sure) and _are_people(found, worded=True):
            return found
    for guesses in ([_by_folder(key, names) for key in keys], list(map(_by_number, keys))):
        found = [one if one.session else other for one, other in zip(sure, guesses, strict=True)]
        if _count(found) < _count(sure) and _are_people(found, worded=False):
            return found
    return sure


def names_site(folder: str) -> bool:
    """Say whether a folder's name is that of a site, as site2 is."""
    return bool(
        re.fullmatch(r"(site|cent(er|re)|scanner)([_-].+|\d+|[A-Z])", folder, re.IGNORECASE)
    )


def names_visit(folder: str) -> bool:
    """Say whether a folder's whole name is that of a visit, as baseline is."""
    named = _LIKELY_WORD.fullmatch(folder)
    return bool(named and not named["person"])


def _count(visits: list[Visit]) -> int:
    return len({one.person for one in visits})


def _are_people(visits: list[Visit], worded: bool) -> bool:
    """Tell people with several scans from groups or sites with several people."""
    scans = Counter(one.person for one in visits)
    repeated, most = [person[-1] for person, n in scans.items() if n > 1], max(scans.values())
    if any(map(_COLLECTIVE.fullmatch, repeated)):
        return False
    numbered = all(re.search(r"\d", name) for name in repeated)
    if not worded:
        return numbered and len(scans) >= max(3, most) and most <= _MOST_VISITS
    if not any(re.search(r"\d", one.session) for one in visits) or len(repeated) > most:
        return True
    # Y01 to Y20 could be the years of one person's visits, but are far more likely twenty people.
    return numbered and most <= (_MOST_VISITS if len(repeated) > 1 else 3)


def _by_words(key: Key, pattern: re.Pattern[str]) -> Visit:
    """Take out the folders that name a visit, and such words from the ends of the other names."""
    person, session, tail = list[str](), "", ""
    for name in key:
        if named := _BIOBANK.fullmatch(name):
            own, session = named[1], named[2]
        elif named := pattern.fullmatch(name):
            own, session = named["person"] or "", named["visit"]
        else:
            own = name
        if named:
            tail = name[len(own) :] if own else f"_{name}"
        numbered = [n for n, p in enumerate(person) if re.search(r"\d", p) and not names_site(p)]
        if named and numbered and re.fullmatch(_DATE, name):  # ADNI has more names around the date
            return Visit(tuple(person[: numbered[0] + 1]), session, tail)
        if own and [own] != person[-1:]:
            person.append(own)
    return Visit(tuple(person), session, tail) if person else Visit(key)


def _by_first_word(key: Key) -> Visit:
    named = _WORD_FIRST.fullmatch(key[-1]) if key else None
    if not named:
        return Visit(key)
    return Visit((*key[:-1], named["person"]), named["visit"], f"_{named['visit']}")


def _by_folder(key: Key, names: Counter[Key]) -> Visit:
    """Take a scan for its folder's, if its name repeats the folder's or is one that others have."""
    if len(key) < 2:
        return Visit(key)
    folder, name = key[-2:]
    if name.startswith(folder) and not name[len(folder) :][:1].isalnum():
        return Visit(key[:-1], name[len(folder) + 1 :], name[len(folder) :])
    return (
        Visit(key[:-1], name, f"_{name}") if names[key[-1:]] > 1 or name.isdigit() else Visit(key)
    )


def _by_number(key: Key) -> Visit:
    named = _NUMBERED.fullmatch(key[-1]) if key else None
    if not named:
        return Visit(key)
    return Visit((*key[:-1], named["person"]), named["visit"], key[-1][named.end("person") :])
