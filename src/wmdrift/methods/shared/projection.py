"""The jobs of methods with a saved model: reading one participant, and gathering all.

Such a method has a class `stored.StoredModel`, with `points`, `in_reference` and `read`.
"""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from wmdrift.core.correspondences import Reading
from wmdrift.core.parallel import serial_blas, stream
from wmdrift.io.archives import Compact, load_reading, save_correspondences, save_reading
from wmdrift.io.stamps import stamp
from wmdrift.methods.registry import METHODS


@serial_blas()
def project(
    method: str, who: str, model: Path, result: Path, halved: Sequence[str] = (), **files: Path
) -> None:
    save_reading(result, _opened(method, model, str(stamp(model))).read(who, **files), halved)


@lru_cache(2)
def _opened(method: str, model: Path, version: str) -> Any:
    """Keep a model for the next participant, since opening it can take longer than reading them."""
    return METHODS[method].module("stored").StoredModel(model)


@serial_blas()
def gather(
    method: str,
    ids: Sequence[str],
    builders: Sequence[str],
    scalars: Sequence[str],
    model: Path,
    result: Path,
    projected: Sequence[Path] = (),
    compact: Compact | None = None,
    **files: Sequence[Path],
) -> None:
    """Read out the `builders` from their `files`, and stack them with the others' readings."""
    stored = _opened(method, model, str(stamp(model)))
    rows = {who: k for k, who in enumerate(builders)}
    others = dict(zip((who for who in ids if who not in rows), projected, strict=True))

    def read(who: str) -> Reading:
        if who in others:
            return load_reading(others[who])
        return stored.read(who, **{name: paths[rows[who]] for name, paths in files.items()})

    save_correspondences(
        result, ids, stored.points, stream(read, ids), scalars, stored.in_reference, compact
    )
