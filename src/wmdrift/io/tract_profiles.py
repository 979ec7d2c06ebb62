"""Read tables of tract profiles.

pyAFQ and AFQ-Browser write long tables, with a row for each tract and node, a column for each
measure, and a column of participants if they hold several. TractSeg writes a wide table for each
person and measure, with a column for each tract and a row for each node.
"""

import gzip
import re
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core import nodes
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.errors import InputError, abbreviated_list, suggest
from wmdrift.core.measures import RESERVED
from wmdrift.core.names import composed
from wmdrift.io import missing
from wmdrift.io.text import require_file

# How each role's column may be spelt, best first, without case or punctuation.
_ROLE_SPELLINGS = (
    ("subject", r"(subject|subj|sub|participant)(id)?"),
    ("subject", r"patientid"),
    ("subject", r"patient|id"),
    ("session", r"(session|ses|visit)(id)?"),
    ("tract", r"(tract|bundle|structure)(id|name)?"),
    ("node", r"(node|point|segment)(id|number|index)?"),
)
_NOT_A_MEASURE = re.compile(r"unnamed_\d+|index|id|.*_ci_(low|high)|")
_TRACTSEG_TRACT = re.compile(r".+_(left|right)|CC(_\d)?|CA|MCP")
_SAMPLE_ROWS = 2000  # the first rows, from which a table's layout is inferred
_FIRST_ROW = 2  # the number that a user sees for the row of index 0, below the header
_POINT_KEYS = ["tract", "node"]


@dataclass(frozen=True)
class Layout:
    """A layout names a table's column for each of its `roles` and each of its `measures`.

    The roles are subject, session, tract and node. A wide table has no roles, and does not name its
    one measure.
    """

    roles: dict[str, str]
    measures: dict[str, str]

    @property
    def is_wide(self) -> bool:
        return not self.roles


def layout_of(path: Path) -> Layout:
    """Infer a table's layout from its first rows.

    A column is a measure if over 90% of those cells are numbers or missing, unless it is constant
    within each scan, as age is.
    """
    sample = _read_csv(path, _SAMPLE_ROWS)
    roles: dict[str, str] = {}
    for (role, spelling), column in product(_ROLE_SPELLINGS, sample):
        if re.fullmatch(spelling, re.sub(r"[\W_]", "", column.casefold())):
            roles.setdefault(role, column)
    without_role = (column for column in sample if column not in roles.values())
    numeric = [column for column in without_role if _parse_numbers(sample[column])[1].mean() > 0.9]
    if set(_POINT_KEYS) <= roles.keys():
        if "subject" in roles and _scan_level_columns(sample, roles).columns.isin(numeric).any():
            traits = _scan_level_columns(_read_csv(path), roles)
            varying = [column for column in numeric if column not in traits]
            if _columns_by_measure(varying):  # none may vary if the only person has no values
                numeric = varying
        if measures := _columns_by_measure(numeric):
            return Layout(roles, measures)
        raise InputError(f"{path}: has no column of numbers to test. Add one, such as 'fa'.")
    if (
        not roles
        and len(numeric) == sample.shape[1]
        and any(map(_TRACTSEG_TRACT.fullmatch, numeric))
    ):
        return Layout({}, {})
    raise InputError(
        f"{path}: is no table of tract profiles. Give one with the columns subjectID, tractID and "
        "nodeID, as pyAFQ writes, or TractSeg's Tractometry.csv."
    )


def _scan_level_columns(table: pd.DataFrame, roles: Mapping[str, str]) -> pd.DataFrame:
    """Return the columns of a long table that have at most one value in each scan, such as age."""
    scans = table.groupby(
        [roles[role] for role in ("subject", "session") if role in roles], dropna=False
    )
    is_constant = (scans.nunique() <= 1).all()
    return table[[name for name in is_constant.index[is_constant] if name not in roles.values()]]


def traits_in(path: Path) -> dict[str, dict[str, str]]:
    """Return each id's cells in the columns that describe a scan, and not a node."""
    roles = layout_of(path).roles
    if "subject" not in roles:
        return {}
    all_columns = list(_read_csv(path, 1))
    traits = _scan_level_columns(_read_csv(path, text=all_columns), roles)
    if not traits.shape[1]:
        return {}
    return {
        who: {column.strip().lower(): text for column, text in row.dropna().items()}
        for who, row in traits.groupby(_read_long(path)["id"]).first().iterrows()
    }


def _columns_by_measure(columns: Iterable[str]) -> dict[str, str]:
    """Return those of some columns that hold measures, each under its measure's name.

    pyAFQ's dti_fa, dti_md and so on lose their prefix. A reserved name gets the suffix _value.
    """
    keys = {re.sub(r"\W+", "_", column.casefold()).strip("_"): column for column in columns}
    by_measure = {}
    for key, column in keys.items():
        if _NOT_A_MEASURE.fullmatch(key):
            continue
        name = key
        if re.fullmatch(r"dti_(fa|md|rd|ad)", key) and key.removeprefix("dti_") not in keys:
            name = key.removeprefix("dti_")
        if name in RESERVED - {"fa"}:
            name = f"{name}_value"
        by_measure[name] = column
    return by_measure


def measures_in(table: Path | None, participant_tables: Iterable[Mapping[str, Path]]) -> list[str]:
    """Return the names of the measures in a study's `table` and in its participants' tables.

    `participant_tables` has each participant's tables by the sheet's column. For each column, only
    the first participant's table is read.
    """
    sources = {"": table} if table else {}
    for files in reversed(list(participant_tables)):  # so that the first participant's prevail
        sources.update(files)
    names: list[str] = []
    for column, path in sources.items():
        names.extend(layout_of(path).measures or [_wide_measure(column)])
    return list(dict.fromkeys(names))


def _wide_measure(column: str) -> str:
    """Return the measure of a wide table that the sheet names in a column such as profile_md."""
    return column.partition("_")[2] or "fa"


def people_in(path: Path) -> dict[str, tuple[str, str]]:
    """Return the subject and session of each id in a table, or {} if the table has no ids."""
    if "subject" not in layout_of(path).roles:
        return {}
    rows = _read_long(path).drop_duplicates("id")
    return {row.id: (row.subject, row.session) for row in rows.itertuples()}


def read_profiles(
    ids: Sequence[str],
    measures: Sequence[str],
    table: Path | None,
    participant_tables: Mapping[str, Mapping[str, Path]],
) -> Correspondences:
    """Read the participants' profiles as correspondences, with a point for each tract and node.

    `participant_tables` has tables by participant and then by the sheet's column. Anyone who has
    none is looked up in the study's `table`. A profile that is zero throughout is missing, since
    programs write that for a tract that they did not find.
    """
    rows_by_id = cache(_rows_by_id)
    frames = {}
    absent: dict[Path | None, list[str]] = {}
    for who in ids:
        parts = []
        sources: dict[str, Path | None] = {**participant_tables.get(who, {})} or {"": table}
        for column, path in sources.items():
            rows = None
            if path:
                table_rows = rows_by_id(path, _wide_measure(column))
                rows = _rows_of(who, table_rows, is_participant_table=column != "")
            if rows is None:
                absent.setdefault(path, []).append(who)
            else:
                parts.append(rows)
        frames[who] = parts
    if absent:
        raise InputError(
            *(_absence_message(path, lacking, rows_by_id) for path, lacking in absent.items())
        )
    rows = pd.concat([part.assign(row=k) for k, who in enumerate(ids) for part in frames[who]])
    nodes_by_tract = rows[_POINT_KEYS].drop_duplicates().groupby("tract", sort=False)["node"]
    points = nodes.along_tracts({tract: sorted(numbers) for tract, numbers in nodes_by_tract})
    index = pd.MultiIndex.from_arrays([points.columns[key] for key in _POINT_KEYS])
    point = index.get_indexer(pd.MultiIndex.from_frame(rows[_POINT_KEYS]))
    scalars = {}
    for name, values in rows.reindex(columns=measures).items():
        profile_maximum = values.abs().groupby([rows["row"], rows["tract"]]).transform("max")
        has_value = np.isfinite(values.to_numpy()) & (profile_maximum.to_numpy() > 0)
        scalars[name] = np.full((len(ids), len(points)), np.nan, np.float32)
        scalars[name][rows["row"][has_value], point[has_value]] = values[has_value]
    return Correspondences(list(ids), points, scalars)


def _absence_message(
    path: Path | None, lacking: list[str], rows_by_id: Callable[..., Mapping[str, object]]
) -> str:
    """Return the error for the participants who are `lacking` from a table, or who have none."""
    if path is None:
        return (
            f"{abbreviated_list(lacking)}: no 'profile' is given. Fill it in, or exclude the "
            "participant."
        )
    hint = suggest(lacking[0], list(rows_by_id(path, "fa")))
    return (
        f"{path}: has no rows of {abbreviated_list(lacking)}. Correct their ids, or exclude them. "
        f"{hint}"
    )


def _rows_by_id(path: Path, wide_measure: str) -> dict[str, pd.DataFrame]:
    """Return each id's rows, with the columns `tract`, `node` and the measures.

    The rows of a table without ids are under "". `wide_measure` names the measure of a wide table.
    """
    if not layout_of(path).is_wide:
        rows = _read_long(path).drop(columns=["subject", "session"])
        return {who: group.drop(columns="id") for who, group in rows.groupby("id", sort=False)}
    wide = _read_csv(path)
    wide = wide[[column for column in wide if not column.startswith("Unnamed: ")]]
    values = pd.DataFrame({column: _require_numbers(path, wide[column]) for column in wide})
    long = values.rename_axis("node").reset_index().melt("node", var_name="tract")
    return {"": long.rename(columns={"value": wide_measure})}


def _rows_of(
    who: str, rows_by_id: Mapping[str, pd.DataFrame], is_participant_table: bool
) -> pd.DataFrame | None:
    """Return a participant's rows in a table, which may spell sub-007 as 007 or 7, or else None.

    A participant's own table that holds only one id is theirs, whatever that id is.
    """
    if who in rows_by_id:
        return rows_by_id[who]
    if is_participant_table and len(rows_by_id) == 1:
        return next(iter(rows_by_id.values()))
    matches = [rows for name, rows in rows_by_id.items() if _bare_id(name) == _bare_id(who)]
    return matches[0] if len(matches) == 1 else None


@cache
def _bare_id(who: str) -> str:
    """Return an id in lower case, without the prefix sub- and without leading zeros."""
    return re.sub(r"^(sub-)?0*(?=.)", "", who.casefold())


def _read_long(path: Path) -> pd.DataFrame:
    """Read a long table as `id`, `subject`, `session`, `tract`, `node` and its measures."""
    layout = layout_of(path)
    table = _read_csv(
        path, text=[column for role, column in layout.roles.items() if role != "node"]
    )
    table = table[table.notna().any(axis=1)]
    rows = pd.DataFrame(
        {name: _require_numbers(path, table[column]) for name, column in layout.measures.items()}
    )
    rows["node"] = _require_numbers(path, table[layout.roles["node"]])
    for role in ("subject", "session", "tract"):
        if role in layout.roles:
            cells = table[layout.roles[role]].fillna("")
            rows[role] = cells.map({text: composed(text.strip()) for text in set(cells)})
        else:
            rows[role] = ""
    faulty = (rows["node"] % 1 != 0) | (rows["tract"] == "")
    faulty |= (rows["subject"] == "") & ("subject" in layout.roles)
    if faulty.any():
        raise InputError(
            f"{path}, row {faulty.idxmax() + _FIRST_ROW}: lacks its participant, its tract, or "
            "a whole number as its node. Fill it in, or remove the row."
        )
    rows["node"] = rows["node"].astype(int)
    has_sessions = rows.groupby("subject")["session"].nunique().max() > 1
    sessions = "_ses-" + rows["session"].str.removeprefix("ses-") if has_sessions else ""
    rows["id"] = rows["subject"] + sessions
    is_repeat = rows.duplicated(["id", *_POINT_KEYS])
    if is_repeat.any():
        row = rows[is_repeat].iloc[0]
        raise InputError(
            f"{path}, row {is_repeat.idxmax() + _FIRST_ROW}: repeats node {row.node} of "
            f"'{row.tract}' for '{row.id}'. Keep one such row, or tell them apart in a column "
            "sessionID."
        )
    return rows


def _require_numbers(path: Path, cells: pd.Series) -> pd.Series:
    """Return a column's numbers, and refuse a cell that is neither a number nor missing."""
    values, is_valid = _parse_numbers(cells)
    if not is_valid.all():
        raise InputError(
            f"{path}, row {is_valid.idxmin() + _FIRST_ROW}: '{cells[~is_valid].iloc[0]}' in "
            f"'{cells.name}' is no number. Correct it, or leave the cell empty."
        )
    return values


def _parse_numbers(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return a column's numbers, and a mask of the cells that are numbers or are missing."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float), pd.Series(True, cells.index)
    text = cells.fillna("").astype(str).str.strip()
    values = pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)
    return values, values.notna() | text.isin(list(filter(missing.is_missing_value, set(text))))


def _read_csv(path: Path, rows: int | None = None, text: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table, perhaps gzipped, with the separator that is most frequent in its header.

    `rows` limits the number of rows, and the columns named in `text` are read as text.
    """
    require_file(path)
    try:
        with path.open("rb") as stream:
            is_gzipped = stream.read(2) == b"\x1f\x8b"
        opener = gzip.open if is_gzipped else open
        with opener(path, "rb") as stream:
            start = stream.read(2**16)
            encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            header = start.decode(encoding, "ignore").partition("\n")[0]
            stream.seek(0)
            with warnings.catch_warnings(action="ignore"):
                table = pd.read_csv(
                    stream,
                    sep=max(",;\t", key=header.count),
                    encoding=encoding,
                    nrows=rows,
                    index_col=False,
                    dtype=dict.fromkeys(text, str),
                    keep_default_na=False,
                    na_values=[""],
                )
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(
            f"{path}: cannot be read as a table ({' '.join(str(error).split())[:200]}). Save it "
            "again, as CSV in UTF-8."
        ) from None
    if table.empty:
        raise InputError(f"{path}: has no rows below its header. Give the whole table.")
    return table
