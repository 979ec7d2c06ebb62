"""The paper's rigid experiment (section 3.1)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from wmdrift import axes
from wmdrift.arrays import Array
from wmdrift.hdmm.fit import fit
from wmdrift.pointset import PointSet

TURNED_ABOUT = ("xy", "yz", "zx", "xyz")


@dataclass(frozen=True, eq=False)
class Trial:
    """The original and four turned `samples`, and for the four their errors (4,) as in Table 1."""

    samples: list[PointSet]
    distance_before: Array  # mm
    rotation_error: Array  # degrees
    distance_after: Array  # mm


def turned_copy(original: PointSet, about: str, rng: np.random.Generator) -> tuple[PointSet, Array]:
    """Turn a set by up to 30° about each named axis, vary FA by ±0.1 and add 2-5% of outliers.

    Returns the copy, whose first points are the original's, and the rotation (3, 3).
    """
    rotation = Rotation.from_euler(
        about, rng.uniform(-30, 30, len(about)), degrees=True
    ).as_matrix()
    position = original.position @ rotation.T
    fa = np.clip(original.scalars["fa"] + rng.uniform(-0.1, 0.1, len(original)), 0, 1)
    extra = round(rng.uniform(0.02, 0.05) * len(original))
    copy = PointSet(
        np.vstack([position, rng.uniform(position.min(0), position.max(0), (extra, 3))]),
        np.vstack([original.axis @ rotation.T, axes.unit(rng.normal(size=(extra, 3)))]),
        {"fa": np.concatenate([fa, rng.uniform(0.2, 0.8, extra)])},
    )
    return copy, rotation


def rigid_trial(original: PointSet, components: int, seed: int) -> Trial:
    """Make one synthetic data set, align it with the similarity stage, and measure the errors."""
    rng = np.random.default_rng(seed)
    copies, truth = zip(*(turned_copy(original, about, rng) for about in TURNED_ABOUT), strict=True)
    result = fit([original, *copies], components, nonrigid_iterations=0, tolerance=0, seed=seed)
    found = result.rotation[1:] @ result.rotation[0].T
    error = Rotation.from_matrix(np.array(truth) @ found.swapaxes(1, 2)).magnitude()  # equation 7

    position = np.array([sample.position[: len(original)] for sample in (original, *copies)])
    aligned = (position - result.translation[:, None]) @ result.rotation
    aligned *= result.scale[0] / result.scale[:, None, None]
    before, after = (np.linalg.norm(p[1:] - p[0], axis=2).mean(axis=1) for p in (position, aligned))
    return Trial([original, *copies], before, np.degrees(error), after)
