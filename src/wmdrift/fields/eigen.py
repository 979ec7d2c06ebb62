"""Eigenvectors of many symmetric 3x3 matrices, in closed form (Kopp 2008)."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined

_TIED = 1e-3  # of the eigenvalues' variance


@compiled
def vectors(packed: Array) -> Array:
    """Return rows (N, 3, 3), by rising eigenvalue, for packed (N, 6); NaN if the top two tie."""
    out = np.full((len(packed), 3, 3), np.nan)
    for n in range(len(packed)):
        mean = (packed[n, 0] + packed[n, 1] + packed[n, 2]) / 3
        a, b, c = packed[n, 0] - mean, packed[n, 1] - mean, packed[n, 2] - mean
        d, e, f = packed[n, 3], packed[n, 4], packed[n, 5]
        spread = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
        volume = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e)
        top = 2 * spread * np.cos(np.arccos(min(max(volume / (2 * spread**3), -1.0), 1.0)) / 3)
        a, b, c = a - top, b - top, c - top
        # Each row of the adjugate of what is left lies along the vector; the longest is the surest.
        xx, yy, zz = b * c - f * f, a * c - e * e, a * b - d * d
        xy, xz, yz = e * f - d * c, d * f - e * b, d * e - a * f
        x, y, z = (xx, xy, xz) if xx >= max(yy, zz) else (xy, yy, yz) if yy >= zz else (xz, yz, zz)
        length = np.sqrt(x * x + y * y + z * z)
        if length > _TIED * spread**2:
            _complete((a, b, c, d, e, f), x / length, y / length, z / length, out[n])
    return out


@inlined
def _complete(matrix: tuple[float, ...], x: float, y: float, z: float, out: Array) -> None:
    """Given the leading vector, turn two at right angles to it until the matrix parts them."""
    sign = 1.0 if z >= 0 else -1.0
    k = -1 / (sign + z)  # the basis of Duff et al. 2017
    u, v = (1 + sign * x * x * k, sign * x * y * k, -sign * x), (x * y * k, sign + y * y * k, -y)
    angle = np.arctan2(2 * _form(matrix, u, v), _form(matrix, u, u) - _form(matrix, v, v)) / 2
    cosine, sine = np.cos(angle), np.sin(angle)
    for a, leading in enumerate((x, y, z)):
        out[0, a], out[1, a] = cosine * v[a] - sine * u[a], cosine * u[a] + sine * v[a]
        out[2, a] = leading


@inlined
def _form(matrix: tuple[float, ...], u: tuple[float, ...], v: tuple[float, ...]) -> float:
    a, b, c, d, e, f = matrix
    x, y, z = v
    return (
        u[0] * (a * x + d * y + e * z)
        + u[1] * (d * x + b * y + f * z)
        + u[2] * (e * x + f * y + c * z)
    )
