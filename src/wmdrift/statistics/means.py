"""This module computes each participant's mean over some points, allowing for missing values."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import ALL, Array, Index, Table, scan_chunks

_MAX_ITERATIONS = 500
_TOLERANCE = 1e-7  # on the change of the means, relative to the largest


class Means(NamedTuple):
    """Means hold each participant's `mean` (K,), and the number of `points` (K,) with a value."""

    mean: Array
    points: Array


def comparable_means(values: Table, points: Index = ALL) -> Means:
    """Return each participant's mean of values (K, M) over some points, as if none were missing.

    A plain mean would rise in someone who lacks the points where everyone is low. So the model
    value = participant + point is fitted by least squares to the values that are present, and each
    gap counts as that model predicts it. Someone with no gap gets their plain mean, and someone
    with no value gets NaN. Points at which no one has a value do not count.
    """
    point_count = np.arange(values.shape[1])[points].size
    return means_of_chunks(values[scans, points] for scans in scan_chunks(len(values), point_count))


def means_of_chunks(chunks: Iterable[Array]) -> Means:
    """Return the means of `comparable_means` for values (k, M) that come a few scans at a time.

    Only their sums and the masks of their gaps are kept in memory.
    """
    point_sums = scans_at_point = np.zeros(())
    scan_sums = []
    counts = []
    packed_masks = []
    for values in chunks:
        present = np.isfinite(values)
        filled = np.where(present, values, 0)
        point_sums = point_sums + filled.sum(0, float)
        scans_at_point = scans_at_point + present.sum(0)
        scan_sums.append(filled.sum(1, float))
        counts.append(present.sum(1))
        packed_masks.append(np.packbits(present, axis=1))
    count = np.concatenate(counts)
    if not count.any():
        return Means(np.full(len(count), np.nan), count)

    point_effect = np.zeros(len(point_sums))
    means = np.full(len(count), np.inf)
    # Fit the participants' effects and the points' effects in turn, each given the other.
    for _ in range(_MAX_ITERATIONS):
        by_chunk = []
        explained = np.zeros(len(point_sums))
        for chunk_sums, chunk_count, bits in zip(scan_sums, counts, packed_masks, strict=True):
            present = np.unpackbits(bits, axis=1, count=len(point_sums))
            chunk_means = (chunk_sums - np.einsum("km,m->k", present, point_effect)) / np.maximum(
                chunk_count, 1
            )
            explained += np.einsum("km,k->m", present, chunk_means)
            by_chunk.append(chunk_means)
        previous = means
        means = np.concatenate(by_chunk)
        if np.abs(means - previous).max() <= _TOLERANCE * np.abs(means).max():
            break
        point_effect = (point_sums - explained) / np.maximum(scans_at_point, 1)
        point_effect -= point_effect[scans_at_point > 0].mean()
    return Means(np.where(count > 0, means, np.nan), count)
