"""One test, as matrices."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array


class Repeats(NamedTuple):
    """How K scans depend on each other. `person` and `cluster` (K,) number them from 0.

    A cluster is a block, or else a person. The design is `between` times `within` (K, P), the
    parts that are and are not the same throughout every cluster. If something of the first kind
    is tested, clusters can be `exchanged`.
    """

    person: Array
    cluster: Array
    between: Array
    within: Array
    exchanged: bool


@dataclass(frozen=True, eq=False)
class Contrast:
    """The test of `weights` (Q, P) in the model `design` (K, P) of the scans `ids`.

    `columns` names the design's, and `factors` the sheet's columns that are tested.
    `categorical` says of each of the sheet's columns in the model whether it is so. `group` (K,)
    numbers the groups that Welch's test gives their own variance. A `joint` test is an F-test,
    whose effects (Q,) have the length of the SD that its term gives the fitted values.
    `sites` (K,) numbers those to harmonise, which the design's last columns code.
    `compared` marks the scans (K,) of each group that is compared; for a slope, that is everyone.
    """

    name: str
    ids: list[str]
    design: Array
    weights: Array
    group: Array
    columns: list[str]
    factors: list[str]
    categorical: dict[str, bool]
    compared: dict[str, Array]
    joint: bool = False
    repeats: Repeats | None = None
    sites: Array | None = None

    def signed(self, size: int) -> bool:
        """Say whether the statistic of an effect with `size` numbers has a sign."""
        return size == 1 and not self.joint

    def head_counts(self, present: Array) -> dict[str, Array]:
        """Count the people (M,) of each compared group who have a scan that is `present` (K, M)."""
        person = self.repeats.person if self.repeats else np.arange(len(self.ids))
        counts = {}
        for name, members in self.compared.items():
            rows = np.flatnonzero(members)[np.argsort(person[members])]
            first = np.unique(person[rows], return_index=True)[1]
            counts[name] = np.logical_or.reduceat(present[rows], first).sum(axis=0)
        return counts

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The number of people in each compared group."""
        counts = self.head_counts(np.ones((len(self.ids), 1), bool))
        return {name: int(count[0]) for name, count in counts.items()}
