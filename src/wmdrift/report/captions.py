"""What the figures of a finding show, in words for a manuscript."""

from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.options import Options

_CONTROL = {
    "by": "false discovery rate, Benjamini-Yekutieli",
    "bh": "false discovery rate, Benjamini-Hochberg",
    "fwe": "family-wise error, by permutation",
    "tfce": "family-wise error, by permutation with TFCE",
}
_SHOWN = {
    "slices": "Slices of the study's mean FA, with positions in mm. Colour is the {label}",
    "glass": "Views through the study's mean FA, along each axis. Colour is the largest {label}",
    "axes": "Mean fibre axes of each group, projected onto a slice of the study's mean FA through "
    "the peak of each of the largest clusters. Lines are bold",
}


def effect(contrast: Contrast, measure: str) -> str:
    """Name a test's `effect`, given the measure's label with its unit."""
    if contrast.joint:
        return f"spread of the fitted {measure}"
    slopes = [name for name in contrast.factors if name in contrast.columns]
    kind = "" if measure.startswith("turn") else "change in " if slopes else "difference in "
    return f"{kind}{measure}" + "".join(f" per unit of {name}" for name in slopes)


def control(options: Options) -> str:
    return f"corrected p ≤ {options.alpha:g} ({_CONTROL[options.correction]})"


def figure(kind: str, method: str, contrast: str, label: str, options: Options) -> str:
    return (
        f"{contrast}, by {method}. {_SHOWN[kind].format(label=label)} at points with "
        f"{control(options)}. L, left; R, right; A, anterior; P, posterior."
    )
