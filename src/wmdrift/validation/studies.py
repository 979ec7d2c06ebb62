"""This module simulates group studies from a cohort of twins, and counts the changes they find.

In each study, a random half of the people are the patients, and no one takes part twice. The
patients have one change of each kind: around those places they take their twin's values. With
all of a twin's changes at once, the strongest would set the threshold of a permutation test.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.image import Grid
from wmdrift.simulation.changes import KINDS
from wmdrift.simulation.planting import Anatomy, Place
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.means import comparable_means

_MEAN_FA_SPREADS = {"equal": 0.0, "5% apart": 0.05}  # the relative SD of people's mean FA
_STRAY_DISTANCE = 6.0  # mm from every change, beyond which a significant point is a stray
_MIN_PEOPLE = 4  # since each group needs two
SUMMARY_COLUMNS = [
    *("levels", "kind", "changes", "found", "extent"),
    *("recovered_fa", "recovered_md", "stray"),
]
_COLUMNS = ["study", "levels", "place", "kind", "found", "extent", "stray"]


class Target(NamedTuple):
    """A target is the change at the place with a `number`, and three masks (M,) of the points.

    `zone` marks the changed points, and `near` those that are too close to the change to be strays.
    `nearest` marks the points that are nearer to this place than to any other.
    """

    number: int
    kind: str
    zone: Array
    near: Array
    nearest: Array


def targets(true_positions: Array, places: Sequence[Place], anatomy: Anatomy) -> Iterator[Target]:
    """Yield a target for each change of FA, given the points' positions (M, 3) in the reference."""
    distances_to_balls = [
        np.linalg.norm(true_positions - place.centre, axis=1) - place.radius for place in places
    ]
    for n, place in enumerate(places):
        if place.measure != "fa":
            continue
        near = np.ones(len(true_positions), bool)
        if place.kind != "widespread":
            box = Grid.around(np.array([place.centre]), 1.0, place.radius).points().reshape(-1, 3)
            changed = cKDTree(box[place.contains(box, anatomy)])
            distances = changed.query(true_positions, distance_upper_bound=2 * _STRAY_DISTANCE)[0]
            near = distances <= _STRAY_DISTANCE
        zone = place.contains(true_positions, anatomy)
        yield Target(n + 1, place.kind, zone, near, np.argmin(distances_to_balls, axis=0) == n)


def run(
    pairs: Correspondences,
    changes: Sequence[Target],
    count: int,
    analysis: Analysis,
    rng: np.random.Generator,
    size: int | None = None,
) -> pd.DataFrame:
    """Test FA in `count` studies, and return a row for each study, spread of mean FA and change.

    `pairs` holds N people and then their twins. Each study takes `size` of the people, or all.
    Their FA is scaled so that their means have each of `_MEAN_FA_SPREADS` in turn, which the column
    `levels` names.

    A change is `found` if FA is significantly lower in the patients at any of its points, and
    `extent` is the share of its points where it is. `stray` is the share of the study's significant
    points that are strays. It is NaN if no point is significant, or none is far enough to be one.
    """
    as_scanned, twins = np.split(pairs.scalars["fa"][:], 2)
    ids = pairs.participant_id[: len(twins)]
    if not changes or len(ids) < _MIN_PEOPLE:
        return pd.DataFrame([], columns=_COLUMNS)
    mean_fa = comparable_means(as_scanned).mean
    by_kind = [[change for change in changes if change.kind == kind] for kind in KINDS]
    study_size = min(size or len(ids), len(ids))
    rows = []
    draws = _draw_studies(len(ids), study_size, count, rng)
    for n, (members, is_patient, offsets) in enumerate(draws):
        # Each pair of studies takes the next change of each kind.
        present = [of_kind[n // 2 % len(of_kind)] for of_kind in by_kind if of_kind]
        takes_twin = np.outer(is_patient, np.any([change.nearest for change in present], axis=0))
        fa = np.where(takes_twin, twins[members], as_scanned[members])
        far = ~np.any([change.near for change in present], axis=0)
        member_ids = [ids[k] for k in members]
        sheet_rows = ({"group": "patient" if patient else "control"} for patient in is_patient)
        (control_minus_patient,) = design.contrasts(dict(zip(member_ids, sheet_rows, strict=True)))
        for levels, spread in _MEAN_FA_SPREADS.items():
            gain = np.nanmean(mean_fa) / mean_fa[members] * (1 + spread * offsets)
            study = replace(pairs, participant_id=member_ids, scalars={"fa": fa * gain[:, None]})
            tests = infer(study, "fa", control_minus_patient, analysis)
            significant = tests["significant"]
            lower = significant & (tests["effect"] > 0)
            stray = far[significant].mean() if significant.any() and far.any() else np.nan
            for change in present:
                extent = lower[change.zone].sum() / max(change.zone.sum(), 1)
                rows.append((n + 1, levels, change.number, change.kind, extent > 0, extent, stray))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _draw_studies(
    people: int, size: int, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each study's members, a mask of its patients, and the offsets of their mean FA.

    All three have shape (size,), and the members are indices among the `people`. The offsets are
    shuffled normal quantiles, with mean 0 and SD 1. Every second study swaps the groups of the one
    before, so that a chance difference between them helps as often as it hinders.
    """
    quantiles = special.ndtri((np.arange(size) + 0.5) / size)
    for start in range(0, count, 2):
        ranks = rng.permutation(people)
        offsets = rng.permutation(quantiles)
        members = np.flatnonzero(ranks < size)
        is_patient = ranks[members] < size // 2
        yield members, is_patient, offsets / offsets.std(ddof=1)
        if start + 1 < count:
            yield members, ~is_patient, offsets / offsets.std(ddof=1)


def summary(studies: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Summarise one method in one region, by the spread of mean FA (`levels`) and kind of change.

    The rows of the kind `all` average over the kinds, each with the same weight.
    `studies` has the rows of `run` with their `cohort`, and `places` those of twins_places.tsv.
    """
    scores = {
        "changes": ("found", "size"),
        "found": ("found", "mean"),
        "extent": ("extent", "mean"),
    }
    table = studies.groupby(["levels", "kind"], sort=False, as_index=False).agg(**scores)
    for measure in ("fa", "md"):
        shares = places[places["measure"] == measure].groupby("kind")["recovered"].mean()
        table[f"recovered_{measure}"] = table["kind"].map(shares).astype(float)
    aggregations = dict.fromkeys(table.columns[2:], "mean") | {"changes": "sum"}
    overall = table.groupby("levels", sort=False).agg(aggregations).assign(kind="all")
    each_study = studies.drop_duplicates(["cohort", "study", "levels"])
    overall["stray"] = each_study.groupby("levels")["stray"].mean()
    return pd.concat([table, overall.reset_index()], ignore_index=True)
