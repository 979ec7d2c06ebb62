"""Where points lie along a tract, and the groups' mean values there."""

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.statistics.means import comparable_means

_ENDS = (("left", "right"), ("back", "front"), ("bottom", "top"))
_NEIGHBOURS = 10
_STEPS = 30  # along a tract, at most
_LEAST = 0.15  # of the region's points, in a part that gets a profile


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


def profile(values: Array, steps: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """Return each group's mean of values (K, M) at each step, with its 95% interval.

    `people` has each scan's `group` and `person`, who counts once.
    """
    rows = []
    for key, step in steps.groupby(["part", "way", "mm"]):
        own = pd.Series(comparable_means(values[:, step["point"]]))
        each = own.groupby([people["group"], people["person"]]).mean().groupby("group")
        for group, (mean, error, count) in each.agg(["mean", "sem", "count"]).iterrows():
            margin = error * special.stdtrit(count - 1, 0.975)
            rows.append((*key, group, int(count), mean, mean - margin, mean + margin))
    return pd.DataFrame(rows, columns=["part", "way", "mm", "group", "n", "mean", "low", "high"])
