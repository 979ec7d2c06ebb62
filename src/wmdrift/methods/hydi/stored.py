"""An atlas's model.npz, which `shared.rounds` writes and reads, holds these arrays.

`atlas`, `hyper` and `mean`, each with its `_mask` and `_grid`, are the BFOR coefficients of the
atlas, the hyperatlas and the weighted mean of the moved scans. `radial_order`, `top_b` and `time`
are their basis, and `hyperatlas` is the name of that scan. The 4x4 affines `to_hyper` and `to_old`
lead from the atlas to the hyperatlas, and to the atlas of the round before. `history` (rounds, 3)
is described by `template.update`.
"""

from wmdrift.core.arrays import Arrays
from wmdrift.core.image import Image
from wmdrift.fields import average
from wmdrift.methods.hydi.basis import Basis


def pack_basis(basis: Basis) -> dict[str, float]:
    """Return the entries that hold a basis."""
    return {"radial_order": basis.radial_order, "top_b": basis.max_b, "time": basis.diffusion_time}


def basis(template: Arrays) -> Basis:
    """Return the basis of a template's coefficients."""
    return Basis(int(template["radial_order"]), float(template["top_b"]), float(template["time"]))


def atlas(template: Arrays) -> Image:
    """Return the atlas's coefficients (X, Y, Z, N, 15)."""
    return average.unpacked("atlas", template)


def hyperatlas(template: Arrays) -> Image:
    """Return the coefficients (X, Y, Z, N, 15) of the scan that is deformed into the atlas."""
    return average.unpacked("hyper", template)


def mean(template: Arrays) -> Image:
    """Return the weighted mean (X, Y, Z, N, 15) of the moved scans' coefficients."""
    return average.unpacked("mean", template)
