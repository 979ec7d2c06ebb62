"""Tables of tract profiles.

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
from wmdrift.core.errors import InputError, some, suggest
from wmdrift.core.measures import RESERVED
from wmdrift.core.names import composed
from wmdrift.io import missing
from wmdrift.io.text import require_file

_SPELLINGS = (  # of the columns that are no measures, best first, without case or punctuation
    ("subject", r"(subject|subj|sub|participant)(id)?"),
    ("subject", r"patientid"),
    ("subject", r"patient|id"),
    ("session", r"(session|ses|visit)(id)?"),
    ("tract", r"(tract|bundle|structure)(id|name)?"),
    ("node", r"(node|point|segment)(id|number|index)?"),
)
_NO_MEASURE = re.compile(r"unnamed_\d+|index|id|.*_ci_(low|high)|")
_TRACTSEG = re.compile(r".+_(left|right)|CC(_\d)?|CA|MCP")
_SAMPLE = 2000  # rows that tell a table's layout
_KEYS = ["tract", "node"]


@dataclass(frozen=True)
class Layout:
    """The table's columns by their `roles`, such as `tract`, and those of its `measures` by name.

    A wide table has no roles, and its one measure is not named in it.
    """

    roles: dict[str, str]
    measures: dict[str, str]

    @property
    def is_wide(self) -> bool:
        return not self.roles


def layout_of(path: Path) -> Layout:
    """Tell from its first rows how a table is laid out."""
    sample, roles = _read(path, _SAMPLE), dict[str, str]()
    for (role, spelt), column in product(_SPELLINGS, sample):
        if re.fullmatch(spelt, re.sub(r"[\W_]", "", column.casefold())):
            roles.setdefault(role, column)
    others = (column for column in sample if column not in roles.values())
    numeric = [column for column in others if _numbers(sample[column])[1].mean() > 0.9]
    if set(_KEYS) <= roles.keys():
        if "subject" in roles and _traits(sample, roles).columns.isin(numeric).any():
            traits = _traits(_read(path), roles)
            varying = [column for column in numeric if column not in traits]
            numeric = varying if _named(varying) else numeric  # one person may have no values
        if measures := _named(numeric):
            return Layout(roles, measures)
        raise InputError(f"{path}: has no column of numbers to test. Add one, such as 'fa'.")
    if not roles and len(numeric) == sample.shape[1] and any(map(_TRACTSEG.fullmatch, numeric)):
        return Layout({}, {})
    raise InputError(
        f"{path}: is no table of tract profiles. Give one with the columns subjectID, tractID and "
        "nodeID, as pyAFQ writes, or TractSeg's Tractometry.csv."
    )


def _traits(table: pd.DataFrame, roles: Mapping[str, str]) -> pd.DataFrame:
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
    traits = _traits(_read(path, text=list(_read(path, 1))), roles)
    rows = traits.groupby(_long(path)["id"]).first().iterrows() if traits.shape[1] else ()
    return {who: {c.strip().lower(): t for c, t in row.dropna().items()} for who, row in rows}


def _named(columns: Iterable[str]) -> dict[str, str]:
    """Name the measures in some columns. pyAFQ's dti_fa, dti_md and so on lose their dti."""
    keys = {re.sub(r"\W+", "_", column.casefold()).strip("_"): column for column in columns}
    named = {}
    for key, column in keys.items():
        short = key[4:] if re.fullmatch(r"dti_(fa|md|rd|ad)", key) and key[4:] not in keys else key
        if not _NO_MEASURE.fullmatch(key):
            named[f"{short}_value" if short in RESERVED - {"fa"} else short] = column
    return named


def measures_in(table: Path | None, own: Iterable[Mapping[str, Path]]) -> list[str]:
    """Name the measures of a study's `table`, and of the first person's `own` ones, by column."""
    first = {column: path for files in reversed(list(own)) for column, path in files.items()}
    sources = ({"": table} if table else {}) | first
    names = (layout_of(path).measures or [_wide_measure(c)] for c, path in sources.items())
    return list(dict.fromkeys(name for own in names for name in own))


def _wide_measure(column: str) -> str:
    """Return the measure of a wide table that the sheet names in a column such as profile_md."""
    return column.partition("_")[2] or "fa"


def people_in(path: Path) -> dict[str, tuple[str, str]]:
    """Return the subject and session of each id in a table. One person's may have no ids."""
    if "subject" not in layout_of(path).roles:
        return {}
    rows = _long(path).drop_duplicates("id")
    return {row.id: (row.subject, row.session) for row in rows.itertuples()}


def read_profiles(
    ids: Sequence[str],
    measures: Sequence[str],
    table: Path | None,
    own: Mapping[str, Mapping[str, Path]],
) -> Correspondences:
    """Read some participants' profiles from their `own` tables, by column, or else from `table`.

    A profile that is zero throughout is missing, since programs write that for a tract that they
    did not find.
    """
    by_id, frames, absent = cache(_by_id), {}, dict[Path | None, list[str]]()
    for who in ids:
        parts = []
        sources: dict[str, Path | None] = {**own.get(who, {})} or {"": table}
        for column, path in sources.items():
            rows = _rows_of(who, by_id(path, _wide_measure(column)), bool(column)) if path else None
            if rows is None:
                absent.setdefault(path, []).append(who)
            else:
                parts.append(rows)
        frames[who] = parts
    if absent:
        raise InputError(*(_absence(path, lacking, by_id) for path, lacking in absent.items()))
    rows = pd.concat([part.assign(row=k) for k, who in enumerate(ids) for part in frames[who]])
    numbered = rows[_KEYS].drop_duplicates().groupby("tract", sort=False)["node"]
    points = nodes.along_tracts({tract: sorted(numbers) for tract, numbers in numbered})
    index = pd.MultiIndex.from_arrays([points.columns[key] for key in _KEYS])
    point = index.get_indexer(pd.MultiIndex.from_frame(rows[_KEYS]))
    scalars = {}
    for name, values in rows.reindex(columns=measures).items():
        known = np.isfinite(values.to_numpy())
        known &= values.abs().groupby([rows["row"], rows["tract"]]).transform("max").to_numpy() > 0
        scalars[name] = np.full((len(ids), len(points)), np.nan, np.float32)
        scalars[name][rows["row"][known], point[known]] = values[known]
    return Correspondences(list(ids), points, scalars)


def _absence(
    path: Path | None, lacking: list[str], by_id: Callable[..., Mapping[str, object]]
) -> str:
    if path is None:
        return f"{some(lacking)}: no 'profile' is given. Fill it in, or exclude the participant."
    hint = suggest(lacking[0], list(by_id(path, "fa")))
    return f"{path}: has no rows of {some(lacking)}. Correct their ids, or exclude them. {hint}"


def _by_id(path: Path, wide_measure: str) -> dict[str, pd.DataFrame]:
    """Return each id's rows, with `tract`, `node` and the measures. A table of no ids has ''."""
    if not layout_of(path).is_wide:
        rows = _long(path).drop(columns=["subject", "session"])
        return {who: own.drop(columns="id") for who, own in rows.groupby("id", sort=False)}
    wide = _read(path)
    wide = wide[[column for column in wide if not column.startswith("Unnamed: ")]]
    values = pd.DataFrame({column: _checked(path, wide[column]) for column in wide})
    long = values.rename_axis("node").reset_index().melt("node", var_name="tract")
    return {"": long.rename(columns={"value": wide_measure})}


def _rows_of(who: str, people: Mapping[str, pd.DataFrame], is_own: bool) -> pd.DataFrame | None:
    """Find a participant in a table, which may spell sub-007 as 007 or 7."""
    if who in people or (is_own and len(people) == 1):
        return people.get(who, next(iter(people.values())))
    alike = [rows for other, rows in people.items() if _bare(other) == _bare(who)]
    return alike[0] if len(alike) == 1 else None


@cache
def _bare(who: str) -> str:
    return re.sub(r"^(sub-)?0*(?=.)", "", who.casefold())


def _long(path: Path) -> pd.DataFrame:
    """Read a long table as `id`, `subject`, `session`, `tract`, `node` and its measures."""
    layout = layout_of(path)
    table = _read(path, text=[own for role, own in layout.roles.items() if role != "node"])
    table = table[table.notna().any(axis=1)]
    rows = pd.DataFrame({name: _checked(path, table[own]) for name, own in layout.measures.items()})
    rows["node"] = _checked(path, table[layout.roles["node"]])
    for role in ("subject", "session", "tract"):
        cells = table[layout.roles[role]].fillna("") if role in layout.roles else None
        rows[role] = (
            "" if cells is None else cells.map({t: composed(t.strip()) for t in set(cells)})
        )
    faulty = (rows["node"] % 1 != 0) | (rows["tract"] == "")
    faulty |= (rows["subject"] == "") & ("subject" in layout.roles)
    if faulty.any():
        raise InputError(
            f"{path}, row {faulty.idxmax() + 2}: lacks its participant, its tract, or a whole "
            "number as its node. Fill it in, or remove the row."
        )
    rows["node"] = rows["node"].astype(int)
    repeated = rows.groupby("subject")["session"].nunique().max() > 1
    sessions = "_ses-" + rows["session"].str.removeprefix("ses-") if repeated else ""
    rows["id"] = rows["subject"] + sessions
    if (twice := rows.duplicated(["id", *_KEYS])).any():
        row = rows[twice].iloc[0]
        raise InputError(
            f"{path}, row {twice.idxmax() + 2}: repeats node {row.node} of '{row.tract}' for "
            f"'{row.id}'. Keep one such row, or tell them apart in a column sessionID."
        )
    return rows


def _checked(path: Path, cells: pd.Series) -> pd.Series:
    values, sound = _numbers(cells)
    if not sound.all():
        raise InputError(
            f"{path}, row {sound.idxmin() + 2}: '{cells[~sound].iloc[0]}' in '{cells.name}' is no "
            "number. Correct it, or leave the cell empty."
        )
    return values


def _numbers(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return a column's numbers, and mark the cells that hold one or say that they have none."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float), pd.Series(True, cells.index)
    text = cells.fillna("").astype(str).str.strip()
    values = pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)
    return values, values.notna() | text.isin(list(filter(missing.possibly, set(text))))


def _read(path: Path, rows: int | None = None, text: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table, which may be compressed, by whichever separator its header has most."""
    require_file(path)
    try:
        with path.open("rb") as stream:
            packed = stream.read(2) == b"\x1f\x8b"
        with (gzip.open if packed else open)(path, "rb") as stream:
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
