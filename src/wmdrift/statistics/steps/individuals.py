"""This step scores single scans against a reference group."""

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
from wmdrift.statistics.individuals import Norms, deviant_clusters
from wmdrift.statistics.measures import AXIS_MEASURES, stacked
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
    """Write each scan's z and p (K, M) in the `scalars`, and in the axis `measures` if any.

    The reference group's values may come from an earlier study's correspondences, `norms`. The size
    of each reference scan's largest deviant cluster is written too.
    """
    studies = [load_correspondences(path) for path in (norms, correspondences) if path]
    region = studies[-1]
    model = Norms.of(sheet, Analysis.of(settings))
    template = studies[0].template
    if template.shape != region.template.shape or not np.allclose(
        template, region.template, atol=0.01
    ):
        raise InputError(
            f"{norms}: has other points than this study. Give this one its settings and a method "
            "that reuses its template, or list the reference group in the sheet."
        )
    all_ids = [who for study in studies for who in study.participant_id]
    row_of = {who: k for k, who in enumerate(all_ids)}
    rows = [row_of[who] for who in model.ids]
    blocks = max(studies, key=len).blocks()

    def values(measure: str) -> Iterator[Array]:
        return (stacked(studies, measure, block)[rows] for block in blocks)

    arrays: dict[str, Any] = {"participant_id": np.array(region.participant_id, str)}
    shared_scalars = [name for name in scalars if all(name in study.scalars for study in studies)]
    for measure in [*shared_scalars, *(name for name in measures if name in AXIS_MEASURES)]:
        z_and_p = np.full((2, sum(map(len, studies)), len(template)), np.nan, np.float32)
        weights = model.site_weights(partial(values, measure), len(template))
        for block, block_values in zip(blocks, values(measure), strict=True):
            z_and_p[:, rows, block] = model.score(block_values, weights)
        # This study's scans come after those of the earlier study.
        arrays[f"{measure}_z"], arrays[f"{measure}_p"] = z_and_p[:, -len(region) :]
        reference_z = z_and_p[0, np.array(rows)[model.fitted]]
        largest_clusters = [
            max(map(len, deviant_clusters(region.points, z)), default=0) for z in reference_z
        ]
        arrays[f"{measure}_reference_clusters"] = np.array(largest_clusters)
    storage.write_arrays(scores, arrays)
