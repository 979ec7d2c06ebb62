"""One test, as matrices."""

from dataclasses import dataclass
from typing import NamedTuple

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
    """

    name: str
    ids: list[str]
    design: Array
    weights: Array
    group: Array
    columns: list[str]
    factors: list[str]
    categorical: dict[str, bool]
    joint: bool = False
    repeats: Repeats | None = None
    sites: Array | None = None

    def signed(self, size: int) -> bool:
        """Say whether the statistic of an effect with `size` numbers has a sign."""
        return size == 1 and not self.joint
