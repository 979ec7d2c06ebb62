"""A template's model.npz, which `shared.rounds` writes and reads, holds these arrays.

`affine` is the template's grid, which is centred on the brain. On it, `theta` (X, Y, Z, K) has the
coefficients of the tissue probability maps, `maps` the cohort's plain mean of each class, and
`means` (X, Y, Z, 3) its mean T1, T2 and PD, of which `contrasts` says which anyone had.
`gaussians` counts those of GM, WM and CSF, and the keys `prior_*` are their intensity prior. The
4x4 affine `to_new` moved the template after its first round. `history` (rounds, 2) is described by
`template.update`.
"""

import numpy as np

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Image
from wmdrift.methods.tissue import classes
from wmdrift.methods.tissue.probability import ProbabilityMaps
from wmdrift.methods.tissue.wishart import Wishart


def theta(template: Arrays) -> Image:
    """Return the coefficients θ (X, Y, Z, K) of the tissue probability maps."""
    return Image(template["theta"], template["affine"])


def probability_maps(template: Arrays, blur: float) -> ProbabilityMaps:
    """Return the tissue probability maps, blurred by a Gaussian of σ = `blur` mm."""
    return ProbabilityMaps.of(theta(template), blur, classes.of_gaussians(template["gaussians"]))


def mean_intensities(template: Arrays, channels: Array) -> Array:
    """Return the cohort's mean images (D, X, Y, Z), for a mask (3,) of T1, T2 and PD."""
    return np.moveaxis(template["means"], -1, 0)[channels]


def pack_intensity_prior(prior: Wishart) -> Arrays:
    """Return the arrays that hold the prior of the Gaussians' means and precisions."""
    return prior.packed("prior")


def intensity_prior(template: Arrays) -> Wishart:
    """Return the prior of the Gaussians' means and precisions, over T1, T2 and PD."""
    return Wishart.unpacked("prior", template)
