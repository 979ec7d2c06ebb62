"""The people behind a finding: how to set them out, and their values in a cluster."""

from dataclasses import dataclass

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.statistics import measures
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.formula import Factor
from wmdrift.statistics.means import comparable_means
from wmdrift.statistics.model import Cells, read


@dataclass(frozen=True, eq=False)
class Arrangement:
    """A contrast's K scans: their `rows` in the correspondences, their values `x` of the `column`
    that they are set out by, the `hue` that marks them and their `person`, each (K,)."""

    contrast: Contrast
    rows: list[int]
    column: str
    x: Array
    hue: Array
    person: Array

    @classmethod
    def of(cls, contrast: Contrast, cells: Cells, ids: list[str]) -> "Arrangement":
        """Go by what changes within a person, or else by what is tested, numbers first."""
        row, count = {who: k for k, who in enumerate(ids)}, len(contrast.ids)
        person = contrast.repeats.person if contrast.repeats else np.arange(count)
        first = np.unique(person, return_index=True)[1][person]

        def values(column: str) -> Array:
            factor = Factor(column, categorical=contrast.categorical[column])
            known = read(cells, factor, [(factor,)])
            return np.array([known.get(who, "") for who in contrast.ids])

        own = {c: values(c) for c in dict.fromkeys([*contrast.factors, *contrast.categorical])}
        tested = sorted(contrast.factors, key=lambda c: own[c].dtype.kind == "U")
        moving = [column for column, x in own.items() if np.any(x != x[first])]
        # Colour can show a tested category, but not a tested number.
        shown = [c for c in moving if c in tested or own[tested[0]].dtype.kind == "U"]
        column = [*shown, *tested][0]
        others = (own[c] for c in contrast.factors if c != column and own[c].dtype.kind == "U")
        hue = next(others, np.array([cells[who].get("group", "") for who in contrast.ids]))
        return cls(contrast, [row[who] for who in contrast.ids], column, own[column], hue, person)

    def means(self, found: Correspondences, measure: str, members: Array) -> Array:
        """Return each scan's mean (K,) over a cluster.

        For `axis`, that is how far it is turned the way in which the effect goes, in degrees.
        """
        size = max(1, 1_000_000 // len(found))
        share = np.linalg.pinv(self.contrast.design).T @ self.contrast.weights[0]
        parts = []
        for start in range(0, len(members), size):
            values = measures.values(found, measure, members[start : start + size])[self.rows]
            if values.shape[2] == 2:
                way = np.tensordot(share, np.nan_to_num(values), 1)
                values = np.vecdot(values, np.nan_to_num(axes.unit(way)))[..., None]
            parts.append(values[..., 0])
        return comparable_means(np.hstack(parts))

    def mean_axes(self, found: Correspondences) -> dict[str, Array]:
        """Return the mean axes (M, 3) at each tested level, or in each half of a number's range."""
        names = self.x if self.column in self.contrast.factors else self.hue
        if names.dtype.kind != "U":
            middle = np.median(np.unique(names))
            names = np.where(names > middle, f"{self.column} above {middle:g}", "the others")
        rows = np.array(self.rows)
        return {
            str(name): np.concatenate(
                [
                    axes.mean_axis(found.aligned_axis[rows[names == name], block].astype(float))
                    for block in found.blocks()
                ]
            )
            for name in np.unique(names)
        }
