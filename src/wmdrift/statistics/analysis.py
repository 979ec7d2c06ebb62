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

    variance: str = setting(
        "equal",
        "`equal` assumes that all groups vary equally. `welch` gives each group a separate "
        "variance.",
        choices=["equal", "welch"],
    )
    correction: str = setting(
        "by",
        "The [correction for multiple comparisons](../docs/corrections.md#the-four-corrections). "
        "`by` (Benjamini-Yekutieli) and `bh` (Benjamini-Hochberg) control the false discovery "
        "rate. `fwe` and `tfce` control the family-wise error rate by permutation.",
        choices=["by", "bh", "fwe", "tfce"],
    )
    alpha: float = setting(
        0.01, "The largest corrected p-value that counts as significant.", above=0, below=1
    )
    permutations: int = setting(
        5000, "The number of permutations for `fwe` and `tfce`.", least=20, most=10**6
    )
    stop_early: bool = setting(
        False,
        "Whether to [stop permuting](../docs/corrections.md#stopping-early) a test once it is "
        "clear that it finds nothing.",
    )
    extent_power: float = setting(
        0.5,
        "The power E to which TFCE raises a cluster's extent. The power H of the height is always "
        "2.",
        least=0,
        most=2,
    )
    least_height: float = setting(
        0.0,
        "The lowest t at which TFCE forms clusters. Standard TFCE starts from 0.",
        least=0,
        most=5,
    )
    weigh_scans: bool = setting(
        False,
        "For `fwe` and `tfce`, whether to [give less weight to scans that vary "
        "more](../docs/corrections.md#scans-that-vary-more). That keeps the rate of false "
        "findings at `alpha` when some scans vary more than others.",
    )
    scales: Sequence[float] = setting(
        (0.0,),
        "For `fwe` and `tfce`, the FWHMs in mm of the "
        "[blurs](../docs/corrections.md#scales-and-pooled-variance) at which a difference is "
        "sought. The reported values are never blurred.",
        least=0,
        most=50,
        minItems=1,
        maxItems=8,
        uniqueItems=True,
    )
    variance_smoothing: float = setting(
        0.0,
        "For `fwe` and `tfce`, the FWHM in mm over which the variance is averaged between "
        "neighbouring points.",
        least=0,
        most=50,
    )
    formula: str | None = setting(
        None,
        "The model, in terms of the sheet's columns, such as `group + age + age^2 + C(site) + "
        "log(motion) + group:age`. If it names a map, that map's value is a covariate at each "
        "point.",
        maxLength=2000,
    )
    contrasts: Sequence[Any] | None = setting(
        None,
        "The [comparisons to test](../docs/statistics.md#contrasts). Write `A - B` for two "
        "groups, `column: A - B` for two categories of another column, or a term of the formula. "
        "A weighted contrast is `{name: ..., weights: {A: 1, B: -0.5, C: -0.5}}`, an F-test is "
        "`{name: ..., any_of: group}`, and a one-sample test is `mean`. By default, every pair of "
        "groups is compared.",
        items=_CONTRAST,
    )
    measures: Sequence[str] | None = setting(
        None,
        "The [measures to test](../docs/statistics.md#measures). The default is `fa`, `angle`, "
        "`axis`, every map in the sheet, and any measures that a method itself provides. You can "
        "also list `thickness`, an asymmetry such as `fa_asymmetry`, `md`, `rd` and `ad` (from "
        "tensors or series), and [`fw`, `mk` and "
        "others](../docs/formats.md#free-water-and-kurtosis) (from several shells). Scans that "
        "have only FA have no `angle`, `axis` or `thickness`.",
        minItems=1,
    )
    joint: Sequence[str] | None = setting(
        None,
        "Measures that are also tested together, in one test whose results are named `joint`.",
        minItems=2,
        uniqueItems=True,
    )
    alternative: str = setting(
        "two-sided",
        "`two-sided` tests for a difference in either direction. `less` and `greater` test only "
        "whether the contrast is below or above zero.",
        choices=["two-sided", "less", "greater"],
    )
    across: Sequence[str] = setting(
        (),
        "What one correction covers besides the points, which is `measures`, `contrasts` or both.",
        choices=["measures", "contrasts"],
        uniqueItems=True,
    )
    where: Mapping[str, Any] | None = setting(
        None,
        "Conditions on the sheet's columns that choose who is tested, as in `{group: [SVD], age: "
        "{min: 50}, participant_id: {not: [sub-07]}}`.",
        additionalProperties=_CONDITION,
    )
    design: str | None = setting(
        None,
        "An FSL `design.mat` to use in place of a formula. Its rows must be in the sheet's order.",
    )
    contrast_file: str | None = setting(
        None, "The FSL `design.con` that goes with `design`, in place of `contrasts`."
    )
    min_per_group: int | None = setting(
        None,
        "A point is tested only if each compared group has at least this many people with a value "
        "there. In a group that is smaller than this, everyone must have a value.",
        least=2,
    )
    seed: int = 0
    maps: Sequence[str] = ()
    fsl: Mapping[str, Any] | None = None
    person: str | None = setting(
        None, "The column that says whose scan each row is, if people have several scans."
    )
    blocks: str | None = setting(
        None,
        "The column that marks relatives, such as a family's id. Relatives are kept together in "
        "the tests.",
    )
    harmonise: str | None = setting(
        None,
        "The column that names each scan's site. The model gives each site a separate mean and "
        "variance.",
    )
    family: str = setting(
        "region",
        "`region` corrects each region separately, and `study` corrects over all regions at once.",
        choices=["region", "study"],
    )
    reference: str | None = setting(
        None,
        "The reference group, such as the controls. Each single scan is [compared with that "
        "group](../docs/statistics.md#one-scan-against-a-reference-group).",
    )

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
