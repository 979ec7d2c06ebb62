"""How large a job's data is, from headers and settings, for its request of memory and time."""

import math
from functools import cache
from pathlib import Path
from typing import Any

from wmdrift.core.errors import InputError
from wmdrift.core.names import CONTRASTS
from wmdrift.io import images
from wmdrift.methods.registry import METHODS
from wmdrift.study.model import Study

_BRAIN = 700_000.0  # mm³ of white matter
_NODES = 10_000  # in one person's tract profiles
_LABEL = 10_000.0  # mm³ of a large tract


class Sizes:
    """Each method takes a job's wildcards."""

    def __init__(self, study: Study) -> None:
        self._study, self._settings = study, study.settings

    def builders(self, w: Any) -> float:
        return len(self._study.builders)

    def points(self, w: Any) -> float:
        """Estimate, generously, the millions of points that one participant has in a region."""
        if not self._study.has_scans:
            return _NODES / 1e6
        labels = self._settings["rois"].get(w.get("roi"), {}).get("labels")
        volume = min(_LABEL * len(labels), _BRAIN) if isinstance(labels, list) else _BRAIN
        return volume / self._settings["spacing"] ** 3 / 1e6

    def builders_points(self, w: Any) -> float:
        return self.points(w) * self.builders(w)

    def cohort_points(self, w: Any) -> float:
        return self.points(w) * len(self._study.participants)

    def thousands(self, w: Any) -> float:
        return len(self._study.participants) / 1000

    def voxels(self, w: Any) -> float:
        """Return the millions of voxels in a participant's scan."""
        return max(_size(path)[0] for path in self._images(w)) or 1.0

    def values(self, w: Any) -> float:
        """Return the millions of values in a participant's scan, over all its volumes."""
        return sum(_size(path)[1] for path in self._images(w)) or 6.0

    def aligned_values(self, w: Any) -> float:
        """Return the millions of values in the scans that a method in rounds aligns."""
        one = self._study.participants[w.who]
        files = one.files | one.extras
        columns = CONTRASTS if METHODS[w.method].aligns == "heads" else ["dwi"]
        return sum(_size(files[column])[1] for column in columns if column in files) or 30.0

    def _images(self, w: Any) -> list[Path]:
        files = self._study.participants[w.who].files
        return [files[column] for column in ("tensor", "fa", "v1", "dwi") if column in files]


@cache
def _size(path: Path) -> tuple[float, float]:
    try:
        shape = images.open_image(path).shape
    except InputError:  # the job itself says what is wrong
        return 0.0, 0.0
    return math.prod(shape[:3]) / 1e6, math.prod(shape) / 1e6
