"""Matching each side of a brain to the other."""

import numpy as np

from wmdrift.core.image import Image, transform
from wmdrift.core.warp import Warp
from wmdrift.prepare.engines import Engine
from wmdrift.prepare.registration import Brain, register


def mirror_warp(brain: Brain, engine: Engine) -> Warp:
    """Return the warp that takes each place in a brain to its counterpart on the other side.

    FA is registered to its own mirror image, and levelled, lest the warp hide a difference in it.
    The result is the mean of that warp and its inverse, since mirroring twice must lead back.
    """
    brain = brain.calmed()
    flip = np.diag([-1.0, 1, 1, 1])
    flip[0, 3] = 2 * brain.fa.nonzero_points()[:, 0].mean()
    whole = brain.fa.extended(brain.known.data > 0)  # a lesion is no landmark
    there, back, _ = register(brain, Image(whole.data, flip @ whole.affine), engine, level=True)
    points = there.grid.points()
    targets = transform(flip, there(points)), back(transform(flip, points))
    return Warp.from_targets(there.grid, np.mean(targets, axis=0))
