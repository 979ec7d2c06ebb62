"""Judging a method's correspondences and tests against what was planted."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.simulation.variation import Change

CORE = 2.0  # mm; the ball less this rim should be found
FAR = 5.0  # mm; a finding farther than this outside every ball is false


def ball_centres(regions: Mapping[str, Array], radius: float) -> dict[str, Array]:
    """Pick an inner point near the middle of each region (N, 3), clear of the other picks."""
    centres: dict[str, Array] = {}
    for name, points in regions.items():
        crowd = cKDTree(points).query_ball_point(points, 4.0, return_length=True)
        inner = points[crowd >= np.quantile(crowd, 0.75)]
        cost = np.linalg.norm(inner - points.mean(axis=0), axis=1)
        for other in centres.values():
            cost += 100 * np.maximum(2 * (radius + FAR) - np.linalg.norm(inner - other, axis=1), 0)
        centres[name] = inner[np.argmin(cost)]
    return centres


def correspondence_error(true: Array) -> float:
    """Return the mean distance in mm, over pairs of participants, of true positions (K, M, 3)."""
    gaps = (np.linalg.norm(true[k + 1 :] - true[k], axis=2).mean(axis=1) for k in range(len(true)))
    return float(np.concatenate(list(gaps)).mean())


def detection(
    place: Array, own: Change, balls: Iterable[Change], size: float, tests: Mapping[str, Array]
) -> dict[str, float]:
    """Score one test at points whose true places are (M, 3); `size` is the planted effect."""
    whole, core = (own.distance(place) <= own.radius - rim for rim in (0, CORE))
    far = np.all([ball.distance(place) > ball.radius + FAR for ball in balls], axis=0)
    significant, effects = tests["significant"], tests["effect"][core]
    effects = effects[np.isfinite(effects)]
    return {
        "recovered": effects.mean() / size if len(effects) else np.nan,
        "power": significant[core].mean() if core.any() else np.nan,
        "findings": significant.sum(),
        "false_share": np.sum(significant & far) / max(significant.sum(), 1),
        "extent": significant[whole].mean() if whole.any() else np.nan,
    }


def splits(ids: Sequence[str], count: int, seed: int) -> Iterable[dict[str, dict[str, str]]]:
    """Give the cohort's own two halves, and then random ones, as cells of a sheet."""
    rng, halves = np.random.default_rng(seed), np.sort(np.resize(["A", "B"], len(ids)))
    for number in range(count):
        groups = rng.permutation(halves) if number else halves
        yield {who: {"group": str(group)} for who, group in zip(ids, groups, strict=True)}
