"""This step tests some measures, or some points, of a large cohort in a job of their own.

A permutation test needs whole maps, so its parts are whole families of maps, and are stored
corrected. For the false discovery rate the parts are runs of points, which are corrected once they
are joined.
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
from wmdrift.statistics.linear import Tests, concatenate_tests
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
    """Test the `measures` at one run of the regions' points, and write the results.

    `run_of_points` holds the index of the run, and the number of equal runs.
    """
    analysis = Analysis.of(settings)
    regions = load_regions(correspondences, asymmetry)
    number, runs = run_of_points
    total = sum(len(region.points) for region in regions)
    points = range(total * number // runs, total * (number + 1) // runs)
    contrasts = design.contrasts(sheet, analysis)
    maps = list(
        inference.stat_maps(regions, contrasts, measures if points else [], analysis, points)
    )
    if analysis.permutes:
        results = list(
            map(
                _outcome_to_arrays,
                inference.correct_in_families(maps, with_power=is_primary_method),
            )
        )
    else:
        results = list(map(_tests_to_arrays, maps))
    arrays = {}
    for n, map_arrays in enumerate(results):
        for key, value in map_arrays.items():
            arrays[f"{n}.{key}"] = value
    storage.write_arrays(result, {"maps": np.array(list(map(_map_key, maps)), str), **arrays})


def gather(maps: Sequence[StatMap], parts: Sequence[Path], with_power: bool) -> list[Outcome]:
    """Return the outcomes of an analysis's maps, from the files that `run` wrote, in order."""
    results: dict[tuple[str, ...], list[Arrays]] = defaultdict(list)
    for arrays in map(storage.read_arrays, parts):
        for n, name in enumerate(arrays["maps"].tolist()):
            prefix = f"{n}."
            map_arrays = {
                key.removeprefix(prefix): value
                for key, value in arrays.items()
                if key.startswith(prefix)
            }
            results[tuple(name)].append(map_arrays)
    tested_maps = []
    for stat_map in maps:
        tests = concatenate_tests(map(_tests_from_arrays, results[_map_key(stat_map)]))
        tested_maps.append(replace(stat_map, precomputed=tests))
    if not tested_maps or not tested_maps[0].analysis.permutes:
        return inference.correct_in_families(tested_maps, with_power)
    return [
        _outcome_from_arrays(stat_map, *results[_map_key(stat_map)]) for stat_map in tested_maps
    ]


def _map_key(stat_map: StatMap) -> tuple[str, str]:
    return stat_map.contrast.name, stat_map.measure


def _tests_to_arrays(stat_map: StatMap) -> Arrays:
    """Return a map's uncorrected tests as named arrays, and free its cached values."""
    columns = stat_map.tests._asdict()
    stat_map.free()
    return columns


def _tests_from_arrays(arrays: Arrays) -> Tests:
    return Tests(*(arrays[name] for name in Tests._fields))


def _outcome_to_arrays(outcome: Outcome) -> Arrays:
    """Return an outcome as named arrays, leaving out the fields that are None."""
    corrected = outcome.corrected._asdict()
    bound = corrected.pop("bound")._asdict()
    arrays = {**_tests_to_arrays(outcome.stat_map), **bound, **corrected}
    arrays |= {"family_size": outcome.family_size, "detectable": outcome.detectable}
    return {name: value for name, value in arrays.items() if value is not None}


def _outcome_from_arrays(stat_map: StatMap, arrays: Arrays) -> Outcome:
    """Rebuild a map's outcome from its stored arrays."""
    bound = Bound(*(arrays[name] for name in Bound._fields))
    permutations = arrays["permutations"]
    scale = arrays.get("scale")
    critical = arrays.get("critical")
    corrected = Corrected(arrays["q"], bound, scale, critical, int(permutations))
    detectable = float(arrays["detectable"]) if "detectable" in arrays else None
    return Outcome(stat_map, corrected, int(arrays["family_size"]), detectable)
