"""The participants sheet."""

import difflib
import os
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Literal

from wmdrift.core import limits
from wmdrift.core.errors import InputError, collect_faults, suggest, warn
from wmdrift.core.measures import RESERVED
from wmdrift.core.names import column_key, composed
from wmdrift.io import formats, missing, structural
from wmdrift.io.sheets import locate, participant_ids, read_table
from wmdrift.study.schema import conform, schema

Scans = Literal["named", "simulated", "unused"]  # what a study does about its participants' scans
SOURCES = ("tensor", "fa", "dwi")
_KEPT = {"no", "n", "false", "0", "0.0", "0,0"}


@dataclass(frozen=True)
class Participant:
    """One row. `files` holds the scan's files by column, and `cells` the group and covariates.

    `extras` holds, by column, the files that only some methods read.
    """

    files: dict[str, Path]
    labels: Path | None
    format: str
    frame: str | None
    row: dict[str, str]
    extras: dict[str, Path] = field(default_factory=dict)

    @property
    def group(self) -> str:
        return self.row.get("group", "")

    @property
    def has_axes(self) -> bool:
        return "v1" in self.files or "fa" not in self.files


def bundle_column(region: str) -> str:
    return column_key(f"bundle_{region}")


def is_profile(column: str) -> bool:
    """Say whether a column may name each person's own table of tract profiles."""
    return column.partition("_")[0] == "profile"


def _is_extra(column: str, text: str) -> bool:
    """Go by the cell too, since a column such as `bundle_count` may well hold a covariate."""
    if column in (*structural.COLUMNS, "lesion"):
        return bool(formats.IMAGE_SUFFIX.search(text))
    if is_profile(column):
        return bool(formats.TABLE_SUFFIX.search(text))
    return column.startswith("bundle_") and bool(formats.STREAMLINE_SUFFIX.search(text))


def read_sheet(
    path: Path, exclude: dict[str, str], scans: Scans, faults: list[str]
) -> tuple[dict[str, Participant], dict[str, str], list[str]]:
    """Return the participants, the reasons of those left out, and the ids of both in their order.

    Any faults are added to `faults`.
    """
    columns, rows = read_table(path, "participant_id")
    cells = [pair for row in list(rows.values())[:100] for pair in row.items()]
    first = {column: text for column, text in reversed(cells) if not missing.possibly(text)}
    _check_columns(path, columns, first, faults)
    ids = participant_ids(path, rows, faults)
    excluded = {composed(who): reason for who, reason in exclude.items()}
    for who in sorted(excluded.keys() - set(ids.values())):
        faults.append(
            f"{path}: has no participant '{who}' to exclude. {suggest(who, ids.values())}"
        )
    participants, absent = {}, []
    for number, who in ids.items():
        reason = rows[number].get("exclude", "no")
        if reason.casefold() not in _KEPT and not missing.marked(reason):
            excluded.setdefault(who, reason)
        if who not in excluded:
            with collect_faults(faults, f"{path}, row {number} (participant '{who}'): "):
                participants[who] = _participant(rows[number], path.parent, scans)
                absent += [p for p in participants[who].files.values() if not os.access(p, os.F_OK)]
        if len(absent) + len(faults) > limits.FAULTS:
            first_faults = [*faults[:10], *(f"{one}: no such file." for one in absent[:10])]
            faults.clear()
            raise InputError(
                *first_faults,
                f"{path}: has more than {limits.FAULTS:,} faults or missing files, so it was read "
                f"no further than row {number}. Correct these first. Paths are relative to the "
                "sheet.",
            )
    return participants, excluded, list(ids.values())


def _check_columns(
    path: Path, columns: list[str], first: dict[str, str], faults: list[str]
) -> None:
    known = schema("participants")["properties"]
    absent = [name for name in known if name not in columns]
    for column in columns:
        if column.startswith("map_"):
            if not re.fullmatch(r"map_\w+", column) or column[4:] in RESERVED:
                faults.append(f"{path}: the column '{column}' cannot name a map. Rename it.")
        elif _is_extra(column, first.get(column, "")):
            continue
        elif column not in known and (near := difflib.get_close_matches(column, absent, 1, 0.79)):
            warn(f"{path}: the column '{column}' is read as a covariate. Did you mean '{near[0]}'?")
        elif column not in known and formats.IMAGE_SUFFIX.search(first.get(column, "")):
            warn(f"{path}: the images in '{column}' are unused. Name it 'map_{column}' to test it.")


@cache
def _check_shape(columns: frozenset[str], frame: str | None) -> None:
    """Validate a row. Only its filled columns and frame matter, so most rows share one check."""
    conform(dict.fromkeys(columns, "x") | ({"frame": frame} if frame else {}), "participants")


def _participant(row: dict[str, str], folder: Path, scans: Scans) -> Participant:
    known = schema("participants")["properties"]
    free = ("participant_id", "group")  # text, in which NA can be meant
    row = {
        column: text
        for column, text in row.items()
        if column in free
        or not (column in known or column.startswith("map_"))
        or not missing.possibly(text)
    }
    frame = row.get("frame", "").casefold() or None
    _check_shape(frozenset(row), frame)
    files = {
        column: locate(text, folder)
        for column, text in row.items()
        if column.startswith("map_") or known.get(column, {}).get("format") == "path"
    }
    extras = {column: locate(t, folder) for column, t in row.items() if _is_extra(column, t)}
    used = {*known, *files, *extras}
    cells = {c: composed(t) for c, t in row.items() if c == "group" or c not in used}
    labels = files.pop("labels", None)
    files |= {"lesion": extras.pop("lesion")} if "lesion" in extras else {}
    sources = [column for column in SOURCES if column in files]
    if scans == "unused":
        return Participant({}, None, "fsl", None, cells, extras)
    if scans == "simulated":
        if files:
            raise InputError("names files, but the study simulates its scans. Remove 'phantom'.")
        return Participant({}, labels, "tortoise", None, cells)
    if len(sources) != 1:
        raise InputError(
            f"has {' and '.join(sources) or 'no scan'}. Fill in exactly one of 'tensor', "
            "'fa' (with 'v1', if you have it), or 'dwi' with 'bval' and 'bvec'."
        )
    if "dwi" in files and "bvec" not in files:
        files = formats.gradients_beside(files["dwi"]) | files
    return Participant(
        files, labels, _format(row.get("format"), files, frame), frame, cells, extras
    )


def _format(given: str | None, files: dict[str, Path], frame: str | None) -> str:
    main = files.get("v1") or files.get("tensor") or files.get("dwi")
    name = formats.ALIASES.get(given.casefold(), given.casefold()) if given else None
    if name and name not in formats.FORMATS:
        raise InputError(f"'format' cannot be '{given}'. {suggest(name, formats.FORMATS)}")
    if main is None:  # FA alone is the same whoever wrote it
        return name or "fsl"
    if "dwi" in files:
        return formats.series_format(files, None if (given or "").casefold() == "bids" else name)
    name = name or formats.named_by(main) or ("fsl" if frame and "v1" in files else None)
    if not name:
        raise InputError(
            f"the name {main.name} does not say which program wrote it. Set 'format' to one of "
            f"{', '.join(formats.FORMATS)}."
        )
    return name
