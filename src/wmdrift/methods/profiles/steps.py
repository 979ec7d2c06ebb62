"""The steps of `profiles`. They read tables of tract profiles, where other methods read scans."""

from pathlib import Path
from typing import Any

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
from wmdrift.statistics.asymmetry import asymmetry_index
from wmdrift.statistics.means import comparable_means

_LEAST_COVERAGE = 0.7  # of the cohort's usual share of nodes with a value
_MOST_DEPARTURE = 5.0  # of a participant's mean from the median, in robust standard deviations
_MAD_TO_SD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation
_MOST_WARNINGS = 20


def read(
    ids: list[str],
    measures: list[str],
    correspondences: Path,
    points: Path,
    parcellation: Path,
    table: Path | None = None,
    participant_tables: dict[str, dict[str, Path]] | None = None,
) -> None:
    """Store the profiles, their table of points, and the image that turns their values into maps.

    The profiles come from the `participant_tables`, or else from the one `table`. The image
    is flat, with a row of nodes for each tract and empty rows between. So other programs find a
    node's true neighbours in the maps, and no others.
    """
    profiles = tract_profiles.read_profiles(ids, measures, table, participant_tables or {})
    save_table_of_values(correspondences, profiles)
    tract = profiles.points.columns["tract"]
    node = profiles.points.columns["node"]
    tract_number = pd.factorize(tract)[0]
    x, y, z = profiles.template.T
    columns: dict[str, Any] = {
        "point": np.arange(len(tract_number)),
        "x": x,
        "y": y,
        "z": z,
        "supported": profiles.supported(),
        "label": tract_number + 1,
        "anatomy": tract,
        "volume": 1.0,
        "tract": tract,
        "node": node,
    }
    write_table(points, pd.DataFrame(columns))
    place_in_tract = pd.Series(tract_number).groupby(tract_number).cumcount().to_numpy()
    point_numbers = np.zeros((place_in_tract.max() + 1, 2 * tract_number.max() + 1, 1), np.int32)
    point_numbers[place_in_tract, 2 * tract_number, 0] = columns["point"] + 1
    affine_diagonal = [nodes.LENGTH / len(point_numbers), nodes.APART / 2, 1, 1]
    nifti.save_image(parcellation, Image(point_numbers, np.diag(affine_diagonal)))


def asymmetry(correspondences: Path, result: Path) -> None:
    """Write the asymmetry of each measure between left and right tracts, node by node.

    The index is left less right, over their mean. It is stored at the left tract's nodes, and all
    other nodes are NaN.
    """
    profiles = load_correspondences(correspondences)
    left, right = nodes.left_and_right(profiles.points)
    if not len(left):
        warn("No two tracts are named alike but for their side, so there is no asymmetry to test.")
    arrays: dict[str, Array] = {}
    for name, values in profiles.scalars.items():
        arrays[name + ASYMMETRY] = np.full(values.shape, np.nan, np.float32)
        arrays[name + ASYMMETRY][:, left] = asymmetry_index(values[:, left], values[:, right])
    storage.write_arrays(result, arrays)


def quality(groups: dict[str, str], correspondences: Path, table: Path) -> None:
    """Write the table of quality, which ranks the participants from the most doubtful.

    Only the first measure is judged: by the share of nodes that have a value, and by how far the
    participant's mean lies from the cohort's median.
    """
    profiles = load_correspondences(correspondences)
    values = next(iter(profiles.scalars.values()))
    has_value = np.isfinite(values[:])
    mean = pd.Series(comparable_means(values).mean)
    deviation = (mean - mean.median()).abs()
    robust_sd = _MAD_TO_SD * deviation.median()
    if robust_sd == 0:  # then nobody counts as unusual
        robust_sd = np.inf
    departure = (deviation / robust_sd).to_numpy()
    coverage = has_value.mean(axis=1)
    has_tract = (
        pd.DataFrame(has_value.T).groupby(profiles.points.columns["tract"], sort=False).any()
    )
    frame = pd.DataFrame({"participant_id": list(groups), "group": list(groups.values())})
    frame["coverage"] = coverage
    frame["mean"] = mean
    frame["missing_tracts"] = [
        "; ".join(has_tract.index[~present]) or None for _, present in has_tract.items()
    ]
    frame["flags"] = None
    frame.loc[departure > _MOST_DEPARTURE, "flags"] = "unusual mean"
    frame.loc[coverage < _LEAST_COVERAGE * np.median(coverage), "flags"] = "many nodes missing"
    # Flagged participants come first, then those of low coverage, then those of unusual mean.
    frame = frame.iloc[np.lexsort([-departure, coverage, frame["flags"].isna()])]
    write_table(table, frame.assign(rank=np.arange(1, len(frame) + 1)))
    for row in frame.dropna(subset="flags").head(_MOST_WARNINGS).itertuples():
        warn(f"participant '{row.participant_id}': {row.flags}. See the report.")
