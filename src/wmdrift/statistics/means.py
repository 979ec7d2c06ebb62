"""Each participant's mean over a set of points, when people lack different ones of them."""

import numpy as np

from wmdrift.core.arrays import Array

_ROUNDS, _TOLERANCE = 500, 1e-7


def comparable_means(values: Array) -> Array:
    """Return each participant's mean (K,) of values (K, M), as if none were missing.

    A plain mean would rise in someone who lacks the points where everyone is low. So the model
    value = participant + point is fitted by least squares to the values that are there, and each
    gap counts as that model predicts it. Someone with no gap gets their plain mean, and someone
    with no value NaN. Points at which no one has a value do not count.
    """
    known = np.isfinite(values)
    people, points = known.sum(axis=1), known.sum(axis=0)
    if not known.any():
        return np.full(len(values), np.nan)
    by_person, by_point = (np.sum(values, axis, float, where=known) for axis in (1, 0))
    means = by_person / np.maximum(people, 1)
    for _ in range(_ROUNDS):  # each of the two effects in turn, given the other
        departure = (by_point - np.einsum("km,k->m", known, means)) / np.maximum(points, 1)
        departure -= departure[points > 0].mean()
        last, means = means, by_person - np.einsum("km,m->k", known, departure)
        means /= np.maximum(people, 1)
        if np.abs(means - last).max() <= _TOLERANCE * np.abs(means).max():
            break
    return np.where(people > 0, means, np.nan)
