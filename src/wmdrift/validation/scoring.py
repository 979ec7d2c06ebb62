"""Judging a method's correspondences and tests against what was planted."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.simulation.planting import Place
from wmdrift.simulation.variation import Change
from wmdrift.statistics import design, measures
from wmdrift.statistics.linear import run_tests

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


def twins(
    found: Correspondences, core: Array, place: Place
) -> Iterator[tuple[str, int, float, float, float]]:
    """Compare people with their twins, who follow them, at the points `core` (N,) of a place.

    Give each measure with its points, its fall as a share or its turn in degrees, that effect in
    between-person SDs, and the share of the planted size that it is, if it was planted.
    """
    count = len(found) // 2
    contrast = design.contrasts(next(iter(splits(found.participant_id, 1, 0))))[0]
    for measure in ("fa", "axis", "thickness") if len(core) else ():
        values = measures.values(found, measure, core)
        values = values + 0 * np.roll(values, count, axis=0)  # both of a pair, or neither
        tests = run_tests(values, contrast)
        if (known := np.isfinite(tests.p) & (tests.n >= count)).any():
            level = 1 if measure == "axis" else np.nanmean(values[:count, known], axis=0).mean()
            effect = tests.effect[known].mean() / level
            recovered = effect / place.size if measure == place.kind else np.nan
            yield measure, known.sum(), effect, tests.d[known].mean(), recovered


def summary(places: pd.DataFrame) -> dict[str, float]:
    """Sum up the scores of one measure at the places where it was changed."""
    return {
        "places": len(places),
        "d": np.exp(np.log(places["d"].clip(lower=0.01)).mean()),
        "recovered": places["recovered"].mean(),
        "least_recovered": places["recovered"].min(),
    }


def splits(ids: Sequence[str], count: int, seed: int) -> Iterable[dict[str, dict[str, str]]]:
    """Give the cohort's own two halves, and then random ones, as cells of a sheet."""
    rng, halves = np.random.default_rng(seed), np.sort(np.resize(["A", "B"], len(ids)))
    for number in range(count):
        groups = rng.permutation(halves) if number else halves
        yield {who: {"group": str(group)} for who, group in zip(ids, groups, strict=True)}
