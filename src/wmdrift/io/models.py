"""Save and check models: a method's template, with the fits of the participants who built it."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.io import storage
from wmdrift.io.text import require_file


def checksum(arrays: Iterable[Array]) -> str:
    """Return the SHA-256 of a participant's data, so that a stored fit serves only that data."""
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(values.tobytes())
    return digest.hexdigest()


def save_model(
    path: Path,
    method: str,
    origin: Mapping[str, Any],
    checksums: list[str],
    arrays: Mapping[str, Any],
) -> None:
    """Save a model's `arrays`, with what it was built from and each builder's checksum.

    `origin` holds the `region`, `spacing`, `space`, the builders' `ids` and the method's
    `settings`.
    """
    description = {"method": method, "points": _point_settings(origin["region"], origin["spacing"])}
    description |= {"space": origin["space"], "settings": json.dumps(origin["settings"])}
    builders = {
        "participant_id": np.array(origin["ids"], str),
        "checksum": np.array(checksums, str),
    }
    storage.write_arrays(path, {**description, **builders, **arrays})


def builder_row(arrays: Mapping[str, Array], who: str, digest: str) -> int | None:
    """Return a participant's row in a model, or None unless they built it from this very data."""
    rows = np.flatnonzero((arrays["participant_id"] == who) & (arrays["checksum"] == digest))
    return int(rows[0]) if len(rows) else None


def require_compatible(
    path: Path, method: str, region: Mapping[str, Any], spacing: float, space: str
) -> None:
    """Refuse a model that another method made, or that was built from other points."""
    require_file(path)
    arrays = storage.read_arrays(path)
    if str(arrays.get("method")) != method:
        raise InputError(f"{path}: is not a model of {method}. Name an earlier study's output.")
    model_space = str(arrays.get("space", "atlas"))
    if model_space != space:
        raise InputError(
            f"{path}: was built with 'space: {model_space}'. Give the study that setting."
        )
    if str(arrays["points"]) != _point_settings(region, spacing):
        raise InputError(
            f"{path}: was built with {arrays['points']}, but this study has "
            f"{_point_settings(region, spacing)}. Give the study the model's settings."
        )


def fitted_with(path: Path, method: str) -> dict[str, Any]:
    """Return the method's settings with which a model was fitted, or {} if they are unknown.

    An older model holds no settings. They are then taken from the provenance record of its study,
    unless that study only reused the model.
    """
    with suppress(InputError):
        return json.loads(str(storage.read_arrays(path, "settings")["settings"]))
    with suppress(OSError, ValueError, LookupError):
        record = storage.read_json(path.parents[2] / "provenance.json")
        return {} if "model" in record["settings"] else record["settings"][method]
    return {}


def _point_settings(region: Mapping[str, Any], spacing: float) -> str:
    """Return the settings that decide a region's points, as JSON that can be compared as text."""
    settings = {key: region[key] for key in ("labels", "fa_threshold") if key in region}
    if isinstance(settings.get("labels"), list):
        settings["labels"] = sorted(set(settings["labels"]))
    return json.dumps(settings | {"spacing": float(spacing)})
