"""Read the sheet of structural scans, which lists several channels for each person."""

from pathlib import Path

from wmdrift.core.errors import InputError, warn
from wmdrift.core.names import CONTRASTS
from wmdrift.io import missing
from wmdrift.io.formats import IMAGE_SUFFIX
from wmdrift.io.sheets import locate, participant_ids, read_table
from wmdrift.io.structural import COLUMNS


def is_sheet(path: Path) -> bool:
    """Say whether a file's suffix is that of a sheet, and not of an image."""
    return path.suffix.lower() in (".tsv", ".csv", ".txt", ".xlsx")


def read_heads(path: Path) -> dict[str, dict[str, Path]]:
    """Return each participant's files by column; paths are relative to the sheet."""
    columns, rows = read_table(path, "participant_id")
    faults: list[str] = []
    ids = participant_ids(path, rows, faults)
    for number, row in rows.items():
        rows[number] = {
            column: text for column, text in row.items() if not missing.is_missing_value(text)
        }
    for column in columns:
        cells = (row.get(column, "") for row in rows.values())
        if column not in COLUMNS and any(map(IMAGE_SUFFIX.search, cells)):
            warn(f"{path}: the images in '{column}' are unused. Name it {' or '.join(COLUMNS)}.")
    faults += [
        f"{path}, row {number}: has no scan. Fill in one of the columns t1, t2 and pd."
        for number, row in rows.items()
        if not row.keys() & set(CONTRASTS)
    ]
    if faults:
        raise InputError(*faults)
    return {
        who: {key: locate(rows[number][key], path.parent) for key in COLUMNS if key in rows[number]}
        for number, who in ids.items()
    }
