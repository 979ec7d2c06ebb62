"""This module measures how well two methods' findings agree, although their templates differ."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.names import text_hash
from wmdrift.core.overlap import dice

_SAMPLE_SIZE = 8  # participants in whom points are compared


def sample_scans(ids: Sequence[str]) -> list[int]:
    """Return the indices of the few participants in whom points are compared.

    They are chosen by a hash of their ids, so the order of the sheet does not matter.
    """
    return sorted(range(len(ids)), key=lambda k: text_hash(ids[k]))[:_SAMPLE_SIZE]


def partners(position: Array, other_position: Array, reach: float) -> Array:
    """Return the index (M,) of each point's nearest point of another method, or −1 if it has none.

    `position` (K, M, 3) and `other_position` (K, N, 3) hold the two methods' points in the same K
    participants, in mm. A distance is the RMS over the participants, and must be within `reach` mm.
    """

    def rms_coordinates(positions: Array) -> Array:
        """Return coordinates (M, 3K) whose Euclidean distance is the RMS over participants."""
        return np.hstack(list(positions)) / np.sqrt(len(position))

    queries = rms_coordinates(position)
    candidates = rms_coordinates(other_position)
    usable_queries = np.flatnonzero(np.isfinite(queries).all(axis=1))
    usable_candidates = np.flatnonzero(np.isfinite(candidates).all(axis=1))
    tree = cKDTree(candidates[usable_candidates])
    nearest = tree.query(queries[usable_queries], distance_upper_bound=reach)[1]
    partner = np.full(len(queries), -1)
    # Where nothing is within reach, the tree returns the index after its last point.
    partner[usable_queries] = np.append(usable_candidates, -1)[nearest]
    return partner


def compare(effects: Array, significant: Array) -> dict[str, float]:
    """Return the correlation of two methods' effects and the overlap of their significant points.

    `effects` and `significant` are (2, N). Only the points that both methods could test count.
    """
    is_tested = np.isfinite(effects).all(axis=0)
    effects = effects[:, is_tested]
    significant = significant[:, is_tested]
    can_correlate = is_tested.sum() > 2 and np.ptp(effects, axis=1).all()
    return {
        "points": is_tested.sum(),
        "correlation": np.corrcoef(effects)[0, 1] if can_correlate else np.nan,
        "significant_in_both": significant.all(axis=0).sum(),
        "dice": dice(*significant),
    }
