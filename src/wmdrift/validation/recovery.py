"""Comparing people with their twins shows how much of a planted change a method recovers.

The correspondences `pairs` hold N people as scanned, and then their N twins in the same order.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.simulation.planting import Place
from wmdrift.statistics import design, measures
from wmdrift.statistics.linear import run_tests
from wmdrift.validation.scoring import half_splits


class Effect(NamedTuple):
    """An effect is the change in one measure at one place, averaged over a number of `points`.

    `effect` is a scalar's relative fall, or the axis's turn in degrees, and `d` is the same change
    in between-person SDs. `recovered` is the reported change over the planted one.
    """

    measure: str
    points: int
    effect: float
    d: float
    recovered: float


def planted_at_points(pairs: Correspondences, truths: Iterable[Maps]) -> dict[str, Array]:
    """Return what was planted in each twin (N, M), in the voxel where the method put each point.

    There is an array for each scalar of the `truths`, which include the number of the `place`.
    """
    by_twin = [
        {
            name: Image(volume, truth.affine).nearest(positions)
            for name, volume in truth.scalars.items()
        }
        for truth, positions in zip(truths, pairs.spatial.position[:], strict=False)
    ]
    missing = np.full(len(pairs.template), np.nan)
    names = {name for twin in by_twin for name in twin}
    return {name: np.array([twin.get(name, missing) for twin in by_twin]) for name in names}


def recovered_share(
    pairs: Correspondences, planted: Mapping[str, Array], measure: str, number: int
) -> float:
    """Return the reported change of a scalar over the true one, in the whole of one place.

    Both are summed over every person and point whose voxel lies in the place with that `number`.
    The result is NaN if nothing was planted at those.
    """
    as_scanned, twins = np.split(pairs.scalars[measure][:], 2)
    inside = planted["place"] == number
    reported = twins[inside] - as_scanned[inside]
    true = planted[measure][inside]
    valid = np.isfinite(reported + true)
    return float(reported[valid].sum() / true[valid].sum()) if true[valid].any() else np.nan


def effects(
    pairs: Correspondences, planted: Mapping[str, Array], core: Array, place: Place, number: int
) -> Iterator[Effect]:
    """Yield the effect on each measure at the points `core` (C,) of the place with a `number`.

    A value counts only if both the person and their twin have one, and a point only if at least
    half of the scans then do.
    """
    people = len(pairs) // 2
    scanned_and_twins = next(iter(half_splits(pairs.participant_id, count=1, seed=0)))
    contrast = design.contrasts(scanned_and_twins)[0]
    if not len(core):
        return
    for measure in [*pairs.scalars, "axis"]:
        values = measures.values(pairs, measure, core)
        partner_is_missing = np.isnan(np.roll(values, people, axis=0))
        values = np.where(partner_is_missing, np.nan, values)
        tests = run_tests(values, contrast)
        tested = np.isfinite(tests.p) & (tests.n >= people)
        if not tested.any():
            continue
        baseline = 1 if measure == "axis" else np.nanmean(values[:people, tested], axis=0).mean()
        effect = tests.effect[tested].mean() / baseline
        if measure in planted:
            recovered = recovered_share(pairs, planted, measure, number)
        else:
            recovered = effect / place.size if measure == place.measure else np.nan
        yield Effect(measure, tested.sum(), effect, tests.d[tested].mean(), recovered)


def summary(places: pd.DataFrame) -> dict[str, float]:
    """Summarise one measure's scores over the places where it was changed.

    `d` is their geometric mean, in which each place counts as at least 0.01.
    """
    return {
        "places": len(places),
        "d": np.exp(np.log(places["d"].clip(lower=0.01)).mean()),
        "recovered": places["recovered"].mean(),
        "least_recovered": places["recovered"].min(),
    }
