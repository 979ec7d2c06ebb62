"""From diffusion tensors to FA, diffusivities and axes."""

from collections.abc import Mapping

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array

TISSUE_MD = 0.0008  # mm²/s
ABSURD = 15  # times the scan's median MD; free water is about 4
MAX_FA = 1.5**0.5  # no symmetric matrix gives more


def decompose(tensors: Array, closed_form: bool = False) -> tuple[Array, dict[str, Array]]:
    """Return the principal axis (N, 3) and fa, md, rd and ad (N,) of packed tensors (N, 6).

    Eigenvalues keep their signs, as in FSL's and TORTOISE's maps, so FA can exceed 1. The
    `closed_form` is several times as quick as LAPACK, but differs in the last bits, of which saved
    models hold checksums.
    """
    if closed_form:
        rows = axes.eigenvectors(tensors)
        values = np.column_stack([axes.along(tensors, rows[:, n]) for n in range(3)])
        return rows[:, 2], scalars(values)
    values, vectors = np.linalg.eigh(axes.unpack(tensors.astype(float)))
    return vectors[..., 2], scalars(values)


def scalars(values: Array) -> dict[str, Array]:
    """Return fa, md, rd and ad (N,) of eigenvalues (N, 3) in rising order."""
    least, middle, largest = values.T
    md = (least + middle + largest) / 3
    size = np.maximum(np.sqrt(least**2 + middle**2 + largest**2), np.finfo(float).tiny)
    fa = MAX_FA * np.sqrt((least - md) ** 2 + (middle - md) ** 2 + (largest - md) ** 2) / size
    return {"fa": fa, "md": md, "rd": (least + middle) / 2, "ad": largest}


def eigenvalues(known: Mapping[str, Array]) -> Array:
    """Undo `scalars`. Without `rd` and `ad` the tensor is a cylinder, and without `md` tissue's."""
    fa = known["fa"].astype(float)
    if "rd" in known and "ad" in known:
        rd, ad = known["rd"].astype(float), known["ad"].astype(float)
        spread = 3 * ((ad + 2 * rd) / 3 * _stretch(fa)) ** 2 - (ad - rd) ** 2 / 3
        half_gap = np.sqrt(np.maximum(spread, 0))
        return np.column_stack([rd - half_gap, rd + half_gap, ad])
    md = np.broadcast_to(known.get("md", TISSUE_MD), fa.shape)
    return md[:, None] * (1 + np.outer(_stretch(fa), [-1, -1, 2]))


def with_lower_fa(values: Array, fall: float) -> Array:
    """Raise the two smaller eigenvalues (N, 3) towards the largest, until FA falls by a share.

    The tensor becomes (1 − t) D + t AD I, whose anisotropic part is 1 − t times that of D.
    """
    old = scalars(values)
    now, wanted = _stretch(old["fa"]), _stretch(old["fa"] * (1 - fall))
    t = old["md"] * (now - wanted) / (old["md"] * now + wanted * (old["ad"] - old["md"]) + 1e-30)
    return values + t[:, None] * (values[:, 2:] - values)


def _stretch(fa: Array) -> Array:
    """Return the s for which eigenvalues 1 − s, 1 − s and 1 + 2s have this FA."""
    return fa / np.sqrt(np.maximum(3 - 2 * fa**2, 1e-12))


def anisotropy(tensors: Array) -> Array:
    """Return the FA (N,) of packed tensors (N, 6), without finding their axes."""
    tensors = np.nan_to_num(tensors, posinf=0, neginf=0).astype(float)
    square = np.maximum(tensors**2 @ axes.TWICE_OFF_DIAGONAL, np.finfo(float).tiny)
    return np.sqrt(np.maximum(1.5 - tensors[:, :3].sum(axis=1) ** 2 / (2 * square), 0))


def compose(axis: Array, fa: Array, md: Array | float) -> Array:
    """Return packed cylindrical tensors (..., 6) with the given axis (..., 3), FA and MD."""
    stretch = _stretch(fa)[..., None]
    identity = np.array([1, 1, 1, 0, 0, 0])
    return np.asarray(md)[..., None] * ((1 - stretch) * identity + 3 * stretch * axes.dyad(axis))


def unit_factor(median_md: float) -> float:
    """Return the power of 1000 that brings a scan's median MD nearest to tissue's, in mm²/s."""
    return 1000.0 ** round(np.log(TISSUE_MD / median_md) / np.log(1000))


def plausible(tensors: Array, median_md: float) -> Array:
    """Say which packed tensors (N, 6) have a positive trace and no absurd size."""
    size = np.sqrt(tensors.astype(float) ** 2 @ axes.TWICE_OFF_DIAGONAL / 3)
    return (tensors[:, :3].sum(axis=1) > 0) & (size <= ABSURD * median_md)


def positive_definite(tensors: Array) -> Array:
    """Say which packed tensors (N, 6) have three positive eigenvalues (Sylvester's criterion)."""
    xx, yy, zz, xy, xz, yz = np.array(tensors.T, float, order="C")
    minor = xx * yy - xy**2
    return (xx > 0) & (minor > 0) & (zz * minor + 2 * xy * xz * yz > xx * yz**2 + yy * xz**2)
