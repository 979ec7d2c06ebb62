"""This method registers bundles by their tract density maps (Wassermann et al. 2011).

Each bundle of streamlines becomes a smooth map of its density. An affine map, and then ever
narrower blocks with an affine each, bring that map onto another bundle's or onto the group's mean.

- commands.py: `wmdrift register bundles` and `wmdrift template bundles`.
- steps.py: the jobs of a study.
- register.py: the registration of one bundle.
- template.py: the unbiased template, and the modes of its residuals.
- stored.py: writing and reading model.npz.
- density.py: tract density maps, and their inner product.
- similarity.py: the cost of one map against another, and its gradient.
- affine.py: the affine start.
- polyaffine.py: the lattice of blocks, and its regulariser.
- scores.py: Dice coefficients of bundles.
- kernels.py: the compiled loops of density maps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method, Source


@dataclass(frozen=True)
class Settings(Section):
    blocks: Sequence[float] = setting(
        (100.0, 50.0, 20.0, 10.0, 5.0),
        "The widths in mm of the blocks that each get an affine transform, with one width for "
        "each scale.",
        least=4,
        most=500,
        minItems=1,
        maxItems=20,
        uniqueItems=True,
    )
    radius: float = setting(
        2.0,
        "The distance in mm over which each streamline is spread into a density map, at the "
        "finest scale.",
        least=1,
        most=20,
    )
    passes: int = setting(2, "The largest number of passes at each scale.", least=1, most=100)
    stiffness: float = setting(
        1.0,
        "The weight of the penalty on deformation. A higher value gives a stiffer warp.",
        least=0,
        most=10**6,
    )
    smoothing: float = setting(
        0.0,
        "The FWHM in mm of a blur that is applied to the warp after each pass.",
        least=0,
        most=50,
    )
    vtk_space: str | None = setting(
        None,
        "The coordinates of VTK files that do not name theirs, either `ras` or `lps`.",
        choices=["ras", "lps"],
    )

    def scales(self) -> Iterator[tuple[float, float]]:
        """Yield each scale's block width and covariance radius in mm, from coarse to fine.

        Each width comes twice: first with a larger radius, which blurs the maps, and then sharp.
        """
        for width in sorted(self.blocks, reverse=True):
            radius = self.radius * (width / min(self.blocks)) ** 0.7
            yield width, 1.55 * radius
            yield width, radius


METHOD = Method(
    __name__,
    "streamlines, by their tract density maps",
    Settings,
    "Streamlines were registered to their unbiased template by polyaffine matching of tract "
    "density maps ({cite}), and maps were read through those warps in the densest 90% of the "
    "template.",
    Source(
        "Wassermann et al. 2011",
        "White matter bundle registration and population analysis based on Gaussian processes. "
        "Information Processing in Medical Imaging 22:320-332.",
    ),
    aligns="streamlines",
    targets={"paper_bundles": None},
)
