"""The jobs of methods with a saved model: reading one participant, and gathering all readings.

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
    """Read one participant with a saved model, and write the reading.

    `files` go to the model's `read`. The arrays named in `halved` are rounded to half precision.
    """
    stored = _open_model(method, model, str(stamp(model)))
    save_reading(result, stored.read(who, **files), halved)


@lru_cache(2)
def _open_model(method: str, model: Path, version: str) -> Any:
    """Open a method's saved model, or return the one that is open already.

    Opening a model can take longer than reading a participant. `version` is only a key of the
    cache, so that a file that has changed is opened again.
    """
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
    """Write the correspondences of all participants, in the order of `ids`.

    The `builders` are read from their `files`. `projected` lists the saved readings of the rest.
    """
    stored = _open_model(method, model, str(stamp(model)))
    builder_index = {who: k for k, who in enumerate(builders)}
    projected_ids = [who for who in ids if who not in builder_index]
    saved_readings = dict(zip(projected_ids, projected, strict=True))

    def read(who: str) -> Reading:
        if who in saved_readings:
            return load_reading(saved_readings[who])
        return stored.read(
            who, **{name: paths[builder_index[who]] for name, paths in files.items()}
        )

    save_correspondences(
        result, ids, stored.points, stream(read, ids), scalars, stored.in_reference, compact
    )
