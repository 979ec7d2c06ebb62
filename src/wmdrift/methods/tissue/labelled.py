"""This chooses the scans that the experiments of the paper use."""

from pathlib import Path
from typing import Any

from wmdrift.core.errors import InputError
from wmdrift.core.names import CONTRASTS
from wmdrift.io.heads import read_heads
from wmdrift.io.structural import COLUMNS


def labelled_scans(study: Any) -> dict[str, dict[str, Path]]:
    """Return the structural scans that have labels: a study's, or those of its key `paper`.

    There are none for a phantom, which simulates its own.
    """
    sheet = study.paper_file("structural")
    if sheet:
        candidates = read_heads(sheet)
    else:
        candidates = {who: study.participants[who].extras for who in study.builders}
    heads = {
        who: {column: files[column] for column in COLUMNS if column in files}
        for who, files in candidates.items()
        if "tissue_labels" in files and files.keys() & set(CONTRASTS)
    }
    if len(heads) < 4 and (sheet or not study.simulated):
        raise InputError(
            f"{study.file}: the target 'paper_tissue' needs four scans with 'tissue_labels'. "
            "Fill in that column, or name a sheet that has it in 'paper: structural'."
        )
    return heads
