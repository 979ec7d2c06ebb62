"""Test some measures, or some points, of a large cohort in a job of their own.

A permutation test needs whole maps, so its parts are whole families of maps, and arrive corrected.
For the false discovery rate they are runs of points, which are corrected once they are joined.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Arrays
from wmdrift.core.parallel import serial_blas
from wmdrift.io import storage
from wmdrift.io.archives import load_regions
from wmdrift.statistics import design, inference
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.correction import Corrected
from wmdrift.statistics.inference import Outcome
from wmdrift.statistics.linear import Tests, joined
from wmdrift.statistics.model import Sheet
from wmdrift.statistics.stat_maps import StatMap
from wmdrift.statistics.true_share import Bound


@serial_blas()
def run(
    sheet: Sheet,
    settings: dict[str, Any],
    measures: list[str],
    run_of_points: tuple[int, int],
    is_primary_method: bool,
    correspondences: list[Path],
    result: Path,
    asymmetry: Sequence[Path] = (),
) -> None:
    """Test the `measures` at the nth of so many equal runs of the regions' points."""
    analysis, regions = Analysis.of(settings), load_regions(correspondences, asymmetry)
    (number, runs), total = run_of_points, sum(len(region.points) for region in regions)
    points = range(total * number // runs, total * (number + 1) // runs)
    contrasts = design.contrasts(sheet, analysis)
    maps = list(
        inference.stat_maps(regions, contrasts, measures if points else [], analysis, points)
    )
    if analysis.permutes:
        results = list(map(_of_outcome, inference.judge(maps, with_power=is_primary_method)))
    else:
        results = list(map(_of_tests, maps))
    arrays = {f"{n}.{key}": value for n, own in enumerate(results) for key, value in own.items()}
    storage.write_arrays(result, {"maps": np.array(list(map(_name, maps)), str), **arrays})


def gather(maps: Sequence[StatMap], parts: Sequence[Path], with_power: bool) -> list[Outcome]:
    """Return the outcomes of an analysis's maps, from the files that `run` wrote, in order."""
    results: dict[tuple[str, ...], list[Arrays]] = defaultdict(list)
    for arrays in map(storage.read_arrays, parts):
        for n, name in enumerate(arrays["maps"].tolist()):
            own = {k.partition(".")[2]: a for k, a in arrays.items() if k.startswith(f"{n}.")}
            results[tuple(name)].append(own)
    done = [replace(one, given=joined(map(_tests, results[_name(one)]))) for one in maps]
    if not done or not done[0].analysis.permutes:
        return inference.judge(done, with_power)
    return [_outcome(one, *results[_name(one)]) for one in done]


def _name(stat_map: StatMap) -> tuple[str, str]:
    return stat_map.contrast.name, stat_map.measure


def _of_tests(stat_map: StatMap) -> Arrays:
    columns = stat_map.tests._asdict()
    stat_map.free()
    return columns


def _tests(arrays: Arrays) -> Tests:
    return Tests(*(arrays[name] for name in Tests._fields))


def _of_outcome(outcome: Outcome) -> Arrays:
    corrected = outcome.corrected._asdict()
    arrays = {**_of_tests(outcome.stat_map), **corrected.pop("bound")._asdict(), **corrected}
    arrays |= {"family_size": outcome.family_size, "detectable": outcome.detectable}
    return {name: value for name, value in arrays.items() if value is not None}


def _outcome(stat_map: StatMap, arrays: Arrays) -> Outcome:
    bound, permutations = Bound(*(arrays[name] for name in Bound._fields)), arrays["permutations"]
    scale, critical = arrays.get("scale"), arrays.get("critical")
    corrected = Corrected(arrays["q"], bound, scale, critical, int(permutations))
    detectable = float(arrays["detectable"]) if "detectable" in arrays else None
    return Outcome(stat_map, corrected, int(arrays["family_size"]), detectable)
