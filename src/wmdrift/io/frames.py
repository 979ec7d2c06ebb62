"""Convert the frames in which files store vectors and tensors to world RAS."""

import numpy as np

from wmdrift.core.arrays import Array


def frame_matrix(frame: str, affine: Array) -> Array:
    """Return the orthogonal M (3, 3) that takes a file's vectors to world RAS: v' = M v.

    The frame `voxel` follows the voxel axes of `affine`. So does `fsl`, but its first axis is
    reversed if the affine's determinant is positive.
    """
    if frame == "ras":
        return np.eye(3)
    if frame == "lps":
        return np.diag([-1.0, -1.0, 1.0])
    left, _, right = np.linalg.svd(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
    directions = left @ right  # the voxel axes, less any shear
    if frame == "fsl" and np.linalg.det(directions) > 0:
        return directions * [-1, 1, 1]
    return directions
