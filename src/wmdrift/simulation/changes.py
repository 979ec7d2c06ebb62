"""These kinds of change can be planted in a real scan. Nothing here is slow to import."""

from typing import NamedTuple


class Kind(NamedTuple):
    """One kind of planted change.

    `measure` is the measure in which a study should find the change, and `size` is its default
    size. Its ball has `reach` times the radius that the study sets.
    """

    title: str
    measure: str
    size: float
    reach: float


KINDS = {
    "lesions": Kind("patchy lesions", "fa", 0.6, 5 / 3),
    "radial": Kind("RD up in a ball", "fa", 0.3, 1),
    "thin_tract": Kind("one thin tract", "fa", 0.15, 5 / 3),
    "small_ball": Kind("small ball", "fa", 0.4, 5 / 9),
    "widespread": Kind("all white matter", "fa", 0.04, 1000),
    "atrophy": Kind("FA down, and thinner", "fa", 0.18, 1),
    "thinning": Kind("thinner only", "thickness", 0.25, 1),
    "turn": Kind("fibres turned", "axis", 10.0, 1),
}
