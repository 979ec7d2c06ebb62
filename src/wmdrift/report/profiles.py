"""These functions bin points into steps along a tract, and average each group's values there."""

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array, Table
from wmdrift.io.tables import tract_members
from wmdrift.statistics.means import comparable_means

_AXIS_ENDS = (("left", "right"), ("back", "front"), ("bottom", "top"))  # of x, y and z
_NEIGHBOURS = 10  # of each point in the graph, counting the point itself
_MAX_STEPS = 30  # along a tract
_MIN_POINTS_PER_STEP = 6  # on average
_MIN_TRACT_POINTS = 50  # in an atlas's tract that gets a profile
_MIN_PART_SHARE = 0.15  # of the region's points, in a connected part that gets a profile


def steps_along(points: pd.DataFrame) -> pd.DataFrame:
    """Return the `part` of each `point` of points.tsv, and its step along it as `node` or `mm`.

    The parts are tracts, if the points are their nodes or an atlas of whole tracts names them.
    Otherwise they are the connected parts of the region.
    """
    if "node" in points:
        return points[["point", "tract", "node"]].rename(columns={"tract": "part"})
    positions = points[["x", "y", "z"]].to_numpy()
    tracts = tract_members(points) if "tracts" in points else {}
    tables = []
    for name, members in sorted(tracts.items()):
        if len(members) >= _MIN_TRACT_POINTS:
            steps = _geodesic_steps(positions[members])
            parts = (name + ", " + steps["part"].astype(str)).str.removesuffix(", whole")
            tables.append(steps.assign(point=members[steps["point"].astype(int)], part=parts))
    return pd.concat(tables) if tables else _geodesic_steps(positions)


def _geodesic_steps(positions: Array) -> pd.DataFrame:
    """Bin the points (M, 3) of each large connected part by their distance along that part.

    Return a row for each such `point`, with the name of its `part`, the `way` in which the part
    runs, such as "back to front", and the centre of its step in `mm`.
    """
    count = len(positions)
    distances, neighbours = cKDTree(positions).query(
        positions, range(1, min(_NEIGHBOURS, count) + 1)
    )
    rows = np.repeat(np.arange(count), neighbours.shape[1])
    lengths = distances.ravel() + 1e-9  # since a length of zero would be no edge
    graph = sparse.csr_array((lengths, (rows, neighbours.ravel())), shape=(count, count))
    component = sparse.csgraph.connected_components(graph, directed=False)[1]
    large_components = np.flatnonzero(np.bincount(component) >= _MIN_PART_SHARE * count)
    parts = [np.flatnonzero(component == n) for n in large_components]
    if not parts:
        return pd.DataFrame({"point": [], "part": [], "way": [], "mm": []})
    parts.sort(key=lambda members: positions[members, 0].mean())
    tables = []
    for number, members in enumerate(parts):
        along, axis = _distance_along(graph[members][:, members], positions[members])
        step_count = np.clip(len(members) // _MIN_POINTS_PER_STEP, 2, _MAX_STEPS)
        width = max(np.ptp(along), 1e-6) / step_count * 1.0001  # so the last step holds the end
        step = ((along - along.min()) // width + 0.5) * width
        name = _part_name(positions, parts, number)
        way = " to ".join(_AXIS_ENDS[axis])
        tables.append(pd.DataFrame({"point": members, "part": name, "way": way, "mm": step}))
    return pd.concat(tables)


def _distance_along(graph: sparse.csr_array, positions: Array) -> tuple[Array, int]:
    """Return each point's position (N,) along a connected graph, and the graph's main axis.

    The two ends are found by going to the farthest point twice. A position is half the difference
    of the geodesic distances from those ends, in mm. Its sign is such that it grows along the world
    axis on which the ends lie farthest apart.
    """

    def distances_from(point: int) -> Array:
        return sparse.csgraph.dijkstra(graph, directed=False, indices=point)

    start = int(distances_from(0).argmax())
    from_start = distances_from(start)
    end = int(from_start.argmax())
    from_end = distances_from(end)
    along = (from_start - from_end) / 2
    backwards = positions[from_end.argmax()] - positions[end]
    axis = int(np.abs(backwards).argmax())
    return along * -np.sign(backwards[axis]), axis


def _part_name(positions: Array, parts: list[Array], number: int) -> str:
    """Name one of some parts, which are sorted by x. Two side by side are left and right."""
    if len(parts) == 1:
        return "whole"
    separation = np.ptp([positions[members, 0].mean() for members in parts])
    if len(parts) == 2 and separation > positions[parts[number], 0].std():
        return _AXIS_ENDS[0][number]
    return f"part {number + 1}"


def group_profiles(values: Table, steps: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """Return each group's mean of values (K, M) at each step, with its 95% t interval.

    `steps` is from `steps_along`, and `people` has each scan's `group` and `person`. A person's
    scans are averaged first, so that each person counts once.
    """
    keys = list(steps.columns.drop("point"))
    ordered = steps.assign(order=pd.factorize(steps["part"])[0]).sort_values(["order", keys[-1]])
    step_points = {
        key: points.to_numpy() for key, points in ordered.groupby(keys, sort=False)["point"]
    }
    step_means = np.reshape(
        [comparable_means(values, points).mean for points in step_points.values()],
        (-1, len(values)),
    )
    by_person = pd.DataFrame(step_means.T).groupby([people["group"], people["person"]]).mean()
    tables = []
    for group, person_means in by_person.groupby("group"):
        count = person_means.count()
        mean = person_means.mean()
        margin = person_means.sem() * special.stdtrit(count - 1, 0.975)
        columns = {"n": count, "mean": mean, "low": mean - margin, "high": mean + margin}
        tables.append(pd.DataFrame(list(step_points), columns=keys).assign(group=group, **columns))
    return pd.concat(tables).sort_index(kind="stable")
