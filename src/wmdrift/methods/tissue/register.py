"""Fitting one scan to the template: conditional updates that each raise the bound, equation 24."""

from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Image, transform
from wmdrift.core.warp import Warp
from wmdrift.methods.tissue import Settings, affine, classes, mixture
from wmdrift.methods.tissue.affine import Affine
from wmdrift.methods.tissue.bias import Bias
from wmdrift.methods.tissue.matching import Matcher
from wmdrift.methods.tissue.mixture import Expectation, Likelihood, Voxels
from wmdrift.methods.tissue.probability import Atlas
from wmdrift.methods.tissue.sampling import Subject
from wmdrift.methods.tissue.shooting import Geodesic, Space
from wmdrift.methods.tissue.wishart import Wishart

_WEIGHT_PRIOR = 10.0  # voxels' worth of belief that a tissue weight is 1
_SEARCHED = 3000  # voxels that the search for the pose uses


class Level(NamedTuple):
    blur: float  # of the template, in mm
    step: float  # of the velocity's grid, in template voxels
    stiffness: float


LEVELS = (Level(4.0, 4.0, 1.0), Level(2.0, 3.0, 4.0), Level(1.0, 2.0, 2.0), Level(0.0, 1.5, 1.0))


def level_of(number: int, rounds: int) -> int:
    """The first round is affine, and the others are shared among the three finer levels."""
    return 0 if number == 1 else 3 - 3 * (rounds - number) // (rounds - 1)


class Fit:
    """A scan's parameters at one level. With no `state`, they start from its rough classes."""

    def __init__(
        self,
        subject: Subject,
        atlas: Atlas,
        prior: Wishart,
        settings: Settings,
        level: int,
        state: Arrays | None = None,
    ) -> None:
        self.subject, self.atlas, self.level = subject, atlas, level
        self.prior = prior.marginal(subject.channels)
        self.evidence = classes.evidence(settings.sensitivity)[:, atlas.owners]
        self.bias = Bias.on(subject.samples, settings.bias_cutoff, settings.bias_regularisation)
        _, step, stiffness = LEVELS[level]
        weight = stiffness * settings.regularisation
        self.space = Space.on(subject.samples, step * settings.resolution, weight)
        self._begin() if state is None else self._resume(state)

    def _begin(self) -> None:
        subject, owners = self.subject, self.atlas.owners
        self.belief, self.weights = self.prior, np.ones(len(owners))
        self.shading = np.zeros((len(subject.values), *self.bias.precision.shape))
        self.path, pose = self.space.still(), np.eye(4)
        pose[:3, 3] = -subject.centre
        self.affine = Affine(pose, np.zeros(12))
        lane = np.zeros(len(subject.rough), int)
        for kind in np.unique(subject.rough):  # a class's Gaussians share its range of intensity
            chosen, own = np.flatnonzero(subject.rough == kind), np.flatnonzero(owners == kind)
            ranked = chosen[np.argsort(subject.values[0, chosen], kind="stable")]
            lane[ranked] = own[np.arange(len(chosen)) * len(own) // len(chosen)]
        sure = classes.in_lanes(np.eye(len(owners)) + 1e-12)[lane]
        self._believe(mixture.expect(self.likelihood(), sure, self.weights))
        self._fit_intensities(classes.in_lanes(self._like_rough() + 1e-4)[subject.rough], 3)
        self.weights = 1 / np.bincount(owners)[owners]

    def _like_rough(self) -> Array:
        """Say which Gaussians (K, G) suit each rough class; all that is not brain is alike."""
        kinds = np.minimum(np.arange(len(classes.NAMES)), classes.BRAIN)
        return kinds[:, None] == kinds[self.atlas.owners]

    def _resume(self, state: Arrays) -> None:
        self.belief, self.weights = Wishart.unpacked("belief", state), state["weights"]
        self.shading, self.affine = state["shading"], Affine(state["pose"], state["a"])
        if state["level"] == self.level:
            self.path = Geodesic(state["velocity"], state["displacement"], float(state["energy"]))
        else:
            self.path = self.space.adopt(Image(state["velocity"], state["velocity_affine"]))

    def packed(self) -> Arrays:
        return {
            **self.belief.packed("belief"),
            **{"weights": self.weights, "shading": self.shading, "channels": self.subject.channels},
            **{"pose": self.affine.pose, "a": self.affine.a, "level": self.level},
            **{"velocity": self.path.velocity, "velocity_affine": self.space.grid.affine},
            **{"displacement": self.path.displacement, "energy": self.path.energy},
        }

    def points(self) -> Array:
        """Return ξ at the samples, (N, 3)."""
        return transform(self.affine.matrix, self.space.moved(self.path))

    def warp(self) -> Warp:
        """Return ξ, from the scan to the template."""
        return self.space.warp(self.path, self.affine.matrix)

    def corrected(self) -> Array:
        return self.subject.values * np.exp(self.bias(self.shading))

    def responsibilities(self) -> Array:
        """Return γ (N, 16)."""
        return mixture.posterior(self.likelihood().values, self.atlas(self.points()), self.weights)

    def bound(self) -> float:
        """Return this scan's terms of equation 24, up to a constant."""
        found = mixture.expect(self.likelihood(), self.atlas(self.points()), self.weights)
        weights = _WEIGHT_PRIOR * np.sum(np.log(self.weights) - self.weights)
        shape = self.affine.log_prior() - self.path.energy
        return self._with_bias(found) - self.belief.divergence(self.prior) + weights + shape

    def place(self) -> None:
        """Find the affine map, whatever the scan's orientation, from its rough classes."""
        points, weights = self.subject.samples.points, self.weights
        rough = classes.in_lanes(self._like_rough() + 0.01)[self.subject.rough]
        order = np.random.default_rng(0).permutation(len(points))
        few, more = np.sort(order[:_SEARCHED]), np.sort(order[: 10 * _SEARCHED])
        matchers = [Matcher(self.atlas.reader, rough[chosen], weights) for chosen in (few, more)]
        start = affine.search(points[few], self.subject.centre, matchers[0])
        self.affine = affine.improve(start, points[more], matchers[1], 15)[0]

    def improve(self, cycles: int, move: bool = True) -> None:
        """Update the mixture, weights and bias, and then the affine map and velocity, in turns."""
        for cycle in range(cycles):
            self._fit_intensities(self.atlas(self.points()), 2)
            if move:
                matcher = Matcher(self.atlas.reader, self.likelihood().values, self.weights)
                if self.level == 1 and not cycle:
                    moved = self.space.moved(self.path)
                    self.affine = affine.improve(self.affine, moved, matcher, 2)[0]
                self.path = self.space.improve(self.path, self.affine.matrix, matcher, 2)

    def likelihood(self) -> Likelihood:
        voxels = Voxels(self.corrected(), self.subject.codes)
        return Likelihood.of(voxels, self.belief, self.evidence)

    def _with_bias(self, found: Expectation) -> float:
        """Add the bias field's prior and its Jacobian, from equation 22."""
        jacobian = np.sum(self.bias(self.shading) * np.isfinite(self.subject.values), dtype=float)
        return found.log_evidence + float(jacobian) + self.bias.log_prior(self.shading)

    def _believe(self, found: Expectation) -> None:
        seen = Voxels(self.subject.values, self.subject.codes).seen
        self.belief = mixture.update(self.prior, self.belief, seen, found.moments)

    def _fit_intensities(self, prior: Array, steps: int) -> None:
        found = mixture.expect(self.likelihood(), prior, self.weights)
        for _ in range(steps):
            voxels = Voxels(self.corrected(), self.subject.codes)
            for _ in range(2):
                self._believe(found)
                counts = found.moments[..., 0, 0].sum(axis=0)
                self.weights = (counts + _WEIGHT_PRIOR) / (found.exposure + _WEIGHT_PRIOR)
                likelihood = Likelihood.of(voxels, self.belief, self.evidence)
                found = mixture.expect(likelihood, prior, self.weights)
            value, start = self._with_bias(found), self.shading
            step = self.bias.step(start, found.slope, found.curvature)
            for length in (1.5, 0.7, 0.2):
                self.shading = start + length * step
                trial = mixture.expect(self.likelihood(), prior, self.weights)
                if self._with_bias(trial) > value:
                    found = trial
                    break
            else:
                self.shading = start
