"""Record a study's settings, versions and input checksums."""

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
    """`others` holds each participant's files besides their scan, by column.

    A study of tract profiles has no `scans`, and nothing to have `placed` in MNI space.
    """
    read = {who: storage.read_json(path) for who, path in zip(groups, scans, strict=False)}
    people = {who: read.get(who, {"inputs": {}, "warnings": []}) for who in groups}
    for who, files in (others or {}).items():
        people[who]["inputs"] |= {column: storage.describe(p) for column, p in files.items()}
    odd = oddities({who: own["summary"] for who, own in read.items()}, groups)
    about["warnings"] += [oddity.message for oddity in odd]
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
        "mni": placed and storage.read_json(placed)["through"],
        "models": list(map(storage.describe, models)),
        "participants": people,
    }
    storage.write_json(record, content)
