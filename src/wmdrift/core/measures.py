"""What can be tested at a point, and what it is called."""

from collections.abc import Mapping
from typing import NamedTuple


class Measure(NamedTuple):
    """`label` goes on an axis, and `phrase` in a sentence.

    A method's own map lies in the participant's world, unless it is `on_template`. With `blur`,
    an FWHM in mm, it holds shares, and zero is a value; otherwise zero is no data. `area` names
    the measure, if any, that is a factor of this one and is a tract's area over the template's.
    """

    label: str
    phrase: str = ""
    on_template: bool = False
    blur: float = 0.0
    area: str = ""


# The name of `thickness` among a reading's scalars, where a user's map may have the plain one.
THICKNESS = "warp:thickness"
ASYMMETRY = "_asymmetry"  # after the name of another measure
JOINT = "joint"  # the measure of a joint test
RESERVED = {  # the names that a user's map cannot have, since stored arrays do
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


def label(name: str, known: Mapping[str, Measure]) -> str:
    """Return the label of any measure. A user's map is known by its name."""
    if name not in known and (plain := name.removesuffix(ASYMMETRY)) in known:
        return f"{known[plain].label.partition(' (')[0]} asymmetry"
    return known[name].label if name in known else name
