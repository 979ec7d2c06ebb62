"""Finding tables of tract profiles in a folder, and whose they are."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import chain
from pathlib import Path

from wmdrift.core.errors import InputError
from wmdrift.io import formats, tract_profiles
from wmdrift.study.init import identity
from wmdrift.study.init.account import Account, Note
from wmdrift.study.init.discovery import Found
from wmdrift.study.init.lab_table import known_cells, without_reserved
from wmdrift.study.init.recognition import Candidate

_USUAL_NAME = re.compile(r"nodes|profile|tractometry", re.IGNORECASE)
_MEASURE = re.compile(r"(?<![^\W_])(fa|md|rd|ad|fw|mk|icvf|ndi|odi)(?![^\W_])", re.IGNORECASE)
_MEASURE_BUT_AD = re.compile(_MEASURE.pattern.replace("|ad|", "|"), re.IGNORECASE)
_PEOPLE = re.compile(r"participants|subjects|demographics|pheno|metadata", re.IGNORECASE)
_GROUPS = (  # the usual names of the column of groups, best first
    r"diagnosis|dx|class|disease|(is_)?patients?",
    r"condition|cohort|status|label|target",
    r".+_(group|class|diagnosis|dx)",
)
_CONTROL = re.compile(r"control|healthy|patient|^(ctr?l|con|hc|hv|nc|cn|td)s?$", re.IGNORECASE)
_PROGRAM = re.compile(r"tractometry|tractseg(_output)?|(tract_)?profiles?|nodes", re.IGNORECASE)


def find_profiles(root: Path, account: Account, by_name: bool) -> list[Found]:
    """Return a row for each person or visit. Its files are tables, by their column in the sheet.

    With `by_name`, only tables with one of the usual names are opened.
    """
    rows: dict[str, Found] = {}
    personal = []
    for path in sorted(_tables(root, by_name), key=lambda path: (-path.stat().st_size, path)):
        try:
            if people := tract_profiles.people_in(path):
                if not _add_table(rows, path, people):
                    account.add(Note.OTHER_PROFILES, path.relative_to(root))
            else:
                personal.append(path)
        except InputError as error:
            account.add(Note.UNREADABLE, error)
    if rows:  # a table of several people holds what their own tables do
        account.add(Note.OTHER_PROFILES, *(path.relative_to(root) for path in sorted(personal)))
        return [rows[who] for who in sorted(rows)]
    return _by_person(personal, root, account)


def _add_table(rows: dict[str, Found], path: Path, people: Mapping[str, tuple[str, str]]) -> bool:
    """Add a table of several people to their `rows`, and say whether it had anything new."""
    if shared := [who for who in people if who in rows]:
        _require_same_scan(shared[0], path, rows[shared[0]].scan.main)
    measures, is_used = cache(lambda table: set(tract_profiles.layout_of(table).measures)), False
    for who, (subject, session) in people.items():
        if who not in rows:
            visit = session.removeprefix("ses-") if who != subject else ""
            rows[who], is_used = _row(who, subject, visit, {"profile": path}), True
        elif not any(measures(path) & measures(other) for other in rows[who].scan.files.values()):
            rows[who].scan.files[f"profile_{min(measures(path))}"], is_used = path, True
    return is_used


def _require_same_scan(who: str, path: Path, other: Path) -> None:
    """Refuse a table that gives an id of another table to another visit, or in another group."""
    sessions = {tract_profiles.people_in(table)[who][1] for table in (path, other)} - {""}
    folders = {path.parent.name, other.parent.name}
    if len(sessions) > 1 or (len(folders) > 1 and any(map(_CONTROL.search, folders))):
        raise InputError(
            f"{path}: has the id '{who}', which {other} gives to another visit or person. Join "
            "the tables into one, with an id for each person and a sessionID for each visit."
        )


def known_of(root: Path, people: list[Found], account: Account) -> dict[str, dict[str, str]]:
    """Return each id's group and covariates, from tables of people or else from the profiles'."""
    known: dict[str, dict[str, str]] = {}
    tables, column = _tables_of_people(root, people), None
    while tables and not column:
        for who, row in known_cells(root, people, account, [tables.pop(0)]).items():
            known[who] = row | known.get(who, {})
        column = _group_column(known.values())
    account.add(Note.OTHER_TABLE, *(path.relative_to(root) for path in tables))
    if not column:
        traits_in = cache(lambda path: without_reserved(tract_profiles.traits_in(path)))
        for one in people:
            traits = traits_in(one.scan.main).get(one.who, {})
            known[one.who] = traits | known.get(one.who, {})
        column = _group_column(known.values())
    if not column:
        account.add(Note.FEW_VALUES, *_with_few_values(known.values()))
    elif column != "group":
        account.add(Note.COLUMN_GROUPS, column)
        known = {who: row | {"group": row.get(column, "")} for who, row in known.items()}
    return known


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


def _tables_of_people(root: Path, people: list[Found]) -> list[Path]:
    """Return the tables that may hold the groups and covariates, best first."""
    profiles = {path for one in people for path in one.scan.files.values()}
    folders = dict.fromkeys([root, people[0].scan.main.parent, *sorted(root.glob("[!.]*/"))[:50]])
    paths = [path for folder in folders for path in sorted(folder.glob("[!.~]*"))]
    tables = [p for p in paths if p.suffix.lower() in (".tsv", ".csv", ".xlsx", ".txt")]
    named = [path for path in tables if _PEOPLE.search(path.stem) and path not in profiles]
    lone = [p for p in tables if p.parent == root and p not in profiles and p.suffix != ".txt"]
    return sorted(named, key=lambda path: "participants" not in path.stem) or lone


def _group_column(rows: Collection[Mapping[str, str]]) -> str | None:
    """Guess which column holds the groups.

    That is `group`, or else one of a few values with a usual name or a value such as control.
    """
    if any("group" in row for row in rows):
        return "group"
    few = _with_few_values(rows)
    sure, *likely = ([name for name in few if re.fullmatch(usual, name)] for usual in _GROUPS)
    with_controls = (name for name, levels in few.items() if any(map(_CONTROL.search, levels)))
    return next(chain(sure, with_controls, *likely), None)


def _with_few_values(rows: Collection[Mapping[str, str]]) -> dict[str, set[str]]:
    """Return the values of each column that has as few as groups would."""
    levels: dict[str, set[str]] = {}
    for column, text in (cell for row in rows for cell in row.items()):
        levels.setdefault(column, set()).add(text)
    return {name: own for name, own in levels.items() if 1 < len(own) <= min(8, len(rows) / 2)}


def _measure_pattern(paths: list[Path]) -> re.Pattern[str]:
    """In a name, AD is axial diffusivity unless it sets people apart, as Alzheimer's would."""
    names: dict[bool, set[tuple[str, ...]]] = {True: set(), False: set()}
    for path in paths:
        names["ad" in _MEASURE.findall(path.name.lower())].add(_names(path, _MEASURE))
    return _MEASURE_BUT_AD if names[False] and not names[True] & names[False] else _MEASURE


def _by_person(paths: list[Path], root: Path, account: Account) -> list[Found]:
    """Gather tables that name no one, by the names in their paths."""
    measure, columns = _measure_pattern([path.relative_to(root) for path in paths]), {}
    for path in paths:
        named = measure.findall(path.name) if tract_profiles.layout_of(path).is_wide else []
        columns[path] = "_".join(["profile", *named[-1:]]).lower()
    keys = {path: _names(path.relative_to(root), measure) for path in sorted(columns)}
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


def _names(relative: Path, measure: re.Pattern[str]) -> tuple[str, ...]:
    """Return the names in a table's path that may be its person's: BIDS's, or else the others."""
    entities = dict(re.findall(r"(?<![^\W_])(sub|ses)-([^\W_]+)", str(relative)))
    if "sub" in entities:
        return tuple(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
    stem = measure.sub("", formats.TABLE_SUFFIX.sub("", relative.name))
    names = (_PROGRAM.sub("", name).strip("_-. ") for name in (*relative.parent.parts, stem))
    return tuple(filter(None, names))


def _row(who: str, person: str, session: str, files: dict[str, Path]) -> Found:
    return Found(who, person, session, (person,), Candidate(files, "profiles"))
