"""Convert between diffusion tensors and their FA, diffusivities and axes."""

from collections.abc import Mapping

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array

TISSUE_MD = 0.0008  # mm²/s
_MAX_SIZE = 15  # times the scan's median MD; free water is about 4
MAX_FA = 1.5**0.5  # no symmetric matrix gives more


def decompose(tensors: Array, closed_form: bool = False) -> tuple[Array, dict[str, Array]]:
    """Return the principal axis (N, 3) and fa, md, rd and ad (N,) of packed tensors (N, 6).

    Eigenvalues keep their signs, as in FSL's and TORTOISE's maps, so FA can exceed 1. The
    `closed_form` is several times as quick as LAPACK, but differs in the last bits, which matters
    where a saved model holds a checksum of the result.
    """
    if closed_form:
        rows = axes.eigenvectors(tensors)
        values = np.column_stack([axes.quadratic_form(tensors, rows[:, n]) for n in range(3)])
        return rows[:, 2], scalars(values)
    values, vectors = np.linalg.eigh(axes.unpack(tensors.astype(float)))
    return vectors[..., 2], scalars(values)


def scalars(values: Array) -> dict[str, Array]:
    """Return fa, md, rd and ad (N,) of eigenvalues λ (N, 3) in rising order.

    FA is √(3/2) ‖λ − MD‖ / ‖λ‖, and is 0 where all three eigenvalues are 0.
    """
    least, middle, largest = values.T
    md = (least + middle + largest) / 3
    norm = np.maximum(np.sqrt(least**2 + middle**2 + largest**2), np.finfo(float).tiny)
    fa = MAX_FA * np.sqrt((least - md) ** 2 + (middle - md) ** 2 + (largest - md) ** 2) / norm
    return {"fa": fa, "md": md, "rd": (least + middle) / 2, "ad": largest}


def eigenvalues(measures: Mapping[str, Array]) -> Array:
    """Return the rising eigenvalues (N, 3) that give these measures, which undoes `scalars`.

    `fa` is required. Without both `rd` and `ad`, the tensor is taken to be cylindrical, with the MD
    in `md`, or else `TISSUE_MD`.
    """
    fa = measures["fa"].astype(float)
    if "rd" in measures and "ad" in measures:
        rd, ad = measures["rd"].astype(float), measures["ad"].astype(float)
        squared_half_gap = 3 * ((ad + 2 * rd) / 3 * _stretch(fa)) ** 2 - (ad - rd) ** 2 / 3
        half_gap = np.sqrt(np.maximum(squared_half_gap, 0))
        return np.column_stack([rd - half_gap, rd + half_gap, ad])
    md = np.broadcast_to(measures.get("md", TISSUE_MD), fa.shape)
    return md[:, None] * (1 + np.outer(_stretch(fa), [-1, -1, 2]))


def with_lower_fa(values: Array, fall: float) -> Array:
    """Return eigenvalues (N, 3) whose FA is lower by the fraction `fall`, with the same AD.

    The two smaller eigenvalues rise towards the largest. The tensor becomes (1 − t) D + t AD I,
    whose anisotropic part is 1 − t times that of D.
    """
    measures = scalars(values)
    md, ad = measures["md"], measures["ad"]
    old_stretch = _stretch(measures["fa"])
    new_stretch = _stretch(measures["fa"] * (1 - fall))
    t = md * (old_stretch - new_stretch) / (md * old_stretch + new_stretch * (ad - md) + 1e-30)
    return values + t[:, None] * (values[:, 2:] - values)


def _stretch(fa: Array) -> Array:
    """Return the s for which eigenvalues 1 − s, 1 − s and 1 + 2s have this FA."""
    return fa / np.sqrt(np.maximum(3 - 2 * fa**2, 1e-12))


def anisotropy(tensors: Array) -> Array:
    """Return the FA (N,) of packed tensors D (N, 6), as √(3/2 − (tr D)² / (2 ‖D‖²))."""
    tensors = np.nan_to_num(tensors, posinf=0, neginf=0).astype(float)
    squared_norm = np.maximum(tensors**2 @ axes.TWICE_OFF_DIAGONAL, np.finfo(float).tiny)
    return np.sqrt(np.maximum(1.5 - tensors[:, :3].sum(axis=1) ** 2 / (2 * squared_norm), 0))


def compose(axis: Array, fa: Array, md: Array | float) -> Array:
    """Return packed cylindrical tensors (..., 6) with the given axis (..., 3), FA and MD."""
    stretch = _stretch(fa)[..., None]
    identity = np.array([1, 1, 1, 0, 0, 0])
    return np.asarray(md)[..., None] * ((1 - stretch) * identity + 3 * stretch * axes.dyad(axis))


def unit_factor(median_md: float) -> float:
    """Return the power of 1000 that brings a scan's median MD nearest to tissue's, in mm²/s."""
    return 1000.0 ** round(np.log(TISSUE_MD / median_md) / np.log(1000))


def plausible(tensors: Array, median_md: float) -> Array:
    """Say which packed tensors (N, 6) have a positive trace and a plausible size.

    The size is the root mean square of the eigenvalues. It may be up to `_MAX_SIZE` times
    `median_md`.
    """
    size = np.sqrt(tensors.astype(float) ** 2 @ axes.TWICE_OFF_DIAGONAL / 3)
    return (tensors[:, :3].sum(axis=1) > 0) & (size <= _MAX_SIZE * median_md)


def positive_definite(tensors: Array) -> Array:
    """Say which packed tensors (N, 6) have three positive eigenvalues (Sylvester's criterion)."""
    xx, yy, zz, xy, xz, yz = np.array(tensors.T, float, order="C")
    minor = xx * yy - xy**2
    return (xx > 0) & (minor > 0) & (zz * minor + 2 * xy * xz * yz > xx * yz**2 + yy * xz**2)
