"""Each participant's mean over a set of points, when people lack different ones of them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import ALL, Array, Index, Table, scan_chunks

_ROUNDS, _TOLERANCE = 500, 1e-7


class Means(NamedTuple):
    """Each participant's `mean` (K,), and the number (K,) of `points` where they have a value."""

    mean: Array
    points: Array


def comparable_means(values: Table, points: Index = ALL) -> Means:
    """Return each participant's mean of values (K, M) over some points, as if none were missing.

    A plain mean would rise in someone who lacks the points where everyone is low. So the model
    value = participant + point is fitted by least squares to the values that are there, and each
    gap counts as that model predicts it. Someone with no gap gets their plain mean, and someone
    with no value NaN. Points at which no one has a value do not count.
    """
    width = np.arange(values.shape[1])[points].size
    return means_of_chunks(values[scans, points] for scans in scan_chunks(len(values), width))


def means_of_chunks(chunks: Iterable[Array]) -> Means:
    """Do the same for values (k, M) that come a few scans at a time. Only their gaps are kept."""
    by_point = scans_at_point = np.zeros(())
    by_scan, counts, patterns = [], [], []
    for values in chunks:
        known = np.isfinite(values)
        filled = np.where(known, values, 0)
        by_point, scans_at_point = by_point + filled.sum(0, float), scans_at_point + known.sum(0)
        by_scan.append(filled.sum(1, float))
        counts.append(known.sum(1))
        patterns.append(np.packbits(known, axis=1))
    count = np.concatenate(counts)
    if not count.any():
        return Means(np.full(len(count), np.nan), count)

    point_effect, means = np.zeros(len(by_point)), np.full(len(count), np.inf)
    for _ in range(_ROUNDS):  # each of the two effects in turn, given the other
        parts, explained = [], np.zeros(len(by_point))
        for total, own_count, bits in zip(by_scan, counts, patterns, strict=True):
            known = np.unpackbits(bits, axis=1, count=len(by_point))
            own = (total - np.einsum("km,m->k", known, point_effect)) / np.maximum(own_count, 1)
            explained += np.einsum("km,k->m", known, own)
            parts.append(own)
        last, means = means, np.concatenate(parts)
        if np.abs(means - last).max() <= _TOLERANCE * np.abs(means).max():
            break
        point_effect = (by_point - explained) / np.maximum(scans_at_point, 1)
        point_effect -= point_effect[scans_at_point > 0].mean()
    return Means(np.where(count > 0, means, np.nan), count)
