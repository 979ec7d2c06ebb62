"""A variant of the hybrid mixture model that starts from the warps to the reference.

The warps are refined over the whole group, on FA and fibre axes, and the mixture's components are
then placed in the group's mean space. Each value is a weighted mean around a component. Unlike in
`hdmm`, a participant's values do not decide which component they count towards.

    space.py      the group's mean space, and the sites at which participants are compared
    kernels.py    the compiled loops of the alignment
    align.py      refining the warps
    template.py   placing the components
    readout.py    the read-out `average`, and the weights that the other two build on
    plain.py      the read-out `plain`
    cores.py      the read-out `core`
    stored.py     the saved model, and reading participants with it
    steps.py      the job that builds the template
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from wmdrift.core.settings import Section, setting
from wmdrift.methods import hdmm
from wmdrift.methods.record import Method, Options


@dataclass(frozen=True)
class Settings(Section):
    iterations: int = setting(
        12,
        "The number of rounds in which the participants are aligned to each other.",
        least=1,
        most=1000,
    )
    smoothing: float = setting(
        4.5,
        "The FWHM in mm of the weights with which values are averaged around each point. With "
        "`readout: core`, it sets the size of the averaged ellipsoid.",
        least=0,
        most=15,
    )
    readout: str = setting(
        "average",
        "[How values are read](../docs/other-methods.md#the-read-outs) at each point. `plain`, "
        "which `init` writes, averages the scan's voxels. `average` interpolates them first. "
        "`core` is not recommended.",
        choices=["average", "plain", "core"],
    )


# The prefix of the components' arrays in a saved model, for each read-out.
STORED_AS = {"plain": "plain", "core": "cores", "average": "components"}

_READOUT_SENTENCES = {
    "plain": "Each value was a weighted mean of the participant's own voxels around the matched "
    "point, with Gaussian weights ({smoothing:g} mm FWHM) that favoured the same tract by the "
    "group's mean axes and did not depend on the participant's values. Fibre axes were averaged "
    "likewise, over at least 4.5 mm.",
    "average": "Maps were interpolated with a cubic spline, and averaged around each matched point "
    "with Gaussian weights ({smoothing:g} mm FWHM) that favoured the same tract by the group's "
    "mean axes and were the same for everyone.",
    "core": "Maps were interpolated with a cubic spline, and averaged in an ellipsoid around each "
    "matched point (half-axes of 0.65, 0.88 and 1.15 times {smoothing:g} mm, shortest along the "
    "fibres), with weights that favoured the same tract by the group's mean axes, times the square "
    "of the participant's own FA. FA was then sharpened, by adding 0.22 of its departure from what "
    "a surrounding shell predicted, and multiplied by the tract's relative cross-section to the "
    "power -0.1. The values called FA are therefore an index derived from FA, and tissue of low "
    "FA counts little in every measure.",
}


def _sentence(options: Options) -> str:
    return (
        "In wmdrift's own guided variant of the hybrid mixture model ({cite}), those warps were "
        "refined groupwise on FA and fibre axes. " + _READOUT_SENTENCES[options["readout"]]
    )


def _cautions(options: Options) -> Iterator[str]:
    if options["readout"] == "core":
        yield (
            "'readout: core' is no longer recommended. It weights each voxel by the participant's "
            "own FA squared, so damaged tissue hardly counts, and it sharpens and rescales what it "
            "calls FA. It finds less disease, and understates lesions. For a new study, write "
            "'hdmm_guided: {readout: plain, smoothing: 2, iterations: 5}'."
        )


def stored_readout(arrays: Mapping[str, Any]) -> str:
    """Return the name of the read-out with which a saved model was fitted."""
    return next(readout for readout, prefix in STORED_AS.items() if f"{prefix}.smoothing" in arrays)


def _fitted_with(arrays: Mapping[str, Any]) -> Options:
    """Return the settings that a saved model's arrays show."""
    readout = stored_readout(arrays)
    return {
        "readout": readout,
        "smoothing": float(arrays[f"{STORED_AS[readout]}.smoothing"]),
        "iterations": int(arrays["iterations"]),
    }


METHOD = Method(
    __name__,
    "FA and axes, starting from the warps",
    Settings,
    _sentence,
    hdmm.METHOD.source,
    on_atlas=True,
    saves_model=True,
    cautions=_cautions,
    fitted_with=_fitted_with,
)
