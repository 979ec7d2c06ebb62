"""Read tract profiles as correspondences, with what else a method's region needs."""

from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core import nodes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import warn
from wmdrift.core.image import Image
from wmdrift.core.measures import ASYMMETRY
from wmdrift.io import nifti, storage, tract_profiles
from wmdrift.io.archives import load_correspondences, save_table_of_values
from wmdrift.io.tables import write_table
from wmdrift.statistics.asymmetry import index
from wmdrift.statistics.means import comparable_means

_LEAST_COVERAGE = 0.7  # of the cohort's usual share of nodes with a value
_UNUSUAL = 5.0  # robust standard deviations of a person's mean


def read(
    ids: list[str],
    measures: list[str],
    correspondences: Path,
    points: Path,
    parcellation: Path,
    table: Path | None = None,
    own: dict[str, dict[str, Path]] | None = None,
) -> None:
    """Store the profiles, their table of points, and the image that turns their values into maps.

    That image is flat, with a row of nodes for each tract and empty rows between. So other programs
    find a node's true neighbours in the maps, and no others.
    """
    profiles = tract_profiles.read_profiles(ids, measures, table, own or {})
    save_table_of_values(correspondences, profiles)
    tract, node = (profiles.points.columns[name] for name in ("tract", "node"))
    row = pd.factorize(tract)[0]
    columns = {"point": np.arange(len(row)), **dict(zip("xyz", profiles.template.T, strict=True))}
    columns["supported"] = profiles.supported()
    columns |= {"label": row + 1, "anatomy": tract, "volume": 1.0, "tract": tract, "node": node}
    write_table(points, pd.DataFrame(columns))
    along = pd.Series(row).groupby(row).cumcount().to_numpy()
    numbers = np.zeros((along.max() + 1, 2 * row.max() + 1, 1), np.int32)
    numbers[along, 2 * row, 0] = columns["point"] + 1
    steps = [nodes.LENGTH / len(numbers), nodes.APART / 2, 1, 1]
    nifti.save_image(parcellation, Image(numbers, np.diag(steps)))


def asymmetry(correspondences: Path, result: Path) -> None:
    """Compare each left tract with its right partner, node by node, at the left one's nodes."""
    profiles = load_correspondences(correspondences)
    left, right = nodes.left_and_right(profiles.points)
    if not len(left):
        warn("No two tracts are named alike but for their side, so there is no asymmetry to test.")
    arrays: dict[str, Array] = {}
    for name, values in profiles.scalars.items():
        arrays[name + ASYMMETRY] = np.full(values.shape, np.nan, np.float32)
        arrays[name + ASYMMETRY][:, left] = index(values[:, left], values[:, right])
    storage.write_arrays(result, arrays)


def quality(groups: dict[str, str], correspondences: Path, table: Path) -> None:
    """Rank the participants by how much of the first measure they lack, and how unusual it is."""
    profiles = load_correspondences(correspondences)
    values = next(iter(profiles.scalars.values()))
    known, mean = np.isfinite(values[:]), pd.Series(comparable_means(values).mean)
    spread = 1.4826 * (mean - mean.median()).abs().median()
    departure = ((mean - mean.median()).abs() / (spread or np.inf)).to_numpy()
    coverage = known.mean(axis=1)
    has_tract = pd.DataFrame(known.T).groupby(profiles.points.columns["tract"], sort=False).any()
    frame = pd.DataFrame({"participant_id": list(groups), "group": list(groups.values())})
    frame["coverage"], frame["mean"] = coverage, mean
    frame["missing_tracts"] = [
        "; ".join(has_tract.index[~own]) or None for _, own in has_tract.items()
    ]
    frame["flags"] = None
    frame.loc[departure > _UNUSUAL, "flags"] = "unusual mean"
    frame.loc[coverage < _LEAST_COVERAGE * np.median(coverage), "flags"] = "many nodes missing"
    frame = frame.iloc[np.lexsort([-departure, coverage, frame["flags"].isna()])]
    write_table(table, frame.assign(rank=np.arange(1, len(frame) + 1)))
    for row in frame.dropna(subset="flags").head(20).itertuples():
        warn(f"participant '{row.participant_id}': {row.flags}. See the report.")
