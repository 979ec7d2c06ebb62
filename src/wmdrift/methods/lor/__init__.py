"""This method is the locally orderless registration of Jensen, Lauze and Darkner.

One shell of a diffusion series becomes an image of apparent diffusivity over position and
direction. An affine map and then B-splines maximise the normalised mutual information (NMI) of two
such images, whose directions turn with the warp.

- commands.py: `wmdrift register lor`, `wmdrift template lor`, and the tasks of a template's rounds.
- register.py: the registration of one scan.
- template.py: the template, as the mean of the moved scans.
- stored.py: the arrays of model.npz.
- profiles.py: the choice of a shell, and its diffusivity profiles.
- similarity.py: NMI and its gradient.
- regulariser.py: the penalty on uneven control points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method, Options, Source


@dataclass(frozen=True)
class Settings(Section):
    spacings: Sequence[float] = setting(
        (40.0, 24.0, 16.0, 12.0),
        "The distance in mm between the warp's control points, at each level from coarse to fine.",
        least=3,
        most=500,
        maxItems=12,
    )
    bins: Sequence[int] = setting(
        (32, 48, 64, 100),
        "The number of bins, at each level, in the histogram by which two scans are compared.",
        least=8,
        most=1000,
        minItems=1,
    )
    resolutions: Sequence[float] = setting(
        (9.0, 6.0, 3.0, 3.0),
        "The distance in mm between the places where the scans are compared, at each level. If "
        "the list is too short, its last entry is repeated.",
        least=0.1,
        most=50,
        minItems=1,
    )
    kappa: float = setting(
        15.0,
        "The concentration of the Watson kernel, which smooths the signal over directions. A "
        "higher value smooths less, and 0 ignores direction.",
        least=0,
        most=1000,
    )
    regularisation: float = setting(
        0.01, "The weight of the penalty on a rough warp.", least=0, most=10**6
    )
    iterations: int = setting(
        30, "The largest number of iterations at each level.", least=1, most=10_000
    )
    shell: float | None = setting(
        None,
        "The b-value of the shell to use, in s/mm², if a series has several.",
        least=50,
        most=100_000,
    )
    rounds: int = setting(
        3,
        "The number of rounds in which a template is built. The first uses only affine transforms.",
        least=1,
        most=30,
    )

    def levels(self) -> list[tuple[float, int, float]]:
        """Return each level's spacing, bins and resolution. A short list repeats its last entry."""
        levels = []
        for n, spacing in enumerate(self.spacings):
            bins = self.bins[min(n, len(self.bins) - 1)]
            resolution = self.resolutions[min(n, len(self.resolutions) - 1)]
            levels.append((spacing, bins, resolution))
        return levels


def _check_table(values: Any, directions: Any, options: Options) -> None:
    """Refuse a gradient table in which no shell has enough directions."""
    METHOD.module("profiles").chosen_shell(values, directions, options.get("shell"))


METHOD: Method = Method(
    __name__,
    "diffusion series, by mutual information over position and direction",
    Settings,
    "Diffusion series were registered to their template by locally orderless registration "
    "({cite}; κ = {kappa:g}), and maps were read through those warps.",
    Source(
        "Jensen et al. 2019",
        "Information-theoretic registration with explicit reorientation of diffusion-weighted "
        "images. arXiv:1905.12056.",
    ),
    aligns="series",
    in_rounds=True,
    targets={"paper_lor": None},
    check_table=_check_table,
)
