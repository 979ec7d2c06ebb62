"""This method segments and registers structural scans by one model (Blaiotta et al. 2018).

A scan's intensities are a mixture of Gaussians times a bias field, and the mixture's prior is a
warped template of tissue probabilities. Variational Bayes fits each scan, and learns the template
and the priors of the intensities from the cohort.

- commands.py: `wmdrift register tissue`, `wmdrift template tissue`, and the tasks of the rounds.
- register.py: the fit of one scan to the template, and its warp.
- template.py: the template, from the fits of the cohort.
- stored.py: the arrays of model.npz.
- classes.py: the tissue classes, and what labels say of them.
- brain.py: the rough brain and tissues that a fit starts from.
- channels.py: one participant's contrasts on one grid and scale.
- sampling.py: the voxels that the model is fitted to.
- probability.py: the tissue probability maps, and their update.
- wishart.py: the priors and posteriors of the Gaussians.
- mixture.py: the E-step of the mixture.
- bias.py: the bias field.
- matching.py: the log evidence, and its derivatives by position.
- affine.py: the affine part of the map to the template.
- shooting.py: the diffeomorphic part of that map.
- detail.py: the last refinement of a warp.
- segment.py: tissue maps and bias fields at a scan's full resolution.
- labelled.py: the scans with tissue labels, which the target `paper_tissue` needs.

In shapes, N counts sampled voxels, D channels, K classes and G Gaussians.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from wmdrift.core.measures import Measure
from wmdrift.core.names import CONTRASTS, TISSUES
from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method, Options, Source


@dataclass(frozen=True)
class Settings(Section):
    resolution: float = setting(2.0, "The template's voxel size, in mm.", least=0.7, most=8)
    rounds: int = setting(
        10,
        "The number of rounds in which a template is built. The first is affine, and the rest are "
        "shared among three levels of detail.",
        least=4,
        most=100,
    )
    gaussians: Sequence[int] = setting(
        (2, 1, 1),
        "The numbers of Gaussians that model the intensities of grey matter, white matter and "
        "CSF, in that order.",
        least=1,
        most=3,
        minItems=3,
        maxItems=3,
    )
    regularisation: float = setting(
        1.0,
        "The weight of the penalty on deformation. A higher value gives a stiffer warp.",
        least=0.01,
        most=10**6,
    )
    bias_cutoff: float = setting(
        60.0,
        "The shortest wavelength in mm of the bias field, which is the slow change in brightness "
        "across a scan.",
        least=40,
        most=10_000,
    )
    bias_regularisation: float = setting(
        1.0, "The weight of the penalty on a bias field that bends.", least=1e-4, most=10**6
    )
    sensitivity: float = setting(
        0.9, "The probability that a voxel's training label is right.", least=0.3, most=1
    )
    gm_labels: Sequence[int] = setting(
        (1,), "The numbers that mark grey matter in the training labels."
    )
    wm_labels: Sequence[int] = setting(
        (2,), "The numbers that mark white matter in the training labels."
    )
    csf_labels: Sequence[int] = setting((3,), "The numbers that mark CSF in the training labels.")
    other_labels: Sequence[int] = setting(
        (4,),
        "The numbers that mark what is not brain. A voxel whose number is in none of the four "
        "lists counts as unlabelled.",
    )
    contrast: str | None = setting(
        None,
        "The contrast of files that are given without a sheet, which is `t1`, `t2` or `pd`.",
        choices=list(CONTRASTS),
    )


def measures(options: Options) -> dict[str, Measure]:
    """Return the measures of each participant: each tissue's share, and the Jacobian determinant.

    A share is averaged around a point, since single voxels are near 0 or 1, which no t-test suits.
    """
    labels = {name: f"share of {name.upper()}" for name in TISSUES}
    shares = {name: Measure(label, f"the {label}", blur=6.0) for name, label in labels.items()}
    jacobian = Measure("volume over the template's", "the Jacobian determinant", on_template=True)
    return shares | {"jacobian": jacobian}


METHOD: Method = Method(
    __name__,
    "structural scans, by a generative model of their tissues",
    Settings,
    "Structural scans were aligned rigidly to each participant's diffusion maps, and segmented "
    "and registered by a generative model with its own tissue template ({cite}).",
    Source(
        "Blaiotta et al. 2018",
        "Generative diffeomorphic modelling of large MRI data sets for probabilistic template "
        "construction. NeuroImage 166:117-134.",
    ),
    aligns="heads",
    in_rounds=True,
    measures=measures,
    tables=("tissue_volumes.tsv",),
    targets={"paper_tissue": lambda study: METHOD.module("labelled").labelled_scans(study)},
)
