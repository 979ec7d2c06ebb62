"""List the measures that can be tested at a point, with their labels."""

from collections.abc import Mapping
from typing import NamedTuple


class Measure(NamedTuple):
    """A measure is called by its `label` on a plot's axis, and by its `phrase` in a sentence.

    The other fields describe a map that a method writes. It lies in the participant's world, unless
    it is `on_template`. With `blur`, an FWHM in mm, it holds fractions, and zero is a value;
    otherwise zero means no data. `area` names the measure, if any, that is a factor of this one and
    is the ratio of a tract's area to the template's.
    """

    label: str
    phrase: str = ""
    on_template: bool = False
    blur: float = 0.0
    area: str = ""


# The key of thickness among a reading's scalars. A user's map may be called just "thickness".
THICKNESS = "warp:thickness"
ASYMMETRY = "_asymmetry"  # a suffix to the name of another measure
JOINT = "joint"  # the measure of a joint test
RESERVED = {  # the names that a user's map cannot have, since stored arrays use them
    *("fa", "angle", "axis", "aligned_axis", "position", "support", "template", "in_atlas"),
    *("participant_id", "format_version", "affine", "shape", "valid", "file", "allow_pickle"),
}
COMMON = {
    "fa": Measure("FA"),
    "angle": Measure("angular deviation (°)", "angular deviation from the mean axis"),
    "axis": Measure("turn of the axis (°)", "the fibre axis (Hotelling's T²)"),
    "thickness": Measure("thickness", "thickness"),
    **{name: Measure(f"{name.upper()} (mm²/s)") for name in ("md", "rd", "ad")},
    "fw": Measure("FW", "the share of free water"),
    "fa_tissue": Measure("tissue FA"),
    "md_tissue": Measure("tissue MD (mm²/s)"),
    "mk": Measure("MK", "mean kurtosis"),
    "rk": Measure("RK", "radial kurtosis"),
    "ak": Measure("AK", "axial kurtosis"),
}
# The measures of each model that takes several shells.
MULTISHELL = {"free_water": ("fw", "fa_tissue", "md_tissue"), "kurtosis": ("mk", "rk", "ak")}


def label(name: str, measures: Mapping[str, Measure]) -> str:
    """Return the label of a measure or of its asymmetry. A user's map is labelled by its name."""
    if name in measures:
        return measures[name].label
    base_name = name.removesuffix(ASYMMETRY)
    if base_name in measures:
        without_unit = measures[base_name].label.partition(" (")[0]
        return f"{without_unit} asymmetry"
    return name
