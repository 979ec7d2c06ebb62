"""Provide a cohort, and volumes on its grid from which tests make further scalar maps."""

import numpy as np
from synthetic import centres, grid, write_participant

SHAPE, AFFINE = grid("LPS")
X = centres(SHAPE, AFFINE)[..., 0]
NOISE = np.random.default_rng(0).normal(size=SHAPE)


def cohort(folder, count=4):
    """Write the scans of `count` participants in alternating groups, and return their rows."""
    return [write_participant(folder, f"p{k}", k) | {"group": "AB"[k % 2]} for k in range(count)]
