"""Compute the eigenvectors of many symmetric 3x3 matrices in closed form (Kopp 2008).

This is kept in place of NumPy's `eigh`, because it saves over 3% of a whole study (benchmark part
`libraries`).
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined

_TIE_TOLERANCE = 1e-3  # of the eigenvalues' variance


@compiled
def vectors(packed: Array) -> Array:
    """Return the eigenvectors (N, 3, 3) of packed matrices (N, 6), as rows by rising eigenvalue.

    All three are NaN if the two largest eigenvalues nearly tie. The largest eigenvalue comes from
    the trigonometric solution of the characteristic cubic of the traceless part.
    """
    out = np.full((len(packed), 3, 3), np.nan)
    for n in range(len(packed)):
        mean = (packed[n, 0] + packed[n, 1] + packed[n, 2]) / 3
        a, b, c = packed[n, 0] - mean, packed[n, 1] - mean, packed[n, 2] - mean
        d, e, f = packed[n, 3], packed[n, 4], packed[n, 5]
        spread = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
        det = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e)
        largest = 2 * spread * np.cos(np.arccos(min(max(det / (2 * spread**3), -1.0), 1.0)) / 3)
        a, b, c = a - largest, b - largest, c - largest
        # With the largest eigenvalue subtracted, each row of the adjugate is parallel to the
        # leading eigenvector. The longest row is the most accurate.
        xx, yy, zz = b * c - f * f, a * c - e * e, a * b - d * d
        xy, xz, yz = e * f - d * c, d * f - e * b, d * e - a * f
        if xx >= max(yy, zz):
            x, y, z = xx, xy, xz
        elif yy >= zz:
            x, y, z = xy, yy, yz
        else:
            x, y, z = xz, yz, zz
        length = np.sqrt(x * x + y * y + z * z)
        if length > _TIE_TOLERANCE * spread**2:
            _complete_basis((a, b, c, d, e, f), x / length, y / length, z / length, out[n])
    return out


@inlined
def _complete_basis(matrix: tuple[float, ...], x: float, y: float, z: float, out: Array) -> None:
    """Fill `out` (3, 3) with the eigenvectors of a packed matrix, given the leading one (x, y, z).

    Two vectors at right angles to it are rotated in their plane until they diagonalise the matrix.
    """
    sign = 1.0 if z >= 0 else -1.0
    k = -1 / (sign + z)  # the basis of Duff et al. 2017
    u = (1 + sign * x * x * k, sign * x * y * k, -sign * x)
    v = (x * y * k, sign + y * y * k, -y)
    uv = _bilinear_form(matrix, u, v)
    angle = np.arctan2(2 * uv, _bilinear_form(matrix, u, u) - _bilinear_form(matrix, v, v)) / 2
    cosine, sine = np.cos(angle), np.sin(angle)
    for a, leading in enumerate((x, y, z)):
        out[0, a] = cosine * v[a] - sine * u[a]
        out[1, a] = cosine * u[a] + sine * v[a]
        out[2, a] = leading


@inlined
def _bilinear_form(matrix: tuple[float, ...], u: tuple[float, ...], v: tuple[float, ...]) -> float:
    """Return uᵀ S v for a packed symmetric matrix S."""
    a, b, c, d, e, f = matrix
    x, y, z = v
    return (
        u[0] * (a * x + d * y + e * z)
        + u[1] * (d * x + b * y + f * z)
        + u[2] * (e * x + f * y + c * z)
    )
