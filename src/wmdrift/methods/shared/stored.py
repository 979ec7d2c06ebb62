"""What the methods that save a model have in common: opening it, and recognising its builders.

A model holds each builder's fit, with a checksum of their data. Another release or processor may
round the same data differently, and they then fail the checksum. The files that the model's own
study derived still pass it, so it is enough that the data are nearly equal to those files.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.points import Points
from wmdrift.core.pointset import PointSet
from wmdrift.io import models, storage

_POSITION_TOLERANCE = 1e-3  # mm
_ANGLE_TOLERANCE = 1e-2  # radians
_FA_TOLERANCE = 1e-3  # two steps of the half precision in which a compact study stores FA
_LEAST_MATCHED_SHARE = 0.995  # of the points of the larger set


class FitInputs(Protocol):
    """The data of one participant that a method fits to its template."""

    @classmethod
    def load(cls, files: Sequence[Path]) -> "FitInputs":
        """Read the data from a participant's files."""

    def checksum(self) -> str:
        """Return the checksum under which a model stores a builder's fit to these data."""

    def point_set(self) -> PointSet:
        """Return the positions, axes and FA by which two versions of the data are compared."""


class SavedModel:
    """An opened model.npz. Each method's `StoredModel` sets `points`, and adds a method `read`.

    `in_reference` says whether the template's `points` lie in the space of the reference image.
    """

    points: Points
    in_reference = True

    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrays = storage.read_arrays(path)

    def _builder_row(self, who: str, inputs: FitInputs, files: Sequence[Path]) -> int | None:
        """Return the row of a participant's stored fit, or None if they have to be projected.

        A fit is used only if it was made from the same `inputs`, apart from rounding. `files` are
        those that the inputs were read from, relative to the output folder.
        """
        if who not in self._arrays["participant_id"]:
            return None
        row = models.builder_row(self._arrays, who, inputs.checksum())
        if row is None and (original_files := _original_files(self._path, files)):
            original = inputs.load(original_files)
            if _equal_but_for_rounding(original.point_set(), inputs.point_set()):
                row = models.builder_row(self._arrays, who, original.checksum())
        return row


def write_convergence(
    path: Path,
    roi: str,
    quantity: str,
    stages: Sequence[Mapping[str, Any]],
    warnings: Iterable[str] = (),
) -> None:
    """Write the record of how a region's fit converged, with the warnings that the fit gave.

    Each of `stages` has the keys `stage`, `components`, `objective` and `converged`. `objective`
    holds the value of `quantity` at each iteration.
    """
    messages = [f"{roi}: {warning}" for warning in warnings]
    storage.write_json(path, {"quantity": quantity, "stages": stages, "warnings": messages})


def _original_files(model: Path, files: Sequence[Path]) -> list[Path]:
    """Return the versions of `files` that lie in the output folder of a model's own study.

    The list is empty if that study lacks any of them, or if any is the very same file.
    """
    output_folder = model.absolute().parents[2]
    originals = [output_folder / file for file in files]
    for original, file in zip(originals, files, strict=True):
        if not original.is_file() or original.samefile(file):
            return []
    return originals


def _equal_but_for_rounding(first: PointSet, second: PointSet) -> bool:
    """Say whether two point sets differ by no more than rounding.

    Rounding may add or remove a few points at a threshold, and may turn a few axes.
    """
    distance, nearest = cKDTree(second.position).query(
        first.position, distance_upper_bound=_POSITION_TOLERANCE
    )
    matched = np.isfinite(distance)
    partners = nearest[matched]
    turned_count = np.sum(axes.angle(first.axis[matched], second.axis[partners]) > _ANGLE_TOLERANCE)
    return bool(
        first.has_axes == second.has_axes
        and len(partners) - turned_count >= _LEAST_MATCHED_SHARE * max(len(first), len(second))
        and np.allclose(
            first.scalars["fa"][matched], second.scalars["fa"][partners], rtol=0, atol=_FA_TOLERANCE
        )
    )
