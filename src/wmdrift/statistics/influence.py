"""Whether a finding rests on one person."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast


def carrier(contrast: Contrast, values: Array) -> str | None:
    """Name the scan without whose person the effect on values (K,) is less than half as large."""
    known = np.isfinite(values)
    person = np.arange(len(values)) if contrast.person is None else contrast.person
    x, y = contrast.design_matrix * known[:, None], np.where(known, values, 0)
    solver = np.linalg.pinv(x)
    effect = contrast.weights @ solver @ y
    # What leaving out each scan would take from the effect, along its own direction.
    taken = effect @ contrast.weights @ solver * (y - x @ (solver @ y))
    taken /= np.maximum(1 - np.vecdot(x, solver.T), 1e-9)
    others = person != np.bincount(person, taken).argmax()
    without = contrast.weights @ np.linalg.lstsq(x[others], y[others])[0]
    return contrast.ids[others.argmin()] if without @ effect < effect @ effect / 2 else None
