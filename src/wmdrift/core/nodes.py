"""Represent the nodes of tract profiles as template points."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.points import Points

LENGTH = 100.0  # of every tract, so that a distance along one is a percentage of it
APART = 200.0  # the distance between tracts, which no blur reaches across
_SIDES = {"l": "left", "lh": "left", "left": "left", "r": "right", "rh": "right", "right": "right"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")  # an acronym, a word or a number


def along_tracts(nodes: Mapping[str, Sequence[int]]) -> Points:
    """Return points that lay each tract's nodes on a separate line, each linked to the next.

    `nodes` maps each tract's name to its node numbers. x runs along a tract, and y tells the tracts
    apart. Each node has a volume of 1, so a cluster's volume counts its nodes.
    """
    counts = [len(numbers) for numbers in nodes.values()]
    tract_index = np.repeat(np.arange(len(counts)), counts)
    distance = np.concatenate([LENGTH * np.arange(count) / count for count in counts])
    position = np.column_stack([distance, APART * tract_index, np.zeros(len(tract_index))])
    linked = np.flatnonzero(tract_index[:-1] == tract_index[1:])
    columns = {
        "tract": np.array(list(nodes), str)[tract_index],
        "node": np.concatenate(list(nodes.values())),
    }
    return Points(
        np.ones(len(tract_index)), position, np.column_stack([linked, linked + 1]), columns
    )


def left_and_right(points: Points) -> tuple[Array, Array]:
    """Return the indices (N,) of the left tracts' nodes, and (N,) of the matching right nodes.

    Two tracts match if their names differ only in one word that names a side, such as L or right.
    """
    point_by_side: dict[tuple[str, int], dict[str, int]] = {}
    tracts, nodes = points.columns["tract"], points.columns["node"]
    for point, (tract, node) in enumerate(zip(tracts, nodes, strict=True)):
        words = [word.lower() for word in _WORD.findall(tract)]
        side_words = [word for word in words if word in _SIDES]
        if len(side_words) == 1:
            words.remove(side_words[0])
            side = _SIDES[side_words[0]]
            point_by_side.setdefault((" ".join(words), node), {})[side] = point
    pairs = [(sides["left"], sides["right"]) for sides in point_by_side.values() if len(sides) == 2]
    left, right = np.array(pairs, int).reshape(-1, 2).T
    return left, right
