"""Find the tables of tract profiles in a folder, and infer whose they are."""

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
from wmdrift.study.init.discovery import ScanRow
from wmdrift.study.init.lab_table import covariates_by_id, without_reserved
from wmdrift.study.init.recognition import Candidate

_USUAL_NAME = re.compile(r"nodes|profile|tractometry", re.IGNORECASE)
_MEASURE = re.compile(r"(?<![^\W_])(fa|md|rd|ad|fw|mk|icvf|ndi|odi)(?![^\W_])", re.IGNORECASE)
_MEASURE_BUT_AD = re.compile(_MEASURE.pattern.replace("|ad|", "|"), re.IGNORECASE)
_PEOPLE_TABLE = re.compile(r"participants|subjects|demographics|pheno|metadata", re.IGNORECASE)
_GROUP_COLUMNS = (  # the usual names of the column of groups, best first
    r"diagnosis|dx|class|disease|(is_)?patients?",
    r"condition|cohort|status|label|target",
    r".+_(group|class|diagnosis|dx)",
)
_MOST_GROUPS = 8  # a column with more values does not hold the groups
_MOST_FOLDERS = 50  # that are searched for a table of people
_CONTROL = re.compile(r"control|healthy|patient|^(ctr?l|con|hc|hv|nc|cn|td)s?$", re.IGNORECASE)
_PROGRAM_WORD = re.compile(
    r"tractometry|tractseg(_output)?|(tract_)?profiles?|nodes", re.IGNORECASE
)


def find_profiles(root: Path, account: Account, by_name: bool) -> list[ScanRow]:
    """Return a row for each person or visit. Its files are tables, by their column in the sheet.

    With `by_name`, only tables with one of the usual names are opened.
    """
    rows: dict[str, ScanRow] = {}
    personal = []
    for path in sorted(
        _profile_tables(root, by_name), key=lambda path: (-path.stat().st_size, path)
    ):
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


def _add_table(rows: dict[str, ScanRow], path: Path, people: Mapping[str, tuple[str, str]]) -> bool:
    """Add a table of several people to their `rows`, and say whether it had anything new.

    `people` holds the subject and the session of each id in the table.
    """
    if shared := [who for who in people if who in rows]:
        _require_same_scan(shared[0], path, rows[shared[0]].candidate.main)
    measures = cache(lambda table: set(tract_profiles.layout_of(table).measures))
    is_used = False
    for who, (subject, session) in people.items():
        if who not in rows:
            visit = session.removeprefix("ses-") if who != subject else ""
            rows[who] = _profile_row(who, subject, visit, {"profile": path})
            is_used = True
        elif not any(
            measures(path) & measures(table) for table in rows[who].candidate.files.values()
        ):
            rows[who].candidate.files[f"profile_{min(measures(path))}"] = path
            is_used = True
    return is_used


def _require_same_scan(who: str, path: Path, earlier: Path) -> None:
    """Refuse a table that gives an id of another table to another visit, or in another group."""
    sessions = {tract_profiles.people_in(table)[who][1] for table in (path, earlier)} - {""}
    folders = {path.parent.name, earlier.parent.name}
    if len(sessions) > 1 or (len(folders) > 1 and any(map(_CONTROL.search, folders))):
        raise InputError(
            f"{path}: has the id '{who}', which {earlier} gives to another visit or person. Join "
            "the tables into one, with an id for each person and a sessionID for each visit."
        )


def profile_covariates(
    root: Path, people: list[ScanRow], account: Account
) -> dict[str, dict[str, str]]:
    """Return each id's group and covariates, from tables of people or else from the profiles'."""
    covariates: dict[str, dict[str, str]] = {}
    tables = _tables_of_people(root, people)
    group_column = None
    while tables and not group_column:
        for who, row in covariates_by_id(root, people, account, [tables.pop(0)]).items():
            covariates[who] = row | covariates.get(who, {})
        group_column = _group_column(covariates.values())
    account.add(Note.OTHER_TABLE, *(path.relative_to(root) for path in tables))
    if not group_column:
        traits_in = cache(lambda path: without_reserved(tract_profiles.traits_in(path)))
        for person in people:
            traits = traits_in(person.candidate.main).get(person.who, {})
            covariates[person.who] = traits | covariates.get(person.who, {})
        group_column = _group_column(covariates.values())
    if not group_column:
        account.add(Note.FEW_VALUES, *_with_few_values(covariates.values()))
    elif group_column != "group":
        account.add(Note.COLUMN_GROUPS, group_column)
        covariates = {
            who: row | {"group": row.get(group_column, "")} for who, row in covariates.items()
        }
    return covariates


def _profile_tables(root: Path, by_name: bool) -> Iterator[Path]:
    """Yield the tables of profiles at any depth, but none among wmdrift's own outputs."""
    for folder, subfolders, names in os.walk(root):
        is_output = ".wmdrift" in subfolders or "provenance.json" in names
        if is_output:
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        for name in names:
            name_fits = not by_name or _USUAL_NAME.search(name)
            if name_fits and formats.TABLE_SUFFIX.search(name) and not name.startswith("."):
                path = Path(folder, name)
                with suppress(InputError):
                    tract_profiles.layout_of(path)  # which refuses any other kind of table
                    yield path


def _tables_of_people(root: Path, people: list[ScanRow]) -> list[Path]:
    """Return the tables that may hold the groups and covariates, best first."""
    profiles = {path for person in people for path in person.candidate.files.values()}
    folders = dict.fromkeys(
        [root, people[0].candidate.main.parent, *sorted(root.glob("[!.]*/"))[:_MOST_FOLDERS]]
    )
    paths = [path for folder in folders for path in sorted(folder.glob("[!.~]*"))]
    tables = [table for table in paths if table.suffix.lower() in (".tsv", ".csv", ".xlsx", ".txt")]
    with_usual_name = [
        path for path in tables if _PEOPLE_TABLE.search(path.stem) and path not in profiles
    ]
    in_root = [
        table
        for table in tables
        if table.parent == root and table not in profiles and table.suffix != ".txt"
    ]
    return sorted(with_usual_name, key=lambda path: "participants" not in path.stem) or in_root


def _group_column(rows: Collection[Mapping[str, str]]) -> str | None:
    """Return the column that most likely holds the groups, if any does.

    That is `group`, or else a column with few values that has a usual name or a value such as
    control.
    """
    if any("group" in row for row in rows):
        return "group"
    levels_by_column = _with_few_values(rows)
    sure, *likely = (
        [name for name in levels_by_column if re.fullmatch(pattern, name)]
        for pattern in _GROUP_COLUMNS
    )
    with_controls = (
        name for name, levels in levels_by_column.items() if any(map(_CONTROL.search, levels))
    )
    return next(chain(sure, with_controls, *likely), None)


def _with_few_values(rows: Collection[Mapping[str, str]]) -> dict[str, set[str]]:
    """Return the values of each column that has as few as groups would."""
    levels: dict[str, set[str]] = {}
    for column, text in (cell for row in rows for cell in row.items()):
        levels.setdefault(column, set()).add(text)
    return {
        name: values
        for name, values in levels.items()
        if 1 < len(values) <= min(_MOST_GROUPS, len(rows) / 2)
    }


def _measure_pattern(paths: list[Path]) -> re.Pattern[str]:
    """Return the pattern that finds the measure in the names of these tables.

    AD is axial diffusivity, unless it sets people apart, as Alzheimer's disease would.
    """
    with_ad: set[tuple[str, ...]] = set()
    without_ad: set[tuple[str, ...]] = set()
    for path in paths:
        people = with_ad if "ad" in _MEASURE.findall(path.name.lower()) else without_ad
        people.add(_person_names(path, _MEASURE))
    return _MEASURE_BUT_AD if without_ad and not with_ad & without_ad else _MEASURE


def _by_person(paths: list[Path], root: Path, account: Account) -> list[ScanRow]:
    """Return the rows of tables that name no one inside, grouped by the names in their paths."""
    measure = _measure_pattern([path.relative_to(root) for path in paths])
    columns = {}
    for path in paths:
        measure_names = measure.findall(path.name) if tract_profiles.layout_of(path).is_wide else []
        columns[path] = "_".join(["profile", *measure_names[-1:]]).lower()
    keys = {path: _person_names(path.relative_to(root), measure) for path in sorted(columns)}
    common = set.intersection(*map(set, keys.values())) if len(set(keys.values())) > 1 else set()
    tables_by_key: dict[tuple[str, ...], dict[str, Path]] = {}
    for path, key in keys.items():
        tables = tables_by_key.setdefault(tuple(name for name in key if name not in common), {})
        if tables.setdefault(columns[path], path) != path:
            account.add(Note.OTHER_PROFILES, path.relative_to(root))
    if any(columns[path] == "profile" and tract_profiles.layout_of(path).is_wide for path in keys):
        account.add(Note.PROFILE_MEASURE, "profile")
    visits = {key: _person_and_session(key) for key in tables_by_key}
    people = list(dict.fromkeys(person for person, _ in visits.values()))
    names = dict(zip(people, identity.distinct_names(people), strict=True))
    has_repeats = len(people) < len(tables_by_key)
    rows = []
    for key, (person, session) in visits.items():
        who = f"{names[person]}_ses-{session}" if has_repeats and session else names[person]
        rows.append(_profile_row(who, names[person], session, tables_by_key[key]))
    return rows


def _person_and_session(key: tuple[str, ...]) -> tuple[tuple[str, ...], str]:
    """Split a BIDS session off the end of a key. The session is empty if there is none."""
    if len(key) > 1 and key[-1].startswith("ses-"):
        return key[:-1], key[-1].removeprefix("ses-")
    return key, ""


def _person_names(relative: Path, measure: re.Pattern[str]) -> tuple[str, ...]:
    """Return the names in a table's path that may be its person's.

    Those are its BIDS subject and session, or else its folders and its stem, without the words for
    measures and programs.
    """
    entities = dict(re.findall(r"(?<![^\W_])(sub|ses)-([^\W_]+)", str(relative)))
    if "sub" in entities:
        return tuple(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
    stem = measure.sub("", formats.TABLE_SUFFIX.sub("", relative.name))
    names = (_PROGRAM_WORD.sub("", name).strip("_-. ") for name in (*relative.parent.parts, stem))
    return tuple(filter(None, names))


def _profile_row(who: str, person: str, session: str, files: dict[str, Path]) -> ScanRow:
    return ScanRow(who, person, session, (person,), Candidate(files, "profiles"))
