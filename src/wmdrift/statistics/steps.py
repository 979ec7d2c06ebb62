"""Test every contrast and measure at every template point, and score single scans."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core import graph
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.errors import InputError
from wmdrift.core.parallel import serial_blas
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import write_table
from wmdrift.statistics import design, power
from wmdrift.statistics.individuals import Norms, deviant
from wmdrift.statistics.inference import Family
from wmdrift.statistics.measures import stacked
from wmdrift.statistics.model import Cells
from wmdrift.statistics.options import RADIUS, Options

COLUMNS = [
    *("contrast", "measure", "point", "effect", "t", "p", "q", "significant"),
    *("effect_low", "effect_high", "d", "d_low", "d_high", "df", "n"),
]


@serial_blas()
def run(
    cells: Cells,
    measures: list[str],
    options: dict[str, Any],
    leads: bool,
    correspondences: list[Path],
    tests: list[Path],
    limits: list[Path],
) -> None:
    """Test the regions that are corrected together, and write a table for each.

    If the method `leads` the report, also say what each test that found nothing could have found.
    """
    regions, found, rows = list(map(load_correspondences, correspondences)), [], []
    for family, parts in tables(regions, cells, measures, Options.of(options)):
        found.append(parts)
        if leads and not all(part["significant"].any() for part in parts):
            size = power.detectable(family, RADIUS)
            rows.append((family.contrast.name, family.measure, size))
    for n, (path, limit) in enumerate(zip(tests, limits, strict=True)):
        write_table(path, [pd.DataFrame(columns=COLUMNS), *(parts[n] for parts in found)])
        write_table(limit, pd.DataFrame(rows, columns=["contrast", "measure", "detectable"]))


def tables(
    regions: list[Correspondences], cells: Cells, measures: list[str], options: Options
) -> Iterator[tuple[Family, list[pd.DataFrame]]]:
    """Give each region's table of `COLUMNS`, for each contrast and measure."""
    points = np.concatenate([np.arange(len(found.template)) for found in regions])
    for contrast, measure in product(design.contrasts(cells, options), measures):
        names = {"contrast": contrast.name, "measure": measure, "point": points}
        family = Family(regions, measure, contrast, options)
        whole = pd.DataFrame(names | family.results())
        yield family, [part[COLUMNS] for _, part in whole.groupby(np.cumsum(points == 0))]


def individuals(
    cells: Cells,
    measures: list[str],
    options: dict[str, Any],
    correspondences: Path,
    scores: Path,
    norms: Path | None = None,
) -> None:
    """Score each scan against the reference group, whose values may be an earlier study's."""
    studies = [load_correspondences(path) for path in (norms, correspondences) if path]
    found, model = studies[-1], Norms.of(cells, Options.of(options))
    first = studies[0].template
    if first.shape != found.template.shape or not np.allclose(first, found.template, atol=0.01):
        raise InputError(
            f"{norms}: has other points than this study. Give this one its settings and a method "
            "that reuses its template, or list the reference group in the sheet."
        )
    row = {who: k for k, who in enumerate(w for one in studies for w in one.participant_id)}
    rows, links = [row[who] for who in model.ids], graph.neighbours(first)
    arrays: dict[str, Any] = {"participant_id": np.array(found.participant_id, str)}
    directed = [name for name in measures if name in ("angle", "axis")]
    for measure in [name for name in found.scalars if name in studies[0].scalars] + directed:
        both = np.full((2, sum(map(len, studies)), len(first)), np.nan, np.float32)
        for block in max(studies, key=len).blocks():
            both[:, rows, block] = model.score(stacked(studies, measure, block)[rows])
        arrays |= dict(zip((f"{measure}_z", f"{measure}_p"), both[:, -len(found) :], strict=True))
        own = both[0, np.array(rows)[model.fitted]]
        largest = [max(map(len, deviant(links, z)), default=0) for z in own]
        arrays[f"{measure}_reference_clusters"] = np.array(largest)
    storage.write_arrays(scores, arrays)
