"""Read the sheet of participants."""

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

ScanUse = Literal["named", "simulated", "unused"]  # what a study does about its participants' scans
_SCAN_COLUMNS = ("tensor", "fa", "dwi")
_NOT_EXCLUDED = {"no", "n", "false", "0", "0.0", "0,0"}  # values in the column `exclude`
_SAMPLED_ROWS = 100  # in which a column's first value is sought
_MISSPELLING_SIMILARITY = 0.79  # difflib's ratio from which a column may be a misspelt known one


@dataclass(frozen=True)
class Participant:
    """This is one row of the sheet.

    `files` holds the scan's files by column, and `row` the group and the covariates. `extras`
    holds, by column, the files that only some methods read.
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
    """Return the name of the column that holds a region's streamlines."""
    return column_key(f"bundle_{region}")


def is_profile(column: str) -> bool:
    """Say whether a column may name each person's own table of tract profiles."""
    return column.partition("_")[0] == "profile"


def _is_extra(column: str, text: str) -> bool:
    """Say whether a cell names a structural scan, a lesion mask, a table of profiles or a bundle.

    The cell's text counts too, since a column such as `bundle_count` may well hold a covariate.
    """
    if column in (*structural.COLUMNS, "lesion"):
        return bool(formats.IMAGE_SUFFIX.search(text))
    if is_profile(column):
        return bool(formats.TABLE_SUFFIX.search(text))
    return column.startswith("bundle_") and bool(formats.STREAMLINE_SUFFIX.search(text))


def read_sheet(
    path: Path, exclude: dict[str, str], scans: ScanUse, faults: list[str]
) -> tuple[dict[str, Participant], dict[str, str], list[str]]:
    """Return the participants, the reasons of those left out, and the ids of both in their order.

    Any faults are added to `faults`.
    """
    columns, rows = read_table(path, "participant_id")
    cells = [pair for row in list(rows.values())[:_SAMPLED_ROWS] for pair in row.items()]
    first_values = {
        column: text for column, text in reversed(cells) if not missing.is_missing_value(text)
    }
    _check_columns(path, columns, first_values, faults)
    ids = participant_ids(path, rows, faults)
    excluded = {composed(who): reason for who, reason in exclude.items()}
    for who in sorted(excluded.keys() - set(ids.values())):
        faults.append(
            f"{path}: has no participant '{who}' to exclude. {suggest(who, ids.values())}"
        )
    participants = {}
    absent_files = []
    for number, who in ids.items():
        reason = rows[number].get("exclude", "no")
        if reason.casefold() not in _NOT_EXCLUDED and not missing.is_missing_mark(reason):
            excluded.setdefault(who, reason)
        if who not in excluded:
            with collect_faults(faults, f"{path}, row {number} (participant '{who}'): "):
                participants[who] = _read_participant(rows[number], path.parent, scans)
                absent_files += [
                    file
                    for file in participants[who].files.values()
                    if not os.access(file, os.F_OK)
                ]
        if len(absent_files) + len(faults) > limits.FAULTS:
            first_faults = [*faults[:10], *(f"{file}: no such file." for file in absent_files[:10])]
            faults.clear()
            raise InputError(
                *first_faults,
                f"{path}: has more than {limits.FAULTS:,} faults or missing files, so it was read "
                f"no further than row {number}. Correct these first. Paths are relative to the "
                "sheet.",
            )
    return participants, excluded, list(ids.values())


def _check_columns(
    path: Path, columns: list[str], first_values: dict[str, str], faults: list[str]
) -> None:
    """Add a fault for each column that cannot name a map, and warn of likely misnamed columns."""
    standard_columns = schema("participants")["properties"]
    absent = [name for name in standard_columns if name not in columns]
    for column in columns:
        first_value = first_values.get(column, "")
        if column.startswith("map_"):
            if not re.fullmatch(r"map_\w+", column) or column.removeprefix("map_") in RESERVED:
                faults.append(f"{path}: the column '{column}' cannot name a map. Rename it.")
            continue
        if column in standard_columns or _is_extra(column, first_value):
            continue
        if near := difflib.get_close_matches(column, absent, n=1, cutoff=_MISSPELLING_SIMILARITY):
            warn(f"{path}: the column '{column}' is read as a covariate. Did you mean '{near[0]}'?")
        elif formats.IMAGE_SUFFIX.search(first_value):
            warn(f"{path}: the images in '{column}' are unused. Name it 'map_{column}' to test it.")


@cache
def _validate_filled_columns(columns: frozenset[str], frame: str | None) -> None:
    """Validate a row. Only its filled columns and frame matter, so most rows share one check."""
    conform(dict.fromkeys(columns, "x") | ({"frame": frame} if frame else {}), "participants")


def _read_participant(row: dict[str, str], folder: Path, scans: ScanUse) -> Participant:
    """Return the participant of one row, whose paths are relative to `folder`."""
    standard_columns = schema("participants")["properties"]
    free_text = ("participant_id", "group")  # text, in which NA can be meant
    row = {
        column: text
        for column, text in row.items()
        if column in free_text
        or not (column in standard_columns or column.startswith("map_"))
        or not missing.is_missing_value(text)
    }
    frame = row.get("frame", "").casefold() or None
    _validate_filled_columns(frozenset(row), frame)
    files = {
        column: locate(text, folder)
        for column, text in row.items()
        if column.startswith("map_") or standard_columns.get(column, {}).get("format") == "path"
    }
    extras = {
        column: locate(text, folder) for column, text in row.items() if _is_extra(column, text)
    }
    non_covariates = {*standard_columns, *files, *extras}
    covariates = {
        column: composed(text)
        for column, text in row.items()
        if column == "group" or column not in non_covariates
    }
    labels = files.pop("labels", None)
    if "lesion" in extras:
        files["lesion"] = extras.pop("lesion")
    sources = [column for column in _SCAN_COLUMNS if column in files]
    if scans == "unused":
        return Participant({}, None, "fsl", None, covariates, extras)
    if scans == "simulated":
        if files:
            raise InputError("names files, but the study simulates its scans. Remove 'phantom'.")
        return Participant({}, labels, "tortoise", None, covariates)
    if len(sources) != 1:
        raise InputError(
            f"has {' and '.join(sources) or 'no scan'}. Fill in exactly one of 'tensor', "
            "'fa' (with 'v1', if you have it), or 'dwi' with 'bval' and 'bvec'."
        )
    if "dwi" in files and "bvec" not in files:
        files = formats.gradients_beside(files["dwi"]) | files
    return Participant(
        files, labels, _scan_format(row.get("format"), files, frame), frame, covariates, extras
    )


def _scan_format(typed: str | None, files: dict[str, Path], frame: str | None) -> str:
    """Return the name of a scan's format: the one `typed` in the sheet, or that its files show."""
    main_file = files.get("v1") or files.get("tensor") or files.get("dwi")
    name = formats.ALIASES.get(typed.casefold(), typed.casefold()) if typed else None
    if name and name not in formats.FORMATS:
        raise InputError(f"'format' cannot be '{typed}'. {suggest(name, formats.FORMATS)}")
    if main_file is None:  # FA alone is the same whoever wrote it
        return name or "fsl"
    if "dwi" in files:
        is_bids = (typed or "").casefold() == "bids"
        return formats.series_format(files, None if is_bids else name)
    name = name or formats.format_from_name(main_file)
    if not name and frame and "v1" in files:
        name = "fsl"
    if not name:
        raise InputError(
            f"the name {main_file.name} does not say which program wrote it. Set 'format' to one "
            f"of {', '.join(formats.FORMATS)}."
        )
    return name
