"""This module checks whether a finding rests on one person."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.contrast import Contrast


def influential_scan(contrast: Contrast, values: Array) -> str | None:
    """Return the id of a scan whose person carries over half of the effect on values (K,), or None.

    The person with the most influence is left out, and the model is fitted again.
    """
    has_value = np.isfinite(values)
    person = np.arange(len(values)) if contrast.person is None else contrast.person
    x = contrast.design_matrix * has_value[:, None]
    y = np.where(has_value, values, 0)
    pseudo_inverse = np.linalg.pinv(x)
    effect = contrast.weights @ pseudo_inverse @ y
    # Leaving out a scan would take this much from the effect, along the effect's direction.
    influence = effect @ contrast.weights @ pseudo_inverse * (y - x @ (pseudo_inverse @ y))
    influence /= np.maximum(1 - np.vecdot(x, pseudo_inverse.T), 1e-9)
    remaining = person != np.bincount(person, influence).argmax()
    effect_without = contrast.weights @ np.linalg.lstsq(x[remaining], y[remaining])[0]
    if effect_without @ effect < effect @ effect / 2:
        return contrast.ids[remaining.argmin()]
    return None
