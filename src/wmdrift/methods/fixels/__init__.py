"""Fixel-based analysis, which measures each of the fibres that cross in a voxel on its own.

Each builder's diffusion signal is split into fibres, and a mixture fitted to the aligned fibres
gives the template up to three at each place. A participant's axes and densities are then fitted to
their signal with the template's axes as a prior, so that every fibre stays with its tract.

    intensity.py       a series' bias field and gain
    deconvolution.py   the distribution of fibre orientations, from the signal
    response.py        the cohort's response, and normalising a series by it
    lobes.py           splitting a distribution into fibres
    template.py        the template's fibres, and which of them are neighbours
    readout.py         one participant's axes and densities at the template's fibres
    stored.py          the saved model, and reading participants with it
    steps.py           the jobs that find the response and the fibres, and build the template
"""

from dataclasses import dataclass
from typing import Any

from wmdrift.core.errors import InputError, warn
from wmdrift.core.measures import Measure
from wmdrift.core.series import B0, count_distinct_axes
from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method, Source

FEWEST_DIRECTIONS = 15  # fewer cannot determine the harmonics of order 4, which show crossings
_ADVISED_DIRECTIONS = 28
_ADVISED_B = 1500.0  # s/mm², for the highest shell


@dataclass(frozen=True)
class Settings(Section):
    least_density: float = setting(
        0.12,
        "The lowest mean density at which a fibre population is kept in the template. A voxel "
        "that is filled by one tract has a density of about 1.",
        above=0,
        below=1,
    )


def _check_table(values: Any, directions: Any, options: object) -> None:
    """Refuse a series with too few directions, and warn if it resolves only wide crossings."""
    count = count_distinct_axes(directions[values > B0])
    highest_b = values.max()
    if count < FEWEST_DIRECTIONS:
        raise InputError(
            f"has {count} directions, and 'fixels' needs {FEWEST_DIRECTIONS} to tell crossing "
            "fibres apart. Use a method that works on the tensor, such as 'hdmm_guided'."
        )
    if count < _ADVISED_DIRECTIONS or highest_b < 0.95 * _ADVISED_B:
        warn(
            f"With {count} directions up to b = {round(highest_b, -2):g} s/mm², 'fixels' will "
            f"tell only wide crossings apart. It does best from {_ADVISED_DIRECTIONS} directions "
            f"and b = {_ADVISED_B:g} up."
        )


METHOD = Method(
    __name__,
    "each fibre of a crossing",
    Settings,
    "For fixel-based analysis ({cite}), each series was corrected for its bias field and gain, by "
    "the sum of its tissues. Fibre orientation distributions were estimated by constrained "
    "spherical deconvolution in DIPY, with the cohort's mean response, and were split into fibres. "
    "A hybrid mixture of places and axes, fitted to the aligned fibres, gave the template a point "
    "for each fibre with a mean density of at least {least_density:g}. Each participant's own "
    "axes, under a Watson prior around the template's, and their fibre densities (FD) were then "
    "fitted to the signal, beside an isotropic part. "
    "The cross-section (FC) came from the warp, and FDC was their product. Points were neighbours "
    "only along their own tract.",
    Source(
        "Raffelt et al. 2017",
        "Investigating white matter fibre density and morphology using fixel-based analysis. "
        "NeuroImage 144:58-73. doi:10.1016/j.neuroimage.2016.09.029",
    ),
    on_atlas=True,
    needs_series=True,
    saves_model=True,
    fibres=True,
    measures=lambda options: {
        "fd": Measure("FD", "fibre density"),
        "fc": Measure("FC", "fibre cross-section", area="fc"),
        "fdc": Measure("FDC", "the product of density and cross-section", area="fc"),
    },
    check_table=_check_table,
)
