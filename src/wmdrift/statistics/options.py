"""The study key `statistics`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wmdrift.core.names import column_key
from wmdrift.core.settings import Section, setting

POWER, RADIUS = 0.8, 9.0  # a report speaks of the change, over a ball in mm, found so often
POOLED_SHARE = 0.7  # of a point's variance comes from its neighbours, with `variance_smoothing`
_CONTRAST = {
    "type": ["string", "array", "object"],
    "items": {"type": "string"},
    "minItems": 2,
    "maxItems": 2,
    "additionalProperties": False,
    "required": ["name"],
    "properties": {
        "name": {"type": "string"},
        "weights": {"type": "object", "additionalProperties": {"type": "number"}},
        "any_of": {"type": "array", "minItems": 1, "items": {"type": "string"}},
    },
}


@dataclass(frozen=True)
class Options(Section):
    """`seed` is the study's."""

    variance: str = setting("equal", "Or `welch`.", choices=["equal", "welch"])
    correction: str = setting(
        "by",
        "`by` or `bh` for the false discovery rate; `fwe` or `tfce` for permutations.",
        choices=["by", "bh", "fwe", "tfce"],
    )
    alpha: float = setting(0.01, "The level after correction.", above=0, below=1)
    permutations: int = setting(5000, "For `fwe` and `tfce`.", least=20, most=10**6)
    extent_power: float = setting(0.5, "TFCE's E. Its H is 2.", least=0, most=2)
    scales: Sequence[float] = setting(
        (0.0,),
        "For `fwe` and `tfce`, the [blurs](../docs/statistics.md#scales-and-pooled-variance) under "
        "which a difference is sought, as FWHMs in mm. The reported values are never blurred.",
        least=0,
        most=50,
        minItems=1,
        maxItems=8,
        uniqueItems=True,
    )
    variance_smoothing: float = setting(
        0.0, "For those too, the FWHM in mm over which variance is pooled.", least=0, most=50
    )
    formula: str | None = setting(
        None, "Such as `group + age + age^2 + C(site) + group:age`.", maxLength=2000
    )
    contrasts: Sequence[Any] | None = setting(
        None,
        "Each is `A - B` or `column: A - B`, a term of the formula, `{name: ..., weights: {A: 1, "
        "B: -0.5, C: -0.5}}`, or an F-test, `{name: ..., any_of: group}`. By default, every pair "
        "of groups.",
        items=_CONTRAST,
    )
    measures: Sequence[str] | None = setting(
        None,
        "By default `fa`, `angle`, `axis`, every map, and a method's own at its points. Also `md`, "
        "`rd` and `ad`, from tensors or series, and `thickness`. Scans of FA alone have no "
        "`angle`, `axis` or `thickness`.",
        minItems=1,
    )
    min_per_group: int | None = setting(
        None,
        "The fewest people with a value, in each group that is compared, at which a point is "
        "tested. A smaller group needs all of its people.",
        least=2,
    )
    seed: int = 0
    person: str | None = setting(None, "The column whose equal cells mark one person's scans.")
    blocks: str | None = setting(None, "The column that marks relatives, who are kept together.")
    harmonise: str | None = setting(None, "The column of sites, whose effects ComBat removes.")
    family: str = setting(
        "region", "Or `study`, to correct over all regions at once.", choices=["region", "study"]
    )
    reference: str | None = setting(None, "The group that every scan is compared with, singly.")

    def column(self, key: str) -> str | None:
        """Return the column that a key names, as the sheet's columns are spelt."""
        return getattr(self, key) and column_key(getattr(self, key))

    @property
    def site(self) -> str | None:
        return self.column("harmonise")

    @property
    def welch(self) -> bool:
        return self.variance == "welch"

    @property
    def permutes(self) -> bool:
        return self.correction in ("fwe", "tfce")
