"""Leading eigenvectors of many symmetric 3x3 matrices, in closed form (Kopp 2008)."""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled

_TIED = 1e-3  # of the eigenvalues' variance


@compiled
def leading(packed: Array) -> Array:
    """Return unit vectors (N, 3) for packed matrices (N, 6); NaN where two eigenvalues tie."""
    out = np.full((len(packed), 3), np.nan)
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
            out[n, 0], out[n, 1], out[n, 2] = x / length, y / length, z / length
    return out
