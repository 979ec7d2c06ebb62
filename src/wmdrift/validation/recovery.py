"""How much of a planted change a method reports, from comparing people with their own twins.

The correspondences hold N people as scanned, and then their N twins in the same order.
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
from wmdrift.validation.scoring import splits


class Effect(NamedTuple):
    """One measure at the `points` of one place.

    `effect` is its fall as a share, or its turn in degrees, and `d` is that in between-person SDs.
    """

    measure: str
    points: int
    effect: float
    d: float
    recovered: float


def planted_at_points(pairs: Correspondences, truths: Iterable[Maps]) -> dict[str, Array]:
    """Look up each twin's truth (N, M) in the voxel where the method found each point."""
    rows = [
        {name: Image(a, truth.affine).nearest(position) for name, a in truth.scalars.items()}
        for truth, position in zip(truths, pairs.spatial.position[:], strict=False)
    ]
    absent = np.full(len(pairs.template), np.nan)
    names = {name for row in rows for name in row}
    return {name: np.array([row.get(name, absent) for row in rows]) for name in names}


def recovered(
    pairs: Correspondences, planted: Mapping[str, Array], measure: str, number: int
) -> float:
    """Return the reported change of a scalar over the true one, in the whole of one place.

    Both are summed over every person and point whose voxel lies in the place with that `number`.
    """
    people, twins = np.split(pairs.scalars[measure][:], 2)
    inside = planted["place"] == number
    reported, true = twins[inside] - people[inside], planted[measure][inside]
    known = np.isfinite(reported + true)
    return float(reported[known].sum() / true[known].sum()) if true[known].any() else np.nan


def effects(
    pairs: Correspondences, planted: Mapping[str, Array], core: Array, place: Place, number: int
) -> Iterator[Effect]:
    """Give the effect on every measure at the points `core` (C,) of a place."""
    count = len(pairs) // 2
    contrast = design.contrasts(next(iter(splits(pairs.participant_id, 1, 0))))[0]
    for measure in [*pairs.scalars, "axis"] if len(core) else ():
        values = measures.values(pairs, measure, core)
        values = np.where(np.isnan(np.roll(values, count, axis=0)), np.nan, values)
        tests = run_tests(values, contrast)
        if not (known := np.isfinite(tests.p) & (tests.n >= count)).any():
            continue
        level = 1 if measure == "axis" else np.nanmean(values[:count, known], axis=0).mean()
        effect = tests.effect[known].mean() / level
        if measure in planted:
            share = recovered(pairs, planted, measure, number)
        else:
            share = effect / place.size if measure == place.measure else np.nan
        yield Effect(measure, known.sum(), effect, tests.d[known].mean(), share)


def summary(places: pd.DataFrame) -> dict[str, float]:
    """Sum up the scores of one measure at the places where it was changed."""
    return {
        "places": len(places),
        "d": np.exp(np.log(places["d"].clip(lower=0.01)).mean()),
        "recovered": places["recovered"].mean(),
        "least_recovered": places["recovered"].min(),
    }
