"""This module defines an analysis: the study key `statistics`, or an entry of `analyses`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wmdrift.core.names import column_key
from wmdrift.core.settings import Section, setting

# The report states the smallest change, over a ball of this radius, that is found with this power.
POWER = 0.8
POWER_RADIUS = 9.0  # mm
# With `variance_smoothing`, this share of a point's variance comes from its neighbours.
POOLED_SHARE = 0.7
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
_LEVELS = {"type": ["string", "array"], "items": {"type": "string"}, "minItems": 1}
_CONDITION = _LEVELS | {
    "type": ["string", "array", "object"],
    "minProperties": 1,
    "additionalProperties": False,
    "properties": {"not": _LEVELS, "min": {"type": "number"}, "max": {"type": "number"}},
}


@dataclass(frozen=True)
class Analysis(Section):
    """An analysis says who is tested, in which measures, by which model and with which correction.

    Three fields are not keys of an analysis in the study file. `seed` is the study's seed, `maps`
    names the factors of the formula that are maps, and `fsl` holds the contents of FSL's design
    files; see `fsl.contrasts`.
    """

    variance: str = setting("equal", "Or `welch`.", choices=["equal", "welch"])
    correction: str = setting(
        "by",
        "`by` or `bh` for the false discovery rate; `fwe` or `tfce` for permutations.",
        choices=["by", "bh", "fwe", "tfce"],
    )
    alpha: float = setting(0.01, "The level after correction.", above=0, below=1)
    permutations: int = setting(5000, "For `fwe` and `tfce`.", least=20, most=10**6)
    stop_early: bool = setting(
        False,
        "[Stop permuting](../docs/corrections.md#stopping-early) a test once it is clear that it "
        "finds nothing.",
    )
    extent_power: float = setting(0.5, "TFCE's E. Its H is 2.", least=0, most=2)
    least_height: float = setting(
        0.0, "The height of t from which TFCE integrates, in place of zero.", least=0, most=5
    )
    weigh_scans: bool = setting(
        False,
        "For `fwe` and `tfce`, [weigh each scan](../docs/corrections.md#scans-that-vary-more) by "
        "how much it varies, so that the rate holds if some vary more than others.",
    )
    scales: Sequence[float] = setting(
        (0.0,),
        "For `fwe` and `tfce`, the [blurs](../docs/corrections.md#scales-and-pooled-variance) "
        "under which a difference is sought, as FWHMs in mm. Reported values are never blurred.",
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
        None,
        "Such as `group + age + age^2 + C(site) + log(motion) + group:age`. A map's name makes its "
        "value at each point a covariate there.",
        maxLength=2000,
    )
    contrasts: Sequence[Any] | None = setting(
        None,
        "Each is `A - B` or `column: A - B`, a term of the formula, `{name: ..., weights: {A: 1, "
        "B: -0.5, C: -0.5}}`, an F-test, `{name: ..., any_of: group}`, or `mean` for a one-sample "
        "test. By default, every pair of groups.",
        items=_CONTRAST,
    )
    measures: Sequence[str] | None = setting(
        None,
        "By default `fa`, `angle`, `axis`, every map, and a method's own at its points. Also `md`, "
        "`rd` and `ad`, from tensors or series, `thickness`, `fa_asymmetry` or the like, and "
        "[`fw`, `mk` and others](../docs/formats.md#free-water-and-kurtosis) from "
        "several shells. Scans "
        "of FA alone have no `angle`, `axis` or `thickness`.",
        minItems=1,
    )
    joint: Sequence[str] | None = setting(
        None, "Measures to test together too, as the measure `joint`.", minItems=2, uniqueItems=True
    )
    alternative: str = setting(
        "two-sided",
        "Or `less` or `greater`, for one-sided tests.",
        choices=["two-sided", "less", "greater"],
    )
    across: Sequence[str] = setting(
        (),
        "`measures`, `contrasts` or both, for one correction over those as well as over points.",
        choices=["measures", "contrasts"],
        uniqueItems=True,
    )
    where: Mapping[str, Any] | None = setting(
        None,
        "Who is tested, as in `{group: [SVD], age: {min: 50}, participant_id: {not: [sub-07]}}`.",
        additionalProperties=_CONDITION,
    )
    design: str | None = setting(
        None, "FSL's `design.mat`, in place of a formula, with its rows in the sheet's order."
    )
    contrast_file: str | None = setting(None, "FSL's `design.con` for it, in place of `contrasts`.")
    min_per_group: int | None = setting(
        None,
        "The fewest people with a value, in each group that is compared, at which a point is "
        "tested. A smaller group needs all of its people.",
        least=2,
    )
    seed: int = 0
    maps: Sequence[str] = ()
    fsl: Mapping[str, Any] | None = None
    person: str | None = setting(None, "The column whose equal cells mark one person's scans.")
    blocks: str | None = setting(None, "The column that marks relatives, who are kept together.")
    harmonise: str | None = setting(
        None, "The column of sites, each of which gets its own mean and spread."
    )
    family: str = setting(
        "region", "Or `study`, to correct over all regions at once.", choices=["region", "study"]
    )
    reference: str | None = setting(None, "The group that every scan is compared with, singly.")

    def column(self, key: str) -> str | None:
        """Return the column that a key such as `person` names, spelt as the sheet's columns are."""
        name = getattr(self, key)
        return column_key(name) if name else name

    @property
    def site(self) -> str | None:
        """The column of the sites that are harmonised, if any."""
        return self.column("harmonise")

    @property
    def welch(self) -> bool:
        return self.variance == "welch"

    @property
    def side(self) -> int:
        """The sign of the effects that a one-sided test seeks, or 0 for a two-sided one."""
        return {"less": -1, "greater": 1}.get(self.alternative, 0)

    @property
    def permutes(self) -> bool:
        """Whether the correction uses permutations."""
        return self.correction in ("fwe", "tfce")
