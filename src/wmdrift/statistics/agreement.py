"""Where the findings of two methods agree, although their templates differ."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.names import text_hash
from wmdrift.core.overlap import dice

_WITNESSES = 8


def witnesses(ids: Sequence[str]) -> list[int]:
    """Pick the few participants in whom points are compared, whatever the order of the sheet."""
    return sorted(range(len(ids)), key=lambda k: text_hash(ids[k]))[:_WITNESSES]


def partners(own: Array, other: Array, reach: float) -> Array:
    """Return for each point the other method's nearest, or −1 if none is within `reach` mm.

    Positions (K, M, 3) are those in the same K participants, and distance is the RMS over them.
    """
    here, there = (np.hstack(list(position)) / np.sqrt(len(own)) for position in (own, other))
    usable, asked = (np.flatnonzero(np.isfinite(x).all(axis=1)) for x in (there, here))
    found = np.full(len(here), -1)
    nearest = cKDTree(there[usable]).query(here[asked], distance_upper_bound=reach)[1]
    found[asked] = np.append(usable, -1)[nearest]
    return found


def compare(effects: Array, significant: Array) -> dict[str, float]:
    """Score two methods' effects and verdicts (2, N) at the points that both could test."""
    both = np.isfinite(effects).all(axis=0)
    effects, significant = effects[:, both], significant[:, both]
    varied = both.sum() > 2 and np.ptp(effects, axis=1).all()
    return {
        "points": both.sum(),
        "correlation": np.corrcoef(effects)[0, 1] if varied else np.nan,
        "significant_in_both": significant.all(axis=0).sum(),
        "dice": dice(*significant),
    }
