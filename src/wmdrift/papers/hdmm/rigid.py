"""The paper's rigid experiment (section 3.1): Table 1 and Figure 3."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.pointset import PointSet
from wmdrift.io.archives import load_points
from wmdrift.io.tables import write_table
from wmdrift.methods.hdmm.fit import fit
from wmdrift.papers.hdmm import figures

TURNED_ABOUT = ("xy", "yz", "zx", "xyz")
_COLUMNS = {
    "distance_before": "distance_before_mm",
    "rotation_error": "rotation_error_deg",
    "distance_after": "distance_after_mm",
}


@dataclass(frozen=True, eq=False)
class Trial:
    """One repeat of the experiment: the original and four turned `samples`, with their errors.

    The errors (4,) are those of Table 1. A distance is the mean over a copy's points of the
    distance to the same point of the original.
    """

    samples: list[PointSet]
    distance_before: Array  # mm
    rotation_error: Array  # degrees
    distance_after: Array  # mm


def turned_copy(original: PointSet, about: str, rng: np.random.Generator) -> tuple[PointSet, Array]:
    """Turn a set by up to 30° about each named axis, vary FA by ±0.1 and add 2-5% of outliers.

    Returns the copy, whose first points are the original's, and the rotation (3, 3).
    """
    rotation = Rotation.from_euler(
        about, rng.uniform(-30, 30, len(about)), degrees=True
    ).as_matrix()
    position = original.position @ rotation.T
    fa = np.clip(original.scalars["fa"] + rng.uniform(-0.1, 0.1, len(original)), 0, 1)
    outlier_count = round(rng.uniform(0.02, 0.05) * len(original))
    copy = PointSet(
        np.vstack([position, rng.uniform(position.min(0), position.max(0), (outlier_count, 3))]),
        np.vstack([original.axis @ rotation.T, axes.unit(rng.normal(size=(outlier_count, 3)))]),
        {"fa": np.concatenate([fa, rng.uniform(0.2, 0.8, outlier_count)])},
    )
    return copy, rotation


def rigid_trial(original: PointSet, components: int, seed: int) -> Trial:
    """Make one synthetic data set, align it with the similarity stage, and measure the errors."""
    rng = np.random.default_rng(seed)
    copies, true_rotations = zip(
        *(turned_copy(original, about, rng) for about in TURNED_ABOUT), strict=True
    )
    result = fit([original, *copies], components, nonrigid_iterations=0, tolerance=0, seed=seed)
    estimated = result.rotation[1:] @ result.rotation[0].T
    difference = Rotation.from_matrix(np.array(true_rotations) @ estimated.swapaxes(1, 2))
    error = difference.magnitude()  # equation 7

    position = np.array([sample.position[: len(original)] for sample in (original, *copies)])
    aligned = (position - result.translation[:, None]) @ result.rotation
    aligned *= result.scale[0] / result.scale[:, None, None]
    before, after = _distance_to_first(position), _distance_to_first(aligned)
    return Trial([original, *copies], before, np.degrees(error), after)


def _distance_to_first(position: Array) -> Array:
    """Return the mean distance (K − 1,) of each later set's points (K, N, 3) to the first set's."""
    return np.linalg.norm(position[1:] - position[0], axis=2).mean(axis=1)


def run(
    components: int, repeats: int, seed: int, points: Path, table: Path, plots: list[Path]
) -> None:
    """Repeat the rigid experiment on one region's `points`, and write Table 1 and Figure 3."""
    original = load_points(points)
    trials = []
    for repeat in range(repeats):
        trials.append(rigid_trial(original, components, seed + repeat))
        print(f"rigid experiment {repeat + 1} of {repeats}", flush=True)
    frame = pd.DataFrame({"sample": [1, 2, 3, 4], "rotated_around": map(",".join, TURNED_ABOUT)})
    for field, column in _COLUMNS.items():
        values = np.array([getattr(trial, field) for trial in trials])
        frame[column] = values.mean(axis=0)
        frame[f"{column}_sd"] = values.std(axis=0, ddof=1)
    frame["rotation_error_deg_max"] = np.max([trial.rotation_error for trial in trials], axis=0)
    write_table(table, frame.assign(repeats=repeats))
    figures.samples(plots, trials[0].samples)
