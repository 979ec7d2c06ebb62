"""The groups and covariates in the tables that a folder has already, matched to its scans."""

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
from wmdrift.study.init.discovery import Found
from wmdrift.study.schema import schema

Row = dict[str, str]

_SUFFIXES = (".tsv", ".csv", ".xlsx", ".xls", ".ods")
_ID_COLUMNS = (
    *("participant_id", "participantid", "participant", "subject_id", "subjectid", "subject"),
    *(
        "subj_id",
        "subjid",
        "subj",
        "sub_id",
        "subid",
        "sub",
        "patient_id",
        "ptid",
        "eid",
        "record_id",
        "id",
    ),
)
_VISIT_COLUMNS = (
    *("session_id", "session", "ses", "visit_id", "visit", "visit_code", "viscode", "timepoint"),
    *(
        "time_point",
        "tp",
        "wave",
        "eventname",
        "event",
        "instance",
        "visit_number",
        "visit_no",
        "redcap_event_name",
        "time",
    ),
)


_TRAITS = ("group", "diagnosis", "sex", "gender", "handedness", "site")  # often given once


class _Table(NamedTuple):
    """A table's `rows` by number, and the column `key` that has its ids."""

    path: Path
    key: str
    columns: list[str]
    rows: dict[int, Row]

    @property
    def visit(self) -> str | None:
        """The column that tells a person's rows apart, if any."""
        return next((name for name in _VISIT_COLUMNS if name in self.columns), None)

    def lasting(self) -> set[str]:
        """Return the columns in which no person has two values, and that do not tell the time."""
        values = defaultdict(set)
        for row in self.rows.values():
            for column, text in row.items():
                values[column, row.get(self.key)].add(text)
        changing = {column for (column, _), texts in values.items() if len(texts) > 1}
        timed = {name for name in self.columns if re.search(r"(^|_)age|date|time|duration", name)}
        return set(self.columns) - changing - timed - {self.visit}


def known_cells(
    root: Path, scans: list[Found], account: Account, tables: list[Path] | None = None
) -> dict[str, Row]:
    """Return the tables' cells by the id of each scan that has a row.

    A visit's own values lead, then the table of the whole folder, and then that of the scan's site.
    `tables`, best first, stand in for those that are named participants.
    """
    cells: dict[str, Row] = {}
    matched, any_table = set[str](), False
    for folder, paths in (
        _tables(root, scans, account) if tables is None else {root: tables}
    ).items():
        if table := _first_readable(paths, root, account):
            own = [one for one in scans if one.scan.main.is_relative_to(folder)]
            found, doubtful = _match(own, table, account)
            any_table = True
            matched |= found.keys() | doubtful
            for who, row in _copied(table, found, root, account).items():
                cells[who] = row | cells.get(who, {})
    account.add(Note.NO_ROW, *(one.who for one in scans if any_table and one.who not in matched))
    for who, row in _sessions(root, scans, account):
        cells[who] = cells.get(who, {}) | row
    _note_baselines(scans, cells, account)
    return cells


def _tables(root: Path, scans: list[Found], account: Account) -> dict[Path, list[Path]]:
    """Return the tables of participants, best first, by the folder whose scans they serve.

    A lone table a folder down serves everyone, unless that folder is a site's.
    """

    def tables_in(folder: Path, pattern: str) -> list[Path]:
        paths = (path for path in folder.glob(pattern) if path.suffix.lower() in _SUFFIXES)
        return sorted(paths, key=lambda path: (_SUFFIXES.index(path.suffix.lower()), path))

    here, below = tables_in(root, "[!.~]*"), tables_in(root, "[!.]*/participants.*")
    named = [path for path in here if path.stem.casefold() == "participants"]
    above = {root / up for one in scans for up in one.scan.main.relative_to(root).parents[-3:-1]}
    of_site = any(p.parent in above and identity.folder_key(Path(p.parent.name)) for p in below)
    found = {root: named or (below if len(below) == 1 and not of_site else [])}
    for folder in sorted(above):
        found[folder] = [p for p in tables_in(folder, "participants.*") if p not in found[root]]
    taken = {path for paths in found.values() for path in paths}
    account.add(Note.OTHER_TABLE, *(p.relative_to(root) for p in here + below if p not in taken))
    return found


def _first_readable(paths: list[Path], root: Path, account: Account) -> _Table | None:
    for number, path in enumerate(paths, 1):
        if table := _read(path, _ID_COLUMNS, account):
            account.add(Note.OTHER_TABLE, *(other.relative_to(root) for other in paths[number:]))
            return table
    return None


def _read(path: Path, keys: tuple[str, ...], account: Account) -> _Table | None:
    """Read a table by the first of the usual names for its column of ids."""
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


def _copied(table: _Table, rows: dict[str, Row], root: Path, account: Account) -> dict[str, Row]:
    """Return the cells to copy from some of a table's rows, and note which columns those are."""
    cells, ours = without_reserved(rows, table.key), _reserved()
    filled = {column for row in cells.values() for column in row}
    copied = ", ".join(column for column in table.columns if column in filled) or "none"
    account.add(Note.TABLE, f"from {table.path.relative_to(root)}, by '{table.key}': {copied}")
    dropped = (column for column in table.columns if column not in {table.key, *filled})
    account.add(
        Note.DROPPED, *(f"{c} ({'reserved' if c in ours else 'no values'})" for c in dropped)
    )
    return cells


def without_reserved(rows: dict[str, Row], *others: str) -> dict[str, Row]:
    """Return some rows without the columns that the sheet needs for itself, or any `others`."""
    ours = _reserved().union(others)
    return {who: {c: t for c, t in row.items() if c not in ours} for who, row in rows.items()}


def _reserved() -> set[str]:
    return set(schema("participants")["properties"]) - {"group", "frame", "exclude"}


def _sessions(root: Path, scans: list[Found], account: Account) -> Iterator[tuple[str, Row]]:
    """Give each visit's cells from its BIDS subject's own table of sessions."""
    for one in (one for one in scans if one.session):
        subject = f"sub-{bids.Name.of(one.scan.main).entities.get('sub')}"
        inside = one.scan.main.parents[: len(one.scan.main.relative_to(root).parts)]
        # A derivative's table is in the raw dataset, which may be the folder above or rawdata.
        homes = (folder / raw / subject for folder in inside for raw in ("", "rawdata"))
        path = next(
            (p for home in homes if (p := home / f"{subject}_sessions.tsv").is_file()), None
        )
        if path and (table := _read(path, _VISIT_COLUMNS[:3], account)):
            rows = [row for row in table.rows.values() if _is_visit(row.get(table.key), one)]
            if len(rows) == 1:
                own = (c for c in table.columns if c not in {table.key, *_reserved()})
                cells = {c: rows[0].get(c, "n/a") for c in own if c in rows[0] or c not in _TRAITS}
                account.add(Note.TABLE, f"from each person's _sessions.tsv: {', '.join(cells)}")
                yield one.who, cells
            else:
                account.add(Note.NO_VISIT, one.who)


def _note_baselines(scans: list[Found], cells: dict[str, Row], account: Account) -> None:
    """Say so if everyone with several visits has one age at all of them."""
    ages = defaultdict(list)
    for one in scans:
        ages[one.person].append(cells.get(one.who, {}).get("age"))
    repeated = [set(own) for own in ages.values() if len(own) > 1 and all(own)]
    if repeated and max(map(len, repeated)) == 1:
        account.add(Note.ONE_ROW, "age")


def _is_visit(text: str | None, scan: Found) -> bool:
    """Say whether a cell names a scan's session, as 2, V2 and ses-02 do one another."""
    return bool(text and _visit_spellings(text) & _visit_spellings(scan.session))


def _visit_spellings(name: str) -> set[str]:
    name = re.sub(r"^ses(sion)?[\W_]*", "", name.casefold())
    return _spellings(re.sub(r"^(visit|v|timepoint|tp|t|wave)[\W_]*(?=\d)", "", name))


def _is_shifted(table: _Table, scans: list[Found]) -> bool:
    """Say whether one of the two counts its visits from 0, and the other does not."""
    theirs = {row.get(table.visit or "", "") for row in table.rows.values()}
    ours, zero = {one.session for one in scans}, _visit_spellings("0")
    return (
        len({any(_visit_spellings(name) & zero for name in names) for names in (theirs, ours)}) > 1
    )


def _spellings(who: str) -> set[str]:
    """Return an id without prefix and case: once without padding, and once without separators."""
    plain = re.sub(r"^sub(j|ject)?([\W_]+|(?=\d))|\.0$", "", composed(who).casefold())
    unpadded = re.sub(r"\d+", lambda digits: f"<{digits[0].lstrip('0')}>", plain)
    return {re.sub(r"[^\w<>]|_", "", text) for text in (plain, unpadded)} - {""}


def _names(scan: Found) -> Iterator[str]:
    """Give the names by which a table may list a scan, the fullest first."""
    yield from (scan.who, scan.person)
    yield from (visits.split([(name,)])[0].person[0] for name in reversed(scan.key))
    # A name may go on after the id, with the words of some program.
    for gap in reversed(list(re.finditer(r"[_.](?=[^\W\d_])", scan.person))):
        yield scan.person[: gap.start()]


def _match(scans: list[Found], table: _Table, account: Account) -> tuple[dict[str, Row], set[str]]:
    """Return the row of each scan, and the scans whose row is in doubt.

    Only the sessions of one person may share a row.
    """
    ids = {number: row.get(table.key, "") for number, row in table.rows.items()}
    index, suitors, wanted = defaultdict(set), defaultdict(set), []
    for number, text in ids.items():
        for spelling in _spellings(text):
            index[spelling].add(number)
    for one in scans:
        for name in _names(one):
            if numbers := {n for spelling in _spellings(name) for n in index.get(spelling, ())}:
                numbers = _of_site(numbers, table, one)
                wanted.append((one, composed(name), numbers))
                for number in numbers:
                    suitors[number].add(one.person)
                break
    found, doubtful, used, lasting = {}, set(), set(), table.lasting()
    shifted = _is_shifted(table, scans)
    for one, name, numbers in wanted:
        rivals = set().union(*(suitors[number] for number in numbers))
        spelt = _spelling(name, one, {composed(ids[number]) for number in numbers}, rivals)
        own = {n: table.rows[n] for n in sorted(numbers) if composed(ids[n]) == spelt}
        if table.visit and (len(own) > 1 or (one.session and name != one.who)):
            kept = {c: text for row in own.values() for c, text in row.items() if c in lasting}
            visit = {n: row for n, row in own.items() if _is_visit(row.get(table.visit), one)}
            if own and (len(visit) != 1 or shifted):
                account.add(Note.NO_VISIT, one.who)
                found[one.who] = kept
                continue
            own = {n: {c: kept[c] for c in _TRAITS if c in kept} | row for n, row in visit.items()}
        if len(own) == 1:
            ((number, found[one.who]),) = own.items()
            used.add(number)
            if spelt not in (one.who, one.person, name):
                account.add(Note.RESPELT, f"{ids[number]} as {one.person}")
        else:
            doubtful.add(one.who)
            rows = " or ".join(f"{ids[n]} in row {n}" for n in sorted(numbers))
            account.add(Note.AMBIGUOUS, f"{one.who} ({rows})")
    alone = sorted(ids.keys() - used)
    account.add(Note.ROW_ALONE, *(ids[n] or f"row {n}, which has no id" for n in alone))
    return found, doubtful


def _of_site(numbers: set[int], table: _Table, scan: Found) -> set[int]:
    """Of the rows with one id, keep those that name one of the scan's folders, if any do."""
    folders = {name.casefold() for name in scan.key[:-1]}
    for column in filter(covariates.names_site, table.columns):  # the folder site2 is the site 2
        named = {
            n
            for n in numbers
            for f in folders
            if f.endswith(table.rows[n].get(column, "/").casefold())
        }
        if named:
            return named
    cells = {n: (t for c, t in table.rows[n].items() if c != table.key) for n in numbers}
    return {n for n in numbers if folders.intersection(map(str.casefold, cells[n]))} or numbers


def _spelling(name: str, scan: Found, texts: set[str], rivals: set[str]) -> str | None:
    """Return the one of a table's like ids that is a scan's, given all the people who fit them."""
    if name in texts and name in (scan.who, scan.person):
        return name
    if len(texts) == len(rivals) == 1:
        return next(iter(texts))
    bare = {text.removeprefix("sub-"): text for text in texts}  # sub-7 and sub-007 are 7 and 007
    if bare.keys() == {rival.removeprefix("sub-") for rival in rivals}:
        return bare.get(name.removeprefix("sub-"))
    return None
