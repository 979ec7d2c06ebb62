"""Knowing a saved model's builders when another release or processor rounds their data otherwise.

Such data fail their checksum. The files that the model's own study derived still pass it, so it is
enough that the data resemble those.
"""

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.pointset import PointSet

_FA_ROUNDING = 1e-3  # two steps of the half precision in which a compact study stores it


def as_built(model: Path, *files: Path) -> list[Path]:
    """Return the model's own study's versions of some files, if it is another and has them all."""
    found = [model.absolute().parents[2] / file for file in files]
    kept = all(a.is_file() and not a.samefile(b) for a, b in zip(found, files, strict=True))
    return found if kept else []


def resemble(first: PointSet, second: PointSet) -> bool:
    """Say whether only rounding parts two sets. It may tip a few points or axes over."""
    gaps, partner = cKDTree(second.position).query(first.position, distance_upper_bound=1e-3)
    own, theirs = np.isfinite(gaps), partner[np.isfinite(gaps)]
    turned = np.sum(axes.angle(first.axis[own], second.axis[theirs]) > 1e-2)
    return bool(
        first.has_axes == second.has_axes
        and len(theirs) - turned >= 0.995 * max(len(first), len(second))
        and np.allclose(first.scalars["fa"][own], second.scalars["fa"][theirs], 0, _FA_ROUNDING)
    )
