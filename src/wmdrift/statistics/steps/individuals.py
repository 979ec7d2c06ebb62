"""Score single scans against a reference group."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.individuals import Norms, deviant
from wmdrift.statistics.measures import DIRECTED, stacked
from wmdrift.statistics.model import Sheet


def run(
    sheet: Sheet,
    scalars: list[str],
    measures: list[str],
    settings: dict[str, Any],
    correspondences: Path,
    scores: Path,
    norms: Path | None = None,
) -> None:
    """Score each scan's `scalars`, and its axes if `measures` has them.

    The reference group's values may be an earlier study's `norms`.
    """
    studies = [load_correspondences(path) for path in (norms, correspondences) if path]
    found, model = studies[-1], Norms.of(sheet, Analysis.of(settings))
    first = studies[0].template
    if first.shape != found.template.shape or not np.allclose(first, found.template, atol=0.01):
        raise InputError(
            f"{norms}: has other points than this study. Give this one its settings and a method "
            "that reuses its template, or list the reference group in the sheet."
        )
    row = {who: k for k, who in enumerate(w for one in studies for w in one.participant_id)}
    rows, blocks = [row[who] for who in model.ids], max(studies, key=len).blocks()

    def values(measure: str) -> Iterator[Array]:
        return (stacked(studies, measure, block)[rows] for block in blocks)

    arrays: dict[str, Any] = {"participant_id": np.array(found.participant_id, str)}
    shared = [name for name in scalars if all(name in one.scalars for one in studies)]
    for measure in [*shared, *(name for name in measures if name in DIRECTED)]:
        both = np.full((2, sum(map(len, studies)), len(first)), np.nan, np.float32)
        weights = model.site_weights(partial(values, measure), len(first))
        for block, own in zip(blocks, values(measure), strict=True):
            both[:, rows, block] = model.score(own, weights)
        arrays |= dict(zip((f"{measure}_z", f"{measure}_p"), both[:, -len(found) :], strict=True))
        members = both[0, np.array(rows)[model.fitted]]
        largest = [max(map(len, deviant(found.points, z)), default=0) for z in members]
        arrays[f"{measure}_reference_clusters"] = np.array(largest)
    storage.write_arrays(scores, arrays)
