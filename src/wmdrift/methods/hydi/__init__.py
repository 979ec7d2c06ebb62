"""This method maps multi-shell series diffeomorphically, and builds their atlas (Du et al. 2014).

Each voxel's whole q-space signal is expressed in the Bessel Fourier orientation reconstruction
(BFOR) basis. Large deformation diffeomorphic metric mapping (LDDMM) matches the images of these
coefficients, which turn with the warp. The paper's *atlas* is this method's template.

- commands.py: `wmdrift register hydi`, `wmdrift template hydi`, and the tasks of an atlas's rounds.
- register.py: the registration of one scan.
- template.py: the atlas, by expectation maximisation (EM).
- stored.py: the arrays of model.npz.
- basis.py: the BFOR basis, and its fit to a series.
- mismatch.py: the squared difference of reoriented coefficients, and its gradient.
- propagator.py: the ensemble average propagator, and its measures.
- tensors.py: a tensor for each shell, which the paper compares the method with.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wmdrift.core.measures import Measure
from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method, Options, Source


@dataclass(frozen=True)
class Settings(Section):
    kernel_width: float = setting(
        18.0,
        "The width in mm of the kernel that smooths the warp. A narrower kernel follows finer "
        "detail, but also more noise.",
        least=4,
        most=100,
    )
    regularisation: float = setting(
        2.0,
        "The weight of the penalty on deformation. A higher value gives a stiffer warp.",
        least=0.001,
        most=10**6,
    )
    iterations: int = setting(
        20,
        "The largest number of iterations at each level. With 0, the registration is only affine.",
        least=0,
        most=10_000,
    )
    term_b: bool = setting(
        True,
        "Whether the optimiser's gradient allows for the way in which the warp rotates fibres "
        "(the paper's Term B).",
    )
    radial_order: int = setting(
        0,
        "The number of functions that describe how the signal falls with b. With 0, it is chosen "
        "from the number of shells.",
        least=0,
        most=8,
    )
    diffusion_time: float = setting(
        0.0305, "The diffusion time of the scans, in seconds.", least=0.001, most=2
    )
    radii: Sequence[int] = setting(
        (5, 10, 15),
        "The distances of diffusion, in µm, at which generalised FA is measured.",
        least=1,
        most=100,
        maxItems=10,
        uniqueItems=True,
    )
    rounds: int = setting(
        3,
        "The number of rounds in which a template is built. The first uses only affine transforms.",
        least=1,
        most=30,
    )
    hyperatlas: str | None = setting(
        None,
        "The scan that is deformed to make the template. By default, it is the median brain.",
        builder=True,
    )
    recentre: bool = setting(
        True, "Whether each round moves the template to the cohort's mean shape."
    )


def measures(options: Options) -> dict[str, Measure]:
    """Return the measures of the propagator that are delivered for each participant."""
    gfa = {f"gfa{radius}": Measure(f"GFA at {radius} µm") for radius in options["radii"]}
    return {"p0": Measure("P0 (mm⁻³)"), "msd": Measure("mean squared displacement (mm²)"), **gfa}


def _check_table(values: Any, directions: Any, options: Options) -> None:
    """Refuse a gradient table that has only one shell."""
    METHOD.module("basis").require_shells(values)


METHOD: Method = Method(
    __name__,
    "multi-shell series, by their whole q-space signal",
    Settings,
    "Multi-shell signals were expressed in the BFOR basis and mapped diffeomorphically to their "
    "Bayesian atlas ({cite}; kernel: {kernel_width:g} mm), and maps were read through those "
    "warps.",
    Source(
        "Du et al. 2014",
        "Diffeomorphic metric mapping and probabilistic atlas generation of hybrid diffusion "
        "imaging based on BFOR signal basis. Medical Image Analysis 18:1002-1014.",
    ),
    aligns="series",
    in_rounds=True,
    measures=measures,
    targets={"paper_hydi": None},
    check_table=_check_table,
)
