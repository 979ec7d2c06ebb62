"""These functions score a method's correspondences and tests against what was planted."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.simulation.variation import Change

CORE = 2.0  # mm; a ball's core, which should be found, is the ball without a rim this wide
FALSE_FINDING_DISTANCE = 5.0  # mm; a finding farther than this outside every ball is false


def ball_centres(regions: Mapping[str, Array], radius: float) -> dict[str, Array]:
    """Return a centre (3,) for a ball in each region, given the region's points (N, 3) in mm.

    Of the quarter of the points with most neighbours within 4 mm, the one nearest to the region's
    centroid is taken. A heavy penalty keeps it clear of the balls of earlier regions.
    """
    centres: dict[str, Array] = {}
    for name, points in regions.items():
        neighbour_counts = cKDTree(points).query_ball_point(points, 4.0, return_length=True)
        inner = points[neighbour_counts >= np.quantile(neighbour_counts, 0.75)]
        cost = np.linalg.norm(inner - points.mean(axis=0), axis=1)
        for earlier in centres.values():
            distances = np.linalg.norm(inner - earlier, axis=1)
            cost += 100 * np.maximum(2 * (radius + FALSE_FINDING_DISTANCE) - distances, 0)
        centres[name] = inner[np.argmin(cost)]
    return centres


def correspondence_error(true_positions: Array) -> float:
    """Return the mean distance in mm between two participants' true positions of the same point.

    `true_positions` (K, M, 3) are in the source scan. The mean is over all points and all pairs.
    """
    pair_distances = [
        np.linalg.norm(true_positions[k + 1 :] - true_positions[k], axis=2).mean(axis=1)
        for k in range(len(true_positions))
    ]
    return float(np.concatenate(pair_distances).mean())


def detection(
    positions: Array,
    target: Change,
    balls: Iterable[Change],
    size: float,
    tests: Mapping[str, Array],
) -> dict[str, float]:
    """Score how well a test detects the ball `target`, in which an effect of `size` was planted.

    `positions` (M, 3) are the points' true positions, and `balls` are all planted balls.

    `recovered` is the mean effect in the target's core over `size`. `power` and `extent` are the
    significant shares of the core and of the whole target. `findings` counts the significant
    points, and `false_share` is the share of those that lie far from every ball.
    """
    distances = target.distance(positions)
    in_ball = distances <= target.radius
    in_core = distances <= target.radius - CORE
    far = np.all(
        [ball.distance(positions) > ball.radius + FALSE_FINDING_DISTANCE for ball in balls], axis=0
    )
    significant = tests["significant"]
    effects = tests["effect"][in_core]
    effects = effects[np.isfinite(effects)]
    return {
        "recovered": effects.mean() / size if len(effects) else np.nan,
        "power": significant[in_core].mean() if in_core.any() else np.nan,
        "findings": significant.sum(),
        "false_share": np.sum(significant & far) / max(significant.sum(), 1),
        "extent": significant[in_ball].mean() if in_ball.any() else np.nan,
    }


def half_splits(ids: Sequence[str], count: int, seed: int) -> Iterable[dict[str, dict[str, str]]]:
    """Yield `count` sheets that split the participants into the halves A and B.

    The first sheet has the first half of `ids` as A, and the others are random.
    """
    rng = np.random.default_rng(seed)
    halves = np.sort(np.resize(["A", "B"], len(ids)))
    for number in range(count):
        groups = rng.permutation(halves) if number else halves
        yield {who: {"group": str(group)} for who, group in zip(ids, groups, strict=True)}
