"""What the methods with a saved model share: reading one participant, and gathering all."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from wmdrift import correspondences, parallel


def read(model: Any, who: str | None, result: Path, **job: Any) -> None:
    """Write the reading of `who`, or else everyone's. `model` is a method's `StoredModel`."""
    with parallel.serial_blas():
        if who is None:
            _gather(model, result, **job)
        else:
            correspondences.save_reading(result, model.read(who, **job))


def _gather(
    model: Any,
    result: Path,
    ids: Sequence[str],
    builders: Sequence[str],
    scalars: Sequence[str],
    projected: Sequence[Path] = (),
    **files: Sequence[Path],
) -> None:
    """Read out the `builders` from their `files`, and stack them with the others' readings."""
    rows, others = {who: k for k, who in enumerate(builders)}, iter(projected)

    def readings() -> Iterator[correspondences.Reading]:
        for who in ids:
            if who in rows:
                yield model.read(who, **{name: paths[rows[who]] for name, paths in files.items()})
            else:
                yield correspondences.load_reading(next(others))

    correspondences.save_correspondences(
        result, ids, model.template, readings(), scalars, model.in_atlas
    )
