"""Infer which scans are visits of one person, from their names across the whole cohort.

Some names say so outright, as ses-2 does. Others, such as P01_V2, could also be a person's own id.
Those count as visits only if they then give a cohort of people with a few scans each.
"""

import re
from collections import Counter
from typing import NamedTuple

from wmdrift.study.init import identity
from wmdrift.study.init.identity import Key

_BIOBANK = re.compile(r"(\d{7})_2\d{4}_(\d)_\d")  # the person, field, visit and repeat
_DATE = r"(19|20)\d\d[_-]?[01]\d[_-]?[0-3]\d([T_-]?\d\d[_-]?\d\d([_-]?\d\d(\.\d)?)?)?"
_LIKELY_VISIT = (
    rf"{identity.VISIT}|{identity.STAGE}|before|after|base|test|screening|{_DATE}|"
    r"(v|t|scan|time|mri?|exam|m|mo|months?|y|yr|years?|w|wk|weeks?|d|days?)[_-]?\d{1,4}|"
    r"\d{1,3}[_-]?(m|mo|months?|y|yrs?|years?|w|wks?|weeks?|d|days?)"
)
_SURE_WORD, _LIKELY_WORD = (
    re.compile(rf"(?:(?P<person>.+?)[_. -])??(?P<visit>{words})", re.IGNORECASE)
    for words in (identity.VISIT, _LIKELY_VISIT)
)
_WORD_FIRST = re.compile(rf"(?P<visit>{_LIKELY_VISIT})[_-](?P<person>.+)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?P<person>.*[^\W\d_].*?)([_-]|(?<=\d)(?=[a-d]))(?P<visit>\d\d?|[a-d])")
_SITE_OR_GROUP = re.compile(
    r"(site|cent(er|re)|scanner|group|gr?p?|cohort|batch|study|arm|fam(ily)?)[_-]?\d+",
    re.IGNORECASE,
)
_MOST_VISITS = 8  # of one person, if only numbers or folders suggest that they are visits


class Visit(NamedTuple):
    """A visit is a scan's `person`, its `session` if any, and the `id_suffix` for that session."""

    person: Key
    session: str = ""
    id_suffix: str = ""


def split(keys: list[Key], guess: bool = True) -> list[Visit]:
    """Return the person and session of each scan. Without `guess`, only sure names count.

    Guesses go by likely words at the end of a name, then at its start, then by folders, and then by
    numbers. The first that gives fewer people, and plausible ones, is taken.
    """
    sure = [_by_words(key, _SURE_WORD) for key in keys]
    if not guess:
        return sure
    by_last_word = [_by_words(key, _LIKELY_WORD) for key in keys]
    by_first_word = [_by_first_word(key) for key in keys]
    for visits in (by_last_word, by_first_word):
        if _count_people(visits) < _count_people(sure) and _are_plausible_people(
            visits, by_words=True
        ):
            return visits
    name_counts = Counter(key[-1:] for key in keys)
    by_folder = [_by_folder(key, name_counts) for key in keys]
    by_number = [_by_number(key) for key in keys]
    for guesses in (by_folder, by_number):
        visits = [
            visit if visit.session else guessed
            for visit, guessed in zip(sure, guesses, strict=True)
        ]
        if _count_people(visits) < _count_people(sure) and _are_plausible_people(
            visits, by_words=False
        ):
            return visits
    return sure


def names_site(folder: str) -> bool:
    """Say whether a folder's name is that of a site, as site2 is."""
    return bool(
        re.fullmatch(r"(site|cent(er|re)|scanner)([_-].+|\d+|[A-Z])", folder, re.IGNORECASE)
    )


def names_visit(folder: str) -> bool:
    """Say whether a folder's whole name is that of a visit, as baseline is."""
    match = _LIKELY_WORD.fullmatch(folder)
    return bool(match and not match["person"])


def _count_people(visits: list[Visit]) -> int:
    return len({visit.person for visit in visits})


def _are_plausible_people(visits: list[Visit], by_words: bool) -> bool:
    """Say whether guessed visits give people with several scans, and not groups or sites.

    A guess that was made `by_words`, such as V2 or post, needs less evidence.
    """
    scan_counts = Counter(visit.person for visit in visits)
    repeated = [person[-1] for person, count in scan_counts.items() if count > 1]
    most_scans = max(scan_counts.values())
    if any(map(_SITE_OR_GROUP.fullmatch, repeated)):
        return False
    numbered = all(re.search(r"\d", name) for name in repeated)
    if not by_words:
        return numbered and len(scan_counts) >= max(3, most_scans) and most_scans <= _MOST_VISITS
    if not any(re.search(r"\d", visit.session) for visit in visits) or len(repeated) > most_scans:
        return True
    # Y01 to Y20 could be the years of one person's visits, but are far more likely twenty people.
    return numbered and most_scans <= (_MOST_VISITS if len(repeated) > 1 else 3)


def _by_words(key: Key, pattern: re.Pattern[str]) -> Visit:
    """Return a scan's visit, by the folders and the ends of names that match `pattern`.

    The person is what remains of the key without them.
    """
    person: list[str] = []
    session = id_suffix = ""
    for name in key:
        if match := _BIOBANK.fullmatch(name):
            rest, session = match[1], match[2]
        elif match := pattern.fullmatch(name):
            rest, session = match["person"] or "", match["visit"]
        else:
            rest = name
        if match:
            id_suffix = name[len(rest) :] if rest else f"_{name}"
        numbered = [
            index
            for index, part in enumerate(person)
            if re.search(r"\d", part) and not names_site(part)
        ]
        # ADNI has more names around the date.
        if match and numbered and re.fullmatch(_DATE, name):
            return Visit(tuple(person[: numbered[0] + 1]), session, id_suffix)
        if rest and [rest] != person[-1:]:
            person.append(rest)
    return Visit(tuple(person), session, id_suffix) if person else Visit(key)


def _by_first_word(key: Key) -> Visit:
    """Return a scan's visit, by a word at the start of its name, as in pre_P1."""
    match = _WORD_FIRST.fullmatch(key[-1]) if key else None
    if not match:
        return Visit(key)
    return Visit((*key[:-1], match["person"]), match["visit"], f"_{match['visit']}")


def _by_folder(key: Key, name_counts: Counter[Key]) -> Visit:
    """Return a scan's visit, with its folder as the person if its name suggests so.

    That is a name that begins with the folder's, that other scans have too, or that is a number.
    """
    if len(key) < 2:
        return Visit(key)
    folder, name = key[-2:]
    suffix = name[len(folder) :]
    if name.startswith(folder) and not suffix[:1].isalnum():
        return Visit(key[:-1], suffix[1:], suffix)
    if name_counts[key[-1:]] > 1 or name.isdigit():
        return Visit(key[:-1], name, f"_{name}")
    return Visit(key)


def _by_number(key: Key) -> Visit:
    """Return a scan's visit, by a number or a letter at the end of its name, as in P1_2 or P1b."""
    match = _NUMBERED.fullmatch(key[-1]) if key else None
    if not match:
        return Visit(key)
    return Visit((*key[:-1], match["person"]), match["visit"], key[-1][match.end("person") :])
