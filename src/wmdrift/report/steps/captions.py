"""The two steps that draw findings share these functions, which name and list their figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from wmdrift.io import storage
from wmdrift.results.region import cluster_members
from wmdrift.statistics.description import Description

_FIELDS_FROM_DESCRIPTION = ("contrast", "measure", "label", "signed", "found", "tested")


def figure_paths(folder: Path, stems: Sequence[str], kind: str) -> list[Path]:
    """Return the paths of one kind of figure of a test: a PNG and then a PDF for each stem."""
    return [folder / f"{stem}_{kind}.{suffix}" for stem in stems for suffix in ("png", "pdf")]


def findings_entry(
    description: Description, test_rows: pd.DataFrame, captions: dict[str, str]
) -> dict[str, Any]:
    """Return a test's entry in findings.json, given its figures' captions by their file names."""
    clusters = cluster_members(test_rows)[: description.described_clusters]
    mean_d = [test_rows["d"].to_numpy()[members].mean() for members in clusters]
    entry = {name: getattr(description, name) for name in _FIELDS_FROM_DESCRIPTION}
    return entry | {"d": mean_d, "figures": captions}


def write_captions_and_record(folder: Path, record: Path, entries: list[dict[str, Any]]) -> None:
    """Write the captions of the `entries` to captions.txt in `folder`, and them all to `record`."""
    blocks = [
        f"{file}\n{caption}\n" for entry in entries for file, caption in entry["figures"].items()
    ]
    storage.write_text(folder / "captions.txt", "\n".join(blocks))
    storage.write_json(record, {"tests": entries})
