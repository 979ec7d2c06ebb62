"""Measure the overlap between two maps on one grid."""

import numpy as np

from wmdrift.core.arrays import Array


def dice(first: Array, second: Array) -> float:
    """Return 2 ⟨a, b⟩ / (‖a‖² + ‖b‖²), which for masks is Dice's coefficient."""
    a, b = first.ravel().astype(float), second.ravel().astype(float)
    total = a @ a + b @ b
    return float(2 * (a @ b) / total) if total else np.nan


def dice_by_label(first: Array, second: Array) -> Array:
    """Return Dice's coefficient of each label, besides 0, that either map holds."""
    labels, (a, b) = np.unique([first.ravel(), second.ravel()], return_inverse=True)
    summed_sizes = np.bincount(np.append(a, b))
    overlaps = np.bincount(a[a == b], minlength=len(labels))
    return (2 * overlaps / summed_sizes)[labels != 0]


def densest(density: Array, fraction: float = 0.9) -> Array:
    """Return the mask of the densest voxels that together hold `fraction` of a map's total."""
    descending = np.sort(density[density > 0])[::-1]
    if not len(descending):
        return np.zeros(density.shape, bool)
    return (
        density >= descending[np.searchsorted(np.cumsum(descending), fraction * descending.sum())]
    )
