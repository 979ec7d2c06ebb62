"""HdMM guided by the atlas warps, with values that do not choose their own matches."""

from dataclasses import dataclass

from wmdrift.core.settings import Section, setting
from wmdrift.methods import hdmm
from wmdrift.methods.record import Method


@dataclass(frozen=True)
class Settings(Section):
    iterations: int = setting(12, "Rounds of groupwise alignment.", least=1, most=1000)
    smoothing: float = setting(
        4.5,
        "The FWHM of each component's weights, in mm. With `core`, their size follows it.",
        least=0,
        most=15,
    )
    readout: str = setting(
        "average",
        "Or [`core`](../docs/other-methods.md#the-read-out-core), which finds more in real people.",
        choices=["average", "core"],
    )


METHOD = Method(
    __name__,
    "FA and axes, starting from the warps",
    Settings,
    "In wmdrift's own guided variant of the hybrid mixture model ({cite}), those warps were "
    "refined groupwise on FA and fibre axes, and participants were read with its read-out "
    "'{readout}' (smoothing: {smoothing:g} mm).",
    hdmm.METHOD.source,
    on_atlas=True,
    saves_model=True,
)
