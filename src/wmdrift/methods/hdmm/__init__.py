"""The hybrid mixture model of Ravikumar et al. 2019, Medical Image Analysis 53:47-63.

Each participant's region is a set of points, each with a position, a fibre axis and an FA. EM fits
one mixture to all the sets together with a transform for each, first a similarity and then a smooth
displacement. The mixture's components are the template's points, and a participant's value at one
is the mean of their points, weighted by responsibility.

    parameters.py   the mixture and the transforms, which EM estimates
    densities.py    the constants and shape estimates of the Watson and t densities
    basis.py        the low-rank basis of the displacements
    kernels.py      the compiled loops of the E-step
    search.py       the compiled search for the components that matter to each point
    estep.py        the E-step over a cohort
    mstep.py        the M-step
    em.py           the loop over both steps
    start.py        the starting values
    model.py        a fitted model
    template.py     Algorithm 1: building the template, and projecting a participant onto it
    readout.py      one participant's values at the components
    progress.py     the lines that a long fit prints
    checkpoint.py   resuming an interrupted fit
    fit.py          `wmdrift.fit`, the Python interface
    clustering.py   the mixture without the transforms, for `hdmm_guided`
    stored.py       reading participants with a saved model
    steps.py        the jobs that build the template and parcellate a participant
"""

import math
from dataclasses import dataclass

from wmdrift.core.errors import InputError
from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method, Source


@dataclass(frozen=True)
class Settings(Section):
    rigid_iterations: int = setting(
        60,
        "The largest number of iterations at each level of the first stage, which only shifts, "
        "rotates and scales each participant.",
        least=0,
        most=100_000,
    )
    nonrigid_iterations: int = setting(
        100,
        "The largest number of iterations in the second stage, which deforms the template.",
        least=0,
        most=100_000,
    )
    kernel_width: float = setting(
        20.0,
        "The SD in mm of the Gaussian kernel of the deformation. A wider kernel gives a smoother "
        "deformation.",
        least=0.1,
        most=1000,
        length=True,
    )
    regularisation: float = setting(
        2.0, "The weight of the penalty on a rough deformation (the paper's λ).", above=0
    )
    tolerance: float = setting(
        2e-4,
        "A stage ends when an iteration improves the fit by less than this, in nats (units of "
        "log-likelihood) per point. With 0, every iteration is run.",
        least=0,
    )
    min_support: float = setting(
        0.05,
        "A value is missing if it is averaged from less than this number of the participant's "
        "points. Points are shared between components, so the number can be a fraction.",
        least=0,
    )
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            must_be_positive = name in ("kernel_width", "regularisation")
            if not math.isfinite(value) or value < 0 or (must_be_positive and value == 0):
                allowed = "above 0" if must_be_positive else "0 or more"
                raise InputError(f"{name} must be {allowed}, got {value}")


METHOD = Method(
    __name__,
    "point sets, by the hybrid mixture model as published",
    Settings,
    "Corresponding points were found with the hybrid mixture model ({cite}), with a "
    "{kernel_width:g} mm kernel and λ = {regularisation:g}.",
    Source(
        "Ravikumar et al. 2019",
        "Generalised coherent point drift for group-wise multi-dimensional analysis of diffusion "
        "brain MRI data. Medical Image Analysis 53:47-63. doi:10.1016/j.media.2019.01.001",
    ),
    needs_axes=True,
    saves_model=True,
    any_size=True,
    points_per_component=8,
    targets={"paper": lambda study: study.require_labels("paper"), "parcellations": lambda _: None},
)
