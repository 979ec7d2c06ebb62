"""Estimate the size of a job's data from headers and settings, to request memory and time."""

import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from wmdrift.core.errors import InputError
from wmdrift.core.names import CONTRASTS
from wmdrift.io import images
from wmdrift.methods.registry import METHODS
from wmdrift.study.model import Study

_WHITE_MATTER_VOLUME = 700_000.0  # mm³
_PROFILE_NODES = 10_000  # in one person's tract profiles
_TRACT_VOLUME = 10_000.0  # mm³ of a large tract


class Sizes:
    """Each method takes a job's wildcards, and returns a `size` for `calls.needs`.

    Where images cannot be read, or are yet to be made, a typical size is returned.
    """

    def __init__(self, study: Study) -> None:
        self._study, self._settings = study, study.settings

    def builders(self, w: Any) -> float:
        """Return the number of builders."""
        return len(self._study.builders)

    def points(self, w: Any) -> float:
        """Estimate, generously, the millions of points that one participant has in a region."""
        if not self._study.has_scans:
            return _PROFILE_NODES / 1e6
        labels = self._settings["rois"].get(w.get("roi"), {}).get("labels")
        volume = _WHITE_MATTER_VOLUME
        if isinstance(labels, list):
            volume = min(_TRACT_VOLUME * len(labels), _WHITE_MATTER_VOLUME)
        return volume / self._settings["spacing"] ** 3 / 1e6

    def builders_points(self, w: Any) -> float:
        """Estimate the millions of points that all builders have in a region."""
        return self.points(w) * self.builders(w)

    def cohort_points(self, w: Any) -> float:
        """Estimate the millions of points that all participants have in a region."""
        return self.points(w) * len(self._study.participants)

    def thousands(self, w: Any) -> float:
        """Return the number of participants, in thousands."""
        return len(self._study.participants) / 1000

    def voxels(self, w: Any) -> float:
        """Return the millions of voxels in a participant's scan."""
        return max(_image_size(path).voxels for path in self._images(w)) or 1.0

    def values(self, w: Any) -> float:
        """Return the millions of values in a participant's scan, over all its volumes."""
        return sum(_image_size(path).values for path in self._images(w)) or 6.0

    def aligned_values(self, w: Any) -> float:
        """Return the millions of values in the scans that a method in rounds aligns."""
        participant = self._study.participants[w.who]
        files = participant.files | participant.extras
        columns = CONTRASTS if METHODS[w.method].aligns == "heads" else ["dwi"]
        paths = [files[column] for column in columns if column in files]
        return sum(_image_size(path).values for path in paths) or 30.0

    def _images(self, w: Any) -> list[Path]:
        files = self._study.participants[w.who].files
        return [files[column] for column in ("tensor", "fa", "v1", "dwi") if column in files]


class _ImageSize(NamedTuple):
    """An image has so many millions of `voxels`, and of `values` over all its volumes."""

    voxels: float
    values: float


@cache
def _image_size(path: Path) -> _ImageSize:
    """Return an image's size from its header, or zeros if it cannot be opened."""
    try:
        shape = images.open_image(path).shape
    except InputError:  # the job itself says what is wrong
        return _ImageSize(0.0, 0.0)
    return _ImageSize(math.prod(shape[:3]) / 1e6, math.prod(shape) / 1e6)
