"""This step runs one analysis at every point of one method's regions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.parallel import serial_blas
from wmdrift.io import storage
from wmdrift.io.archives import load_regions
from wmdrift.io.tables import write_table
from wmdrift.statistics import describe, design, inference
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import TEST_COLUMNS, Outcome
from wmdrift.statistics.model import Sheet
from wmdrift.statistics.steps.parts import gather

_COLUMNS = ["contrast", "measure", "point", *TEST_COLUMNS, "cluster"]
_VALUE_COLUMNS = ["contrast", "measure", "cluster", "participant_id", "value"]


@serial_blas()
def run(
    sheet: Sheet,
    measures: dict[str, str],
    settings: dict[str, Any],
    is_primary_method: bool,
    correspondences: list[Path],
    tests: list[Path],
    descriptions: list[Path],
    cluster_values: list[Path],
    limits: list[Path],
    asymmetry: Sequence[Path] = (),
    parts: Sequence[Path] = (),
) -> None:
    """Test the `measures`, given with their labels, in the regions that are corrected together.

    For the primary method, `limits` gets the detectable effect of each test that found nothing in
    some region. In a large cohort, other jobs have already run the tests, and `parts` are their
    files.
    """
    analysis = Analysis.of(settings)
    regions = load_regions(correspondences, asymmetry)
    contrasts = design.contrasts(sheet, analysis)
    maps = list(inference.stat_maps(regions, contrasts, list(measures), analysis))
    if parts:
        outcomes = gather(maps, parts, with_power=is_primary_method)
    else:
        outcomes = inference.correct_in_families(maps, with_power=is_primary_method)
    everyone = regions[0].participant_id
    models = [
        describe.describe_contrast(contrast, analysis, sheet, everyone) for contrast in contrasts
    ]
    stored_settings = {key: value for key, value in settings.items() if key != "fsl"}
    header = {"analysis": stored_settings, "contrasts": list(map(asdict, models))}
    rows = [
        (outcome.stat_map.contrast.name, outcome.stat_map.measure, outcome.detectable)
        for outcome in outcomes
        if outcome.detectable is not None
    ]
    detectable = pd.DataFrame(rows, columns=["contrast", "measure", "detectable"])
    for n in range(len(regions)):
        write_table(tests[n], _test_tables(outcomes, n))
        write_table(limits[n], detectable)
        described, values = _describe_region(outcomes, n, measures)
        write_table(cluster_values[n], values)
        storage.write_json(descriptions[n], header | {"tests": described})


def _test_tables(outcomes: Sequence[Outcome], region: int) -> Iterator[pd.DataFrame]:
    """Yield a region's rows of tests.tsv, test by test."""
    yield pd.DataFrame(columns=_COLUMNS)
    for outcome in outcomes:
        stat_map = outcome.stat_map
        columns = {
            name: stat_map.by_region(values)[region] for name, values in outcome.table().items()
        }
        cluster = np.zeros(len(columns["p"]), int)
        for number, members in enumerate(outcome.clusters[region], 1):
            cluster[members] = number
        names = {"contrast": stat_map.contrast.name, "measure": stat_map.measure}
        numbers = {"point": np.arange(len(cluster)), "cluster": cluster}
        yield pd.DataFrame(names | numbers | columns)[_COLUMNS]


def _describe_region(
    outcomes: Sequence[Outcome], region: int, labels: Mapping[str, str]
) -> tuple[list[dict[str, Any]], list[pd.DataFrame]]:
    """Return the descriptions of a region's tests, and the rows of cluster_values.tsv."""
    descriptions = []
    tables = [pd.DataFrame(columns=_VALUE_COLUMNS)]
    for outcome in outcomes:
        stat_map = outcome.stat_map
        largest = outcome.clusters[region][: describe.MAX_CLUSTERS]
        means = [
            describe.cluster_means(stat_map, stat_map.regions[region], members)
            for members in largest
        ]
        descriptions.append(asdict(describe.describe(outcome, region, labels, means)))
        for number, values in enumerate(means, 1):
            row = stat_map.contrast.name, stat_map.measure, number, stat_map.contrast.ids, values
            tables.append(pd.DataFrame(dict(zip(_VALUE_COLUMNS, row, strict=True))))
    return descriptions, tables
