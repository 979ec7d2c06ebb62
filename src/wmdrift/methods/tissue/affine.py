"""This fits the affine part of the map from a scan to the template (equation 19, Appendix A)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.spatial.transform import Rotation

from wmdrift.core.arrays import Array
from wmdrift.core.image import transform
from wmdrift.methods.tissue.matching import SYMMETRIC, Match, Matcher

_HEADER_MARGIN = (
    0.02  # the log evidence per voxel by which another pose must beat that of the header
)


def _generators() -> Array:
    """Return a basis (12, 4, 4) of the Lie algebra: shifts, rotations, zooms and shears."""
    basis = np.zeros((12, 4, 4))
    for a, (b, c) in enumerate([(1, 2), (2, 0), (0, 1)]):
        basis[a, a, 3] = 1
        basis[3 + a, c, b], basis[3 + a, b, c] = 1, -1
        basis[6 + a, a, a] = 1
        basis[9 + a, b, c] = basis[9 + a, c, b] = 1
    return basis


_BASIS = _generators()
_PRECISION = np.array([1e-4] * 3 + [1.0] * 3 + [1e3] * 6)  # of the prior on each generator


@dataclass(frozen=True, eq=False)
class Affine:
    """An affine is the 4x4 matrix exp(Q(`a`)) `pose`, where Q weighs the generators by `a` (12,).

    `pose` is the rigid map from which the search began.
    """

    pose: Array
    a: Array

    @property
    def matrix(self) -> Array:
        return linalg.expm(np.tensordot(self.a, _BASIS, 1)) @ self.pose

    @property
    def stretch(self) -> Array:
        """The 4x4 logarithm of the zooms and shears."""
        return np.tensordot(self.a[6:], _BASIS[6:], 1)

    def log_prior(self) -> float:
        """Return the log of the Gaussian prior of `a`, up to a constant."""
        return -float(_PRECISION @ self.a**2) / 2

    def then(self, other: Array) -> "Affine":
        """Return this map followed by another 4x4 affine, which must be near the identity."""
        log = linalg.logm(other @ self.matrix @ np.linalg.inv(self.pose)).real
        return replace(self, a=np.tensordot(_BASIS, log) / np.sum(_BASIS**2, axis=(1, 2)))

    def derivatives(self, points: Array, match: Match) -> tuple[Array, Array]:
        """Return the gradient (12,) and information (12, 12) of `a`, with the prior's included.

        `match` is that of `points` (N, 3) after this affine.
        """
        posed = np.ones((len(points), 4), np.float32)
        posed[:, :3] = transform(self.pose, points)
        log = np.tensordot(self.a, _BASIS, 1)
        jacobian = np.array([linalg.expm_frechet(log, g)[1][:3].ravel() for g in _BASIS])
        sums = np.array([(match.derivatives.T * column) @ posed for column in posed.T])
        hessian = sums[:, SYMMETRIC].transpose(1, 0, 2, 3).reshape(12, 12)
        gradient = jacobian @ sums[3, :3].ravel() - _PRECISION * self.a
        return gradient, jacobian @ hessian @ jacobian.T + np.diag(_PRECISION)


def improve(affine: Affine, points: Array, matcher: Matcher, steps: int) -> tuple[Affine, float]:
    """Return the affine of deformed points (N, 3) after Gauss-Newton steps, and its value (A.1)."""
    match = matcher(transform(affine.matrix, points))
    value = match.value + affine.log_prior()
    for _ in range(steps):
        gradient, information = affine.derivatives(points, match)
        step = np.linalg.solve(information, gradient)
        for length in (2.0, 1.0, 0.3):  # the information overstates the curvature far away
            trial = replace(affine, a=affine.a + length * step)
            match = matcher(transform(trial.matrix, points))
            if match.value + trial.log_prior() > value:
                affine, value = trial, match.value + trial.log_prior()
                break
        else:
            break
    return affine, value


def search(points: Array, centre: Array, matcher: Matcher) -> Affine:
    """Return a scan's affine in any orientation, from a few of its points and its brain's centre.

    The 60 rotations of an icosahedron are tried briefly. The best six then compete with the
    header's orientation, which one of them must beat by a margin.
    """

    def refine(start: Affine, steps: int) -> tuple[Affine, float]:
        """Return the improved affine and its score.

        Shears can fit an ellipsoid to itself at any rotation, so uneven stretch lowers the score.
        """
        affine, value = improve(start, points, matcher, steps)
        return affine, value - len(points) * np.var(np.linalg.eigvalsh(affine.stretch[:3, :3])) * 3

    def try_rotation(rotation: Array) -> tuple[Affine, float]:
        pose = np.eye(4)
        pose[:3, :3] = rotation
        pose[:3, 3] = -rotation @ centre
        return refine(Affine(pose, np.zeros(12)), 5)

    rotations = Rotation.create_group("I").as_matrix()
    shortlist = sorted(map(try_rotation, rotations), key=lambda candidate: -candidate[1])[:6]
    candidates = [refine(start, 25) for start, _ in [try_rotation(np.eye(3)), *shortlist]]
    header_affine, header_score = candidates[0]
    best_affine, best_score = max(candidates, key=lambda candidate: candidate[1])
    if best_score > header_score + _HEADER_MARGIN * len(points):
        return best_affine
    return header_affine
