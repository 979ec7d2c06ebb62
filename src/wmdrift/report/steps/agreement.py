"""Compare the methods' findings in one region, point by point."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.report.figures.agreement import draw_agreement
from wmdrift.statistics import agreement

_REACH = 3.0  # mm, or the spacing if that is more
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
    """The votes are counted at the points of the method that has the most."""
    positions = [_positions(path) for path in correspondences]
    results = [dict(list(read_table(path).groupby(_KEYS, sort=False))) for path in tests]
    order = sorted(range(len(methods)), key=lambda k: -positions[k].shape[1])
    links = {
        (a, b): agreement.partners(positions[a], positions[b], max(_REACH, spacing))
        for a, b in combinations(order, 2)
    }

    def seen(a: int, b: int, key: tuple[str, str]) -> tuple[Array, Array]:
        """Return method b's effects and verdicts at a's points."""
        table, at = results[b][key], links.get((a, b), slice(-1))
        effect = table["effect"].where(table["p"].notna()).to_numpy(float)
        return np.append(effect, np.nan)[at], np.append(table["significant"], False)[at]

    rows, counted, located = [], [], read_table(points[order[0]])[["point", "x", "y", "z"]]
    for key in dict.fromkeys(key for own in results for key in own):
        names, having = dict(zip(_KEYS, key, strict=True)), [k for k in order if key in results[k]]
        if len(having) < 2:
            continue
        for a, b in combinations(having, 2):
            scores = agreement.compare(
                *map(np.array, zip(seen(a, a, key), seen(a, b, key), strict=True))
            )
            rows.append(names | {"method": methods[a], "other": methods[b]} | scores)
        effects, verdicts = map(
            np.array, zip(*(seen(order[0], k, key) for k in having), strict=True)
        )
        sides = [np.sum(verdicts & (sign * effects > 0), axis=0) for sign in (1, -1)]
        counts = {"tested_by": np.isfinite(effects).sum(axis=0), "found_by": np.maximum(*sides)}
        counted.append(located.assign(**names, **counts))
    table = pd.DataFrame(rows, columns=[*_KEYS, "method", "other", *_SCORES])
    columns = [*_KEYS, *located, "tested_by", "found_by"]
    tally = pd.concat(counted)[columns] if counted else pd.DataFrame(columns=columns)
    write_table(pairs, table.round(4))
    write_table(votes, tally)
    draw_agreement(plot, methods, table, tally, labels)


def _positions(path: Path) -> Array:
    found = load_correspondences(path)
    return found.spatial.position[agreement.witnesses(found.participant_id)].astype(float)
