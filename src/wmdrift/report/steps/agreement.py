"""This step compares the methods' findings in one region, point by point."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.report.figures.agreement import draw_agreement
from wmdrift.statistics import agreement

_PAIRING_DISTANCE = 3.0  # mm within which points are paired, unless the spacing is larger
_KEYS = ["contrast", "measure"]
_SCORES = ["points", "correlation", "significant_in_both", "dice"]


def run(
    methods: list[str],
    spacing: float,
    labels: dict[str, str],
    correspondences: list[Path],
    tests: list[Path],
    points: list[Path],
    pairs: Path,
    votes: Path,
    plot: Path,
) -> None:
    """Write the agreement of each pair of methods, and how many methods find each point.

    Two methods are compared at the points of the one that has more. The `votes` are counted at the
    points of the method that has most, and `found_by` counts those that agree on the effect's sign.
    """
    positions = [_sample_positions(path) for path in correspondences]
    rows_by_test = [dict(list(read_table(path).groupby(_KEYS, sort=False))) for path in tests]
    densest_first = sorted(range(len(methods)), key=lambda k: -positions[k].shape[1])
    densest = densest_first[0]
    partners = {
        (a, b): agreement.partners(positions[a], positions[b], max(_PAIRING_DISTANCE, spacing))
        for a, b in combinations(densest_first, 2)
    }

    def at_points_of(base: int, compared: list[int], key: tuple[str, str]) -> tuple[Array, Array]:
        """Return the N `compared` methods' effects and significance (N, M) at `base`'s points."""
        effects, significant = [], []
        for k in compared:
            test_rows = rows_by_test[k][key]
            effect = test_rows["effect"].where(test_rows["p"].notna()).to_numpy(float)
            index: slice | Array = slice(-1) if k == base else partners[base, k]
            # A point with no partner has the index -1, and so takes the appended value.
            effects.append(np.append(effect, np.nan)[index])
            significant.append(np.append(test_rows["significant"], False)[index])
        return np.array(effects), np.array(significant)

    coordinates = read_table(points[densest])[["point", "x", "y", "z"]]
    pair_rows, vote_tables = [], []
    for key in dict.fromkeys(key for method_tests in rows_by_test for key in method_tests):
        test_columns = dict(zip(_KEYS, key, strict=True))
        with_test = [k for k in densest_first if key in rows_by_test[k]]
        if len(with_test) < 2:
            continue
        for a, b in combinations(with_test, 2):
            scores = agreement.compare(*at_points_of(a, [a, b], key))
            pair_rows.append(test_columns | {"method": methods[a], "other": methods[b]} | scores)
        effects, significant = at_points_of(densest, with_test, key)
        positive = np.sum(significant & (effects > 0), axis=0)
        negative = np.sum(significant & (effects < 0), axis=0)
        counts = {
            "tested_by": np.isfinite(effects).sum(axis=0),
            "found_by": np.maximum(positive, negative),
        }
        vote_tables.append(coordinates.assign(**test_columns, **counts))
    pair_table = pd.DataFrame(pair_rows, columns=[*_KEYS, "method", "other", *_SCORES])
    columns = [*_KEYS, *coordinates, "tested_by", "found_by"]
    vote_table = pd.concat(vote_tables)[columns] if vote_tables else pd.DataFrame(columns=columns)
    write_table(pairs, pair_table.round(4))
    write_table(votes, vote_table)
    draw_agreement(plot, methods, pair_table, vote_table, labels)


def _sample_positions(path: Path) -> Array:
    """Read the positions (K, M, 3) of a method's points in the few scans that pair the points."""
    correspondences = load_correspondences(path)
    sample = agreement.sample_scans(correspondences.participant_id)
    return correspondences.spatial.position[sample].astype(float)
