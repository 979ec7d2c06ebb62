"""This step records a study's settings, versions and input checksums."""

import platform
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from wmdrift import __version__
from wmdrift.io import storage
from wmdrift.prepare.cohort import oddities

_PACKAGES = (
    "snakemake",
    "numpy",
    "scipy",
    "numba",
    "nibabel",
    "dipy",
    "nilearn",
    "picsl-greedy",
)


def run(
    about: dict[str, Any],
    groups: dict[str, str],
    study_files: list[Path],
    models: list[Path],
    record: Path,
    scans: Sequence[Path] = (),
    placed: Path | None = None,
    others: dict[str, dict[str, Path]] | None = None,
    **atlas: Path,
) -> None:
    """Write provenance.json: `about`, with the versions, input files and each scan's record added.

    `others` holds each participant's files besides their scan, by column. `placed` records how the
    study was put in MNI space. A study of tract profiles has neither that nor `scans`.
    """
    scan_records = {who: storage.read_json(path) for who, path in zip(groups, scans, strict=False)}
    participants = {who: scan_records.get(who, {"inputs": {}, "warnings": []}) for who in groups}
    for who, files in (others or {}).items():
        for column, path in files.items():
            participants[who]["inputs"][column] = storage.describe(path)
    summaries = {who: scan_record["summary"] for who, scan_record in scan_records.items()}
    about["warnings"] += [oddity.message for oddity in oddities(summaries, groups)]
    versions = {"wmdrift": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    content = about | {
        "versions": versions,
        "study_files": list(map(storage.describe, study_files)),
        "atlas": {
            key.removeprefix("atlas_"): storage.describe(path) for key, path in atlas.items()
        },
        "mni": storage.read_json(placed)["through"] if placed else None,
        "models": list(map(storage.describe, models)),
        "participants": participants,
    }
    storage.write_json(record, content)
