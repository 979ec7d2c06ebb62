"""Whole studies of different people, drawn from a cohort of twins, and the changes that they find.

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

LEVELS = {"equal": 0.0, "5% apart": 0.05}  # the SD of people's mean FA, as a share
STRAY = 6.0  # mm; a finding that is farther than this from every change has strayed
SUMMARY = ["levels", "kind", "changes", "found", "extent", "recovered_fa", "recovered_md", "stray"]
_COLUMNS = ["study", "levels", "place", "kind", "found", "extent", "stray"]


class Target(NamedTuple):
    """The change at the place with this `number`, and three sets of points (M,) around it.

    They are those in its `zone`, those `near` enough not to have strayed, and those that are
    `nearest` to it among all places.
    """

    number: int
    kind: str
    zone: Array
    near: Array
    nearest: Array


def targets(true: Array, places: Sequence[Place], anatomy: Anatomy) -> Iterator[Target]:
    """Give the changes of FA, for points whose true positions in the reference are (M, 3)."""
    gaps = [np.linalg.norm(true - place.centre, axis=1) - place.radius for place in places]
    for n, place in enumerate(places):
        if place.measure != "fa":
            continue
        near = np.ones(len(true), bool)
        if place.kind != "widespread":
            box = Grid.around(np.array([place.centre]), 1.0, place.radius).points().reshape(-1, 3)
            changed = cKDTree(box[place.holds(box, anatomy)])
            near = changed.query(true, distance_upper_bound=2 * STRAY)[0] <= STRAY
        zone = place.holds(true, anatomy)
        yield Target(n + 1, place.kind, zone, near, np.argmin(gaps, axis=0) == n)


def run(
    pairs: Correspondences,
    changes: Sequence[Target],
    count: int,
    options: Analysis,
    rng: np.random.Generator,
    size: int | None = None,
) -> pd.DataFrame:
    """Test FA in `count` studies, at each of `LEVELS`; return a row for each change in each.

    `pairs` holds N people and then their twins. Each study takes `size` of the people, or all. A
    change is `found` if FA is significantly lower in the patients at any of its points, and
    `extent` is the share of those. `stray` is the share of all the study's significant points that
    have strayed, if it has any and they could.
    """
    as_scanned, twins = np.split(pairs.scalars["fa"][:], 2)
    ids, own_level, rows = pairs.participant_id[: len(twins)], comparable_means(as_scanned).mean, []
    kinds = [[one for one in changes if one.kind == kind] for kind in KINDS]
    possible = changes and len(ids) >= 4  # a group needs two people
    draws = _draws(len(ids), min(size or len(ids), len(ids)), count if possible else 0, rng)
    for n, (members, patients, offsets) in enumerate(draws):
        present = [places[n // 2 % len(places)] for places in kinds if places]
        changed = np.outer(patients, np.any([one.nearest for one in present], axis=0))
        fa = np.where(changed, twins[members], as_scanned[members])
        own_ids = [ids[k] for k in members]
        far = ~np.any([one.near for one in present], axis=0)
        groups = ({"group": "patient" if ill else "control"} for ill in patients)
        (control_less_patient,) = design.contrasts(dict(zip(own_ids, groups, strict=True)))
        for levels, spread in LEVELS.items():
            gain = np.nanmean(own_level) / own_level[members] * (1 + spread * offsets)
            study = replace(pairs, participant_id=own_ids, scalars={"fa": fa * gain[:, None]})
            tests = infer(study, "fa", control_less_patient, options)
            significant = tests["significant"]
            lower = significant & (tests["effect"] > 0)
            stray = far[significant].mean() if significant.any() and far.any() else np.nan
            for one in present:
                extent = lower[one.zone].sum() / max(one.zone.sum(), 1)
                rows.append((n + 1, levels, one.number, one.kind, extent > 0, extent, stray))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _draws(
    people: int, size: int, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """Give each study's members (size,) among the people, who are its patients, and their levels.

    The levels have mean 0 and SD 1. Every second study swaps the groups of the one before, so that
    a chance difference between them helps as often as it hinders.
    """
    quantiles = special.ndtri((np.arange(size) + 0.5) / size)
    for start in range(0, count, 2):
        lots, offsets = rng.permutation(people), rng.permutation(quantiles)
        members = np.flatnonzero(lots < size)
        patients = lots[members] < size // 2
        for groups in (patients, ~patients)[: count - start]:
            yield members, groups, offsets / offsets.std(ddof=1)


def summary(studies: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Sum up one method in one region, by levels and kind, and over `all` kinds alike.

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
    how = dict.fromkeys(table.columns[2:], "mean") | {"changes": "sum"}
    overall = table.groupby("levels", sort=False).agg(how).assign(kind="all")
    each_study = studies.drop_duplicates(["cohort", "study", "levels"])
    overall["stray"] = each_study.groupby("levels")["stray"].mean()
    return pd.concat([table, overall.reset_index()], ignore_index=True)
