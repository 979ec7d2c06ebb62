"""The nodes of tract profiles, as template points."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.points import Points

LENGTH = 100.0  # of every tract, so that a distance along one is a percentage of it
APART = 200.0  # the distance between tracts, which no blur reaches across
_SIDES = {"l": "left", "lh": "left", "left": "left", "r": "right", "rh": "right", "right": "right"}


def along_tracts(nodes: Mapping[str, Sequence[int]]) -> Points:
    """Lay out each tract's numbered nodes on a line of its own, and link each to the next.

    x runs along a tract, and y tells the tracts apart. Each node has a volume of 1, so a cluster's
    volume counts its nodes.
    """
    counts = [len(own) for own in nodes.values()]
    row = np.repeat(np.arange(len(counts)), counts)
    along = np.concatenate([LENGTH * np.arange(count) / count for count in counts])
    position = np.column_stack([along, APART * row, np.zeros(len(row))])
    linked = np.flatnonzero(row[:-1] == row[1:])
    columns = {
        "tract": np.array(list(nodes), str)[row],
        "node": np.concatenate(list(nodes.values())),
    }
    return Points(np.ones(len(row)), position, np.column_stack([linked, linked + 1]), columns)


def left_and_right(points: Points) -> tuple[Array, Array]:
    """Return the nodes (N,) of the left tracts, and the same nodes (N,) of their right partners."""
    sides: dict[tuple[str, int], dict[str, int]] = {}
    for point, (tract, node) in enumerate(
        zip(points.columns["tract"], points.columns["node"], strict=True)
    ):
        words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", tract)]
        if len(side := [word for word in words if word in _SIDES]) == 1:
            words.remove(side[0])
            sides.setdefault((" ".join(words), node), {})[_SIDES[side[0]]] = point
    pairs = [(both["left"], both["right"]) for both in sides.values() if len(both) == 2]
    left, right = np.array(pairs, int).reshape(-1, 2).T
    return left, right
