"""The paper compares its method with a tensor for each shell, given here as harmonics."""

from collections.abc import Sequence

import numpy as np

from wmdrift.core.image import Image
from wmdrift.fields import sphere
from wmdrift.fields.average import brain
from wmdrift.methods.hydi.basis import Basis

_FROBENIUS = np.sqrt([3.0] + [7.5] * 5)  # makes the harmonics' norm that of the tensor


def of_shells(basis: Basis, coefficients: Image, shells: Sequence[float]) -> Image:
    """Return the harmonics (X, Y, Z, shells, 15) of each tensor in µm²/ms; order 4 is zero."""
    inside = brain(coefficients).data
    design = sphere.harmonics(sphere.even_directions(30))
    data = np.zeros((*inside.shape, len(shells), 15), np.float32)
    for n, b in enumerate(shells):
        signal = basis.on_shell(coefficients.data[inside], b) @ design.T
        diffusivities = -1000 * np.log(signal.clip(0.01, 0.99)) / b
        data[inside, n, :6] = diffusivities @ np.linalg.pinv(design[:, :6]).T * _FROBENIUS
    return Image(data, coefficients.affine)
