"""Finding tables of tract profiles in a folder, and whose they are."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path

from wmdrift.core.errors import InputError
from wmdrift.io import formats, tract_profiles
from wmdrift.study.init import identity
from wmdrift.study.init.account import Account, Note
from wmdrift.study.init.discovery import Found
from wmdrift.study.init.recognition import Candidate

_USUAL_NAME = re.compile(r"nodes|profile|tractometry", re.IGNORECASE)
_MEASURE = re.compile(r"(?<![^\W_])(fa|md|rd|ad|fw|mk|icvf|ndi|odi)(?![^\W_])", re.IGNORECASE)
_PEOPLE = re.compile(r"participants|subjects|demographics|pheno|metadata", re.IGNORECASE)
_GROUPS = re.compile(r"(.+_)?(group|class|diagnosis|dx|condition|cohort|status|patients?|disease)")
_CONTROL = re.compile(r"control|healthy|patient|^(ctr?l|hc|nc|cn)s?$", re.IGNORECASE)
_PROGRAM = re.compile(r"tractometry|tractseg(_output)?|(tract_)?profiles?|nodes", re.IGNORECASE)


def find_profiles(root: Path, account: Account, by_name: bool) -> list[Found]:
    """Return a row for each person or visit. Its files are tables, by their column in the sheet.

    With `by_name`, only tables with one of the usual names are opened.
    """
    rows: dict[str, Found] = {}
    personal = {}
    for path in sorted(_tables(root, by_name), key=lambda path: (-path.stat().st_size, path)):
        try:
            people = tract_profiles.people_in(path)
        except InputError as error:
            account.add(Note.UNREADABLE, error)
            continue
        if not people:
            measure = _MEASURE.findall(path.name) if tract_profiles.layout_of(path).is_wide else []
            personal[path] = "_".join(["profile", *measure[-1:]]).lower()
        elif rows.keys() >= people.keys():
            account.add(Note.OTHER_PROFILES, path.relative_to(root))
        for who, (subject, session) in people.items():
            visit = session.removeprefix("ses-") if who != subject else ""
            rows.setdefault(who, _row(who, subject, visit, {"profile": path}))
    if rows:  # a table of several people holds what their own tables do
        account.add(Note.OTHER_PROFILES, *(path.relative_to(root) for path in sorted(personal)))
        return [rows[who] for who in sorted(rows)]
    return _by_person(personal, root, account)


def _tables(root: Path, by_name: bool) -> Iterator[Path]:
    """Yield the tables of profiles at any depth, but none among wmdrift's own outputs."""
    for folder, inner, names in os.walk(root):
        is_output = ".wmdrift" in inner or "provenance.json" in names
        inner[:] = [] if is_output else [name for name in inner if not name.startswith(".")]
        for name in () if is_output else names:
            usual = not by_name or _USUAL_NAME.search(name)
            if usual and formats.TABLE_SUFFIX.search(name) and not name.startswith("."):
                with suppress(InputError):
                    tract_profiles.layout_of(path := Path(folder, name))
                    yield path


def tables_of_people(root: Path, people: list[Found]) -> list[Path]:
    """Return the tables that may hold the groups and covariates, best first."""
    profiles = {path for one in people for path in one.scan.files.values()}
    folders = dict.fromkeys([root, people[0].scan.main.parent, *sorted(root.glob("[!.]*/"))[:50]])
    paths = [path for folder in folders for path in sorted(folder.glob("[!.~]*"))]
    tables = [p for p in paths if p.suffix.lower() in (".tsv", ".csv", ".xlsx", ".txt")]
    named = [path for path in tables if _PEOPLE.search(path.stem) and path not in profiles]
    lone = [p for p in tables if p.parent == root and p not in profiles and p.suffix != ".txt"]
    return sorted(named, key=lambda path: "participants" not in path.stem) or lone


def group_column(rows: Collection[Mapping[str, str]]) -> str | None:
    """Guess which column holds the groups, if none is named so.

    That is one with a usual name and a few values, or else one that has a value such as control.
    """
    levels: dict[str, set[str]] = {}
    for column, text in (cell for row in rows for cell in row.items()):
        levels.setdefault(column, set()).add(text)
    if "group" in levels:
        return None
    few = [column for column, own in levels.items() if 1 < len(own) <= min(8, len(rows) / 2)]
    with_controls = (column for column in few if any(map(_CONTROL.search, levels[column])))
    return next(chain(filter(_GROUPS.fullmatch, few), with_controls), None)


def _by_person(columns: dict[Path, str], root: Path, account: Account) -> list[Found]:
    """Gather tables that name no one, given each one's column, by the names in their paths."""
    keys = {path: _names(path.relative_to(root)) for path in sorted(columns)}
    common = set.intersection(*map(set, keys.values())) if len(set(keys.values())) > 1 else set()
    owners: dict[tuple[str, ...], dict[str, Path]] = {}
    for path, key in keys.items():
        own = owners.setdefault(tuple(name for name in key if name not in common), {})
        if own.setdefault(columns[path], path) != path:
            account.add(Note.OTHER_PROFILES, path.relative_to(root))
    if any(columns[path] == "profile" and tract_profiles.layout_of(path).is_wide for path in keys):
        account.add(Note.PROFILE_MEASURE, "profile")
    visits = {key: (key[:-1], key[-1][4:]) if _has_session(key) else (key, "") for key in owners}
    people = list(dict.fromkeys(person for person, _ in visits.values()))
    names = dict(zip(people, identity.distinct(people), strict=True))
    repeated = len(people) < len(owners)
    return [
        _row(
            names[person] + f"_ses-{session}" * bool(repeated and session),
            names[person],
            session,
            owners[key],
        )
        for key, (person, session) in visits.items()
    ]


def _has_session(key: tuple[str, ...]) -> bool:
    return len(key) > 1 and key[-1].startswith("ses-")


def _names(relative: Path) -> tuple[str, ...]:
    """Return the names in a table's path that may be its person's: BIDS's, or else the others."""
    entities = dict(re.findall(r"(?<![^\W_])(sub|ses)-([^\W_]+)", str(relative)))
    if "sub" in entities:
        return tuple(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
    stem = _MEASURE.sub("", formats.TABLE_SUFFIX.sub("", relative.name))
    names = (_PROGRAM.sub("", name).strip("_-. ") for name in (*relative.parent.parts, stem))
    return tuple(filter(None, names))


def _row(who: str, person: str, session: str, files: dict[str, Path]) -> Found:
    return Found(who, person, session, (person,), Candidate(files, "profiles"))
