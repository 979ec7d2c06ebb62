"""This defines the tissue classes, their Gaussians, and what a label says about them."""

from collections.abc import Sequence

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.fields import lanes

NAMES = ("gm", "wm", "csf", "dark", "middle", "bright")  # the last three are not brain
BRAIN = 3  # the number of classes that are brain

# A voxel's code says what is known of it besides its intensity. Codes 1 to 4 are training labels.
UNLABELLED = 0
BLANK = 5  # outside the part of the scan that has values
STRIPPED = 6  # within a skull-stripped scan
INNER = 7  # well inside the rough brain
OUTER = 8  # well outside the rough brain


def of_gaussians(gaussians: Sequence[int]) -> Array:
    """Return the class (G,) of each Gaussian, given the numbers for the brain's tissues."""
    return np.repeat(np.arange(len(NAMES)), [*gaussians, 2, 2, 2])


def in_lanes(values: Array) -> Array:
    """Pad (..., G) with zeros to the float32 (..., 16) that compiled loops take."""
    padded = np.zeros((*values.shape[:-1], lanes.WIDTH), np.float32)
    padded[..., : values.shape[-1]] = values
    return padded


def code_likelihood(sensitivity: float) -> Array:
    """Return the likelihood (9, K) of each code in each class (equation 18).

    A zero that stripping left may have been CSF; what stripping kept is brain. Being well inside
    or outside the rough brain is weaker evidence, which keeps the classes to their meanings.
    """
    labels = np.where(np.eye(4)[:, [0, 1, 2, 3, 3, 3]], sensitivity, (1 - sensitivity) / 3)
    blank = [1e-3, 1e-3, 0.05, 1, 1, 1]
    stripped = [1, 1, 1, 1e-3, 1e-3, 1e-3]
    inner = [1, 1, 1, 0.02, 0.02, 0.02]
    outer = [0.02, 0.02, 0.05, 1, 1, 1]
    return np.vstack([np.ones(len(NAMES)), np.maximum(labels, 1e-9), blank, stripped, inner, outer])
