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
    study_record: dict[str, Any],
    groups: dict[str, str],
    study_files: list[Path],
    models: list[Path],
    record: Path,
    scans: Sequence[Path] = (),
    mni_record: Path | None = None,
    extra_files: dict[str, dict[str, Path]] | None = None,
    **atlas: Path,
) -> None:
    """Write provenance.json: `study_record`, with the versions, input files and scans' records.

    `extra_files` holds each participant's files besides their scan, by column. `mni_record` records
    how the study was put in MNI space. A study of tract profiles has neither that nor `scans`.
    """
    scan_records = {who: storage.read_json(path) for who, path in zip(groups, scans, strict=False)}
    participants = {who: scan_records.get(who, {"inputs": {}, "warnings": []}) for who in groups}
    for who, files in (extra_files or {}).items():
        for column, path in files.items():
            participants[who]["inputs"][column] = storage.path_and_checksum(path)
    summaries = {who: scan_record["summary"] for who, scan_record in scan_records.items()}
    study_record["warnings"] += [oddity.message for oddity in oddities(summaries, groups)]
    versions = {"wmdrift": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    content = study_record | {
        "versions": versions,
        "study_files": list(map(storage.path_and_checksum, study_files)),
        "atlas": {
            key.removeprefix("atlas_"): storage.path_and_checksum(path)
            for key, path in atlas.items()
        },
        "mni": storage.read_json(mni_record)["through"] if mni_record else None,
        "models": list(map(storage.path_and_checksum, models)),
        "participants": participants,
    }
    storage.write_json(record, content)
