"""Where points lie along a tract, and the groups' mean values there."""

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array, Table
from wmdrift.io.tables import tract_members
from wmdrift.statistics.means import comparable_means

_ENDS = (("left", "right"), ("back", "front"), ("bottom", "top"))
_NEIGHBOURS = 10
_STEPS = 30  # along a tract, at most
_LEAST_POINTS = 50  # of an atlas's tract that gets a profile
_LEAST = 0.15  # of the region's points, in a part that gets a profile


def steps_along(points: pd.DataFrame) -> pd.DataFrame:
    """Give the rows of points.tsv their `part` and their step along it, as a `node` or in `mm`.

    The parts are tracts, if the points are their nodes or an atlas of whole tracts names them.
    """
    if "node" in points:
        return points[["point", "tract", "node"]].rename(columns={"tract": "part"})
    place = points[["x", "y", "z"]].to_numpy()
    tracts = tract_members(points) if "tracts" in points else {}
    tables = []
    for name, members in sorted(tracts.items()):
        if len(members) >= _LEAST_POINTS:
            own = stations(place[members])
            parts = (name + ", " + own["part"].astype(str)).str.removesuffix(", whole")
            tables.append(own.assign(point=members[own["point"].astype(int)], part=parts))
    return pd.concat(tables) if tables else stations(place)


def stations(place: Array) -> pd.DataFrame:
    """Give each `point` (M, 3) of a region's larger parts its `part`, `way` and step in `mm`.

    Distances run within the part, between the two points that are farthest apart that way.
    """
    gaps, near = cKDTree(place).query(place, range(1, min(_NEIGHBOURS, len(place)) + 1))
    rows = np.repeat(np.arange(len(place)), near.shape[1])
    links = sparse.csr_array((gaps.ravel() + 1e-9, (rows, near.ravel())), shape=(len(place),) * 2)
    owner = sparse.csgraph.connected_components(links, directed=False)[1]
    parts = [
        np.flatnonzero(owner == n)
        for n in np.flatnonzero(np.bincount(owner) >= _LEAST * len(place))
    ]
    parts.sort(key=lambda members: place[members, 0].mean())
    tables = [pd.DataFrame({"point": [], "part": [], "way": [], "mm": []})][: not parts]
    for number, members in enumerate(parts):
        own, end, walks = links[members][:, members], 0, []
        for _ in range(3):
            walks.append(sparse.csgraph.dijkstra(own, directed=False, indices=end))
            end = int(walks[-1].argmax())
        along, span = (
            (walks[1] - walks[2]) / 2,
            place[members[end]] - place[members[walks[1].argmax()]],
        )
        axis = int(np.abs(span).argmax())
        along = along * -np.sign(span[axis])
        width = max(np.ptp(along), 1e-6) / np.clip(len(members) // 6, 2, _STEPS) * 1.0001
        step = ((along - along.min()) // width + 0.5) * width
        sided = (
            len(parts) == 2
            and np.ptp([place[p, 0].mean() for p in parts]) > place[members, 0].std()
        )
        name = _ENDS[0][number] if sided else f"part {number + 1}" if len(parts) > 1 else "whole"
        way = " to ".join(_ENDS[axis])
        tables.append(pd.DataFrame({"point": members, "part": name, "way": way, "mm": step}))
    return pd.concat(tables)


def profile(values: Table, steps: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """Return each group's mean of values (K, M) at each step, with its 95% interval.

    `people` has each scan's `group` and `person`, who counts once.
    """
    keys = list(steps.columns.drop("point"))
    ordered = steps.assign(order=pd.factorize(steps["part"])[0]).sort_values(["order", keys[-1]])
    members = {key: own.to_numpy() for key, own in ordered.groupby(keys, sort=False)["point"]}
    at_steps = np.reshape(
        [comparable_means(values, own).mean for own in members.values()], (-1, len(values))
    )
    by_person = pd.DataFrame(at_steps.T).groupby([people["group"], people["person"]]).mean()
    tables = []
    for group, own in by_person.groupby("group"):
        margin, mean = own.sem() * special.stdtrit(own.count() - 1, 0.975), own.mean()
        sizes = {"n": own.count(), "mean": mean, "low": mean - margin, "high": mean + margin}
        tables.append(pd.DataFrame(list(members), columns=keys).assign(group=group, **sizes))
    return pd.concat(tables).sort_index(kind="stable")
