"""Read the groups and covariates in a folder's existing tables, and match them to its scans."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from wmdrift.core.errors import InputError
from wmdrift.core.names import composed
from wmdrift.io import bids
from wmdrift.io.sheets import read_table
from wmdrift.statistics import covariates
from wmdrift.study.init import identity, visits
from wmdrift.study.init.account import Account, Note
from wmdrift.study.init.discovery import ScanRow
from wmdrift.study.schema import schema

Row = dict[str, str]

_SUFFIXES = (".tsv", ".csv", ".xlsx", ".xls", ".ods")
_ID_COLUMNS = (
    "participant_id", "participantid", "participant", "subject_id", "subjectid", "subject",
    "subj_id", "subjid", "subj", "sub_id", "subid", "sub", "patient_id", "ptid", "eid",
    "record_id", "id",
)  # fmt: skip
_SESSION_COLUMNS = ("session_id", "session", "ses")
_VISIT_COLUMNS = (
    *_SESSION_COLUMNS, "visit_id", "visit", "visit_code", "viscode", "timepoint", "time_point",
    "tp", "wave", "eventname", "event", "instance", "visit_number", "visit_no",
    "redcap_event_name", "time",
)  # fmt: skip

_TRAITS = ("group", "diagnosis", "sex", "gender", "handedness", "site")  # often given once


class _Table(NamedTuple):
    """This holds a table's `rows` by number, and the name `key` of its column of ids."""

    path: Path
    key: str
    columns: list[str]
    rows: dict[int, Row]

    @property
    def visit(self) -> str | None:
        """The column that tells a person's rows apart, if any."""
        return next((name for name in _VISIT_COLUMNS if name in self.columns), None)

    def constant_columns(self) -> set[str]:
        """Return the columns in which no person has two values, and that do not tell the time."""
        values = defaultdict(set)
        for row in self.rows.values():
            for column, text in row.items():
                values[column, row.get(self.key)].add(text)
        changing = {column for (column, _), texts in values.items() if len(texts) > 1}
        timed = {name for name in self.columns if re.search(r"(^|_)age|date|time|duration", name)}
        return set(self.columns) - changing - timed - {self.visit}


def covariates_by_id(
    root: Path, scans: list[ScanRow], account: Account, tables: list[Path] | None = None
) -> dict[str, Row]:
    """Return the tables' cells by the id of each scan that has a row.

    A visit's own values take precedence, then the table of the whole folder, and then that of the
    scan's site. `tables`, best first, stand in for those that are named participants.
    """
    sheet: dict[str, Row] = {}
    matched: set[str] = set()
    has_table = False
    tables_by_folder = _tables(root, scans, account) if tables is None else {root: tables}
    for folder, paths in tables_by_folder.items():
        if table := _first_readable(paths, root, account):
            folder_scans = [scan for scan in scans if scan.candidate.main.is_relative_to(folder)]
            rows, doubtful = _match_rows(folder_scans, table, account)
            has_table = True
            matched |= rows.keys() | doubtful
            for who, row in _copied_cells(table, rows, root, account).items():
                sheet[who] = row | sheet.get(who, {})
    if has_table:
        account.add(Note.NO_ROW, *(scan.who for scan in scans if scan.who not in matched))
    for who, row in _session_cells(root, scans, account):
        sheet[who] = sheet.get(who, {}) | row
    _note_constant_ages(scans, sheet, account)
    return sheet


def _tables(root: Path, scans: list[ScanRow], account: Account) -> dict[Path, list[Path]]:
    """Return the tables of participants, best first, by the folder whose scans they serve.

    A lone table a folder down serves everyone, unless that folder is a site's.
    """

    def tables_in(folder: Path, pattern: str) -> list[Path]:
        paths = (path for path in folder.glob(pattern) if path.suffix.lower() in _SUFFIXES)
        return sorted(paths, key=lambda path: (_SUFFIXES.index(path.suffix.lower()), path))

    in_root = tables_in(root, "[!.~]*")
    below = tables_in(root, "[!.]*/participants.*")
    named_participants = [path for path in in_root if path.stem.casefold() == "participants"]
    # The folders one and two levels below `root` that hold scans.
    scan_folders = {
        root / parent
        for scan in scans
        for parent in scan.candidate.main.relative_to(root).parents[-3:-1]
    }
    any_of_site = any(
        table.parent in scan_folders and identity.folder_key(Path(table.parent.name))
        for table in below
    )
    lone_below = below if len(below) == 1 and not any_of_site else []
    tables = {root: named_participants or lone_below}
    for folder in sorted(scan_folders):
        tables[folder] = [
            table for table in tables_in(folder, "participants.*") if table not in tables[root]
        ]
    taken = {path for paths in tables.values() for path in paths}
    account.add(
        Note.OTHER_TABLE,
        *(table.relative_to(root) for table in in_root + below if table not in taken),
    )
    return tables


def _first_readable(paths: list[Path], root: Path, account: Account) -> _Table | None:
    """Return the first of some tables that can be read, and note the later ones as unread."""
    for number, path in enumerate(paths, 1):
        if table := _read_with_key(path, _ID_COLUMNS, account):
            account.add(Note.OTHER_TABLE, *(unread.relative_to(root) for unread in paths[number:]))
            return table
    return None


def _read_with_key(path: Path, keys: tuple[str, ...], account: Account) -> _Table | None:
    """Return a table read by the first of `keys` that names a column, or note why it cannot be."""
    errors = []
    for key in keys:
        try:
            return _Table(path, key, *read_table(path, key))
        except InputError as error:
            errors.append(error)
            if "has no header" not in str(error):
                errors = [error]
                break
    account.add(Note.BAD_TABLE, errors[0])
    return None


def _copied_cells(
    table: _Table, rows: dict[str, Row], root: Path, account: Account
) -> dict[str, Row]:
    """Return the cells to copy from some of a table's rows, and note which columns those are."""
    sheet = without_reserved(rows, table.key)
    reserved = _reserved_columns()
    filled = {column for row in sheet.values() for column in row}
    copied = ", ".join(column for column in table.columns if column in filled) or "none"
    account.add(Note.TABLE, f"from {table.path.relative_to(root)}, by '{table.key}': {copied}")
    dropped = (column for column in table.columns if column not in {table.key, *filled})
    account.add(
        Note.DROPPED,
        *(f"{name} ({'reserved' if name in reserved else 'no values'})" for name in dropped),
    )
    return sheet


def without_reserved(rows: dict[str, Row], *further_columns: str) -> dict[str, Row]:
    """Return rows without the columns that the sheet needs for itself, or `further_columns`."""
    dropped = _reserved_columns().union(further_columns)
    return {
        who: {column: text for column, text in row.items() if column not in dropped}
        for who, row in rows.items()
    }


def _reserved_columns() -> set[str]:
    """Return the sheet's standard columns that are not copied from a lab's table."""
    return set(schema("participants")["properties"]) - {"group", "frame", "exclude"}


def _session_cells(root: Path, scans: list[ScanRow], account: Account) -> Iterator[tuple[str, Row]]:
    """Yield each visit's id with its cells in its BIDS subject's table of sessions."""
    for scan in scans:
        path = _sessions_table(scan.candidate.main, root) if scan.session else None
        if path and (table := _read_with_key(path, _SESSION_COLUMNS, account)):
            rows = [row for row in table.rows.values() if _is_visit(row.get(table.key), scan)]
            if len(rows) == 1:
                skipped = {table.key, *_reserved_columns()}
                session_row = {
                    column: rows[0].get(column, "n/a")
                    for column in table.columns
                    if column not in skipped and (column in rows[0] or column not in _TRAITS)
                }
                account.add(
                    Note.TABLE, f"from each person's _sessions.tsv: {', '.join(session_row)}"
                )
                yield scan.who, session_row
            else:
                account.add(Note.NO_VISIT, scan.who)


def _sessions_table(image: Path, root: Path) -> Path | None:
    """Return the nearest table of the sessions of an image's BIDS subject, if there is one."""
    subject = f"sub-{bids.Name.of(image).entities.get('sub')}"
    folders = image.parents[: len(image.relative_to(root).parts)]
    # A derivative's table is in the raw dataset, which may be the folder above or rawdata.
    datasets = (folder / name for folder in folders for name in ("", "rawdata"))
    paths = (dataset / subject / f"{subject}_sessions.tsv" for dataset in datasets)
    return next((path for path in paths if path.is_file()), None)


def _note_constant_ages(scans: list[ScanRow], sheet: dict[str, Row], account: Account) -> None:
    """Add a note if everyone with several visits has the same age at all of them."""
    ages = defaultdict(list)
    for scan in scans:
        ages[scan.person].append(sheet.get(scan.who, {}).get("age"))
    repeated = [
        set(person_ages)
        for person_ages in ages.values()
        if len(person_ages) > 1 and all(person_ages)
    ]
    if repeated and max(map(len, repeated)) == 1:
        account.add(Note.SAME_AT_ALL_VISITS, "age")


def _is_visit(text: str | None, scan: ScanRow) -> bool:
    """Say whether a cell names a scan's session, as 2, V2 and ses-02 do one another."""
    return bool(text and _visit_spellings(text) & _visit_spellings(scan.session))


def _visit_spellings(name: str) -> set[str]:
    """Return the normalised spellings of a visit's name, without a prefix such as ses- or V."""
    name = re.sub(r"^ses(sion)?[\W_]*", "", name.casefold())
    return _spellings(re.sub(r"^(visit|v|timepoint|tp|t|wave)[\W_]*(?=\d)", "", name))


def _counts_visits_differently(table: _Table, scans: list[ScanRow]) -> bool:
    """Say whether either the table or the scans count visits from 0, but not both."""
    zero = _visit_spellings("0")
    table_visits = {row.get(table.visit or "", "") for row in table.rows.values()}
    scan_visits = {scan.session for scan in scans}
    table_has_zero = any(_visit_spellings(name) & zero for name in table_visits)
    scans_have_zero = any(_visit_spellings(name) & zero for name in scan_visits)
    return table_has_zero != scans_have_zero


def _spellings(who: str) -> set[str]:
    """Return the normalised spellings of an id, without its prefix, case and separators.

    One keeps the digits as they are. The other drops each number's leading zeros, and marks its
    ends.
    """
    plain = re.sub(r"^sub(j|ject)?([\W_]+|(?=\d))|\.0$", "", composed(who).casefold())
    unpadded = re.sub(r"\d+", lambda digits: f"<{digits[0].lstrip('0')}>", plain)
    return {re.sub(r"[^\w<>]|_", "", text) for text in (plain, unpadded)} - {""}


def _possible_ids(scan: ScanRow) -> Iterator[str]:
    """Yield the names by which a table may list a scan, the fullest first."""
    yield from (scan.who, scan.person)
    yield from (visits.split([(name,)])[0].person[0] for name in reversed(scan.key))
    # A name may go on after the id, with the words of some program.
    for gap in reversed(list(re.finditer(r"[_.](?=[^\W\d_])", scan.person))):
        yield scan.person[: gap.start()]


def _match_rows(
    scans: list[ScanRow], table: _Table, account: Account
) -> tuple[dict[str, Row], set[str]]:
    """Return the table's row for each scan's id, and the ids of the scans whose row is in doubt.

    Only the sessions of one person may share a row.
    """
    ids = {number: row.get(table.key, "") for number, row in table.rows.items()}
    rows_by_spelling = defaultdict(set)
    for number, text in ids.items():
        for spelling in _spellings(text):
            rows_by_spelling[spelling].add(number)

    # For each scan, find the rows that fit the fullest of its names that any row fits.
    claims = []
    people_by_row = defaultdict(set)
    for scan in scans:
        for name in _possible_ids(scan):
            numbers = {
                n for spelling in _spellings(name) for n in rows_by_spelling.get(spelling, ())
            }
            if numbers:
                numbers = _rows_of_site(numbers, table, scan)
                claims.append((scan, composed(name), numbers))
                for number in numbers:
                    people_by_row[number].add(scan.person)
                break

    # Narrow each scan's rows down to one, by the exact spelling of the id and by the visit.
    matched = {}
    doubtful = set()
    used_rows = set()
    constant_columns = table.constant_columns()
    counts_differently = _counts_visits_differently(table, scans)
    for scan, name, numbers in claims:
        claimants = set().union(*(people_by_row[number] for number in numbers))
        table_id = _matching_id(
            name, scan, {composed(ids[number]) for number in numbers}, claimants
        )
        rows = {n: table.rows[n] for n in sorted(numbers) if composed(ids[n]) == table_id}
        if table.visit and (len(rows) > 1 or (scan.session and name != scan.who)):
            constant_cells = {
                column: text
                for row in rows.values()
                for column, text in row.items()
                if column in constant_columns
            }
            visit_rows = {
                n: row for n, row in rows.items() if _is_visit(row.get(table.visit), scan)
            }
            if rows and (len(visit_rows) != 1 or counts_differently):
                account.add(Note.NO_VISIT, scan.who)
                matched[scan.who] = constant_cells
                continue
            traits = {
                column: constant_cells[column] for column in _TRAITS if column in constant_cells
            }
            rows = {n: traits | row for n, row in visit_rows.items()}
        if len(rows) == 1:
            (number,) = rows
            matched[scan.who] = rows[number]
            used_rows.add(number)
            if table_id not in (scan.who, scan.person, name):
                account.add(Note.RESPELT, f"{ids[number]} as {scan.person}")
        else:
            doubtful.add(scan.who)
            choices = " or ".join(f"{ids[n]} in row {n}" for n in sorted(numbers))
            account.add(Note.AMBIGUOUS, f"{scan.who} ({choices})")
    unmatched = sorted(ids.keys() - used_rows)
    account.add(Note.UNMATCHED_ROW, *(ids[n] or f"row {n}, which has no id" for n in unmatched))
    return matched, doubtful


def _rows_of_site(numbers: set[int], table: _Table, scan: ScanRow) -> set[int]:
    """Return those of the rows with one id that name one of the scan's folders, or else all."""
    folders = {name.casefold() for name in scan.key[:-1]}
    for column in filter(covariates.is_site_column, table.columns):
        of_site = {
            n
            for n in numbers
            for folder in folders
            if _is_folder_of(table.rows[n].get(column, "").casefold(), folder)
        }
        if of_site:
            return of_site
    cells = {n: (text for c, text in table.rows[n].items() if c != table.key) for n in numbers}
    return {n for n in numbers if folders.intersection(map(str.casefold, cells[n]))} or numbers


def _is_folder_of(site: str, folder: str) -> bool:
    """Say whether a folder's name ends with a site's name, as a whole word or number.

    So site02 is the folder of site 2, but site12 is not, and northeast is not that of east.
    """
    if not site or not folder.endswith(site):
        return False
    prefix = folder.removesuffix(site)
    if site[0].isdigit():
        return not prefix.rstrip("0")[-1:].isdigit()
    return not prefix[-1:].isalpha() or covariates.is_site_column(prefix)


def _matching_id(name: str, scan: ScanRow, table_ids: set[str], claimants: set[str]) -> str | None:
    """Return which of a table's similar ids is a scan's, or None if that is in doubt.

    `claimants` are all the people whose names fit any of those ids.
    """
    if name in table_ids and name in (scan.who, scan.person):
        return name
    if len(table_ids) == len(claimants) == 1:
        return next(iter(table_ids))
    # sub-7 and sub-007 are 7 and 007.
    unprefixed = {text.removeprefix("sub-"): text for text in table_ids}
    if unprefixed.keys() == {person.removeprefix("sub-") for person in claimants}:
        return unprefixed.get(name.removeprefix("sub-"))
    return None
