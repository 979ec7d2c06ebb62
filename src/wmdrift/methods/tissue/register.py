"""One scan is fitted to the template by updates that each raise the lower bound, equation 24."""

from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.warp import Warp
from wmdrift.methods.tissue import Settings, affine, classes, detail, mixture, shooting, stored
from wmdrift.methods.tissue.affine import Affine
from wmdrift.methods.tissue.bias import Bias
from wmdrift.methods.tissue.matching import Matcher
from wmdrift.methods.tissue.mixture import Expectation, Likelihood, Voxels
from wmdrift.methods.tissue.probability import ProbabilityMaps
from wmdrift.methods.tissue.sampling import SampledScan
from wmdrift.methods.tissue.shooting import Geodesic, VelocitySpace
from wmdrift.methods.tissue.wishart import Wishart

_WEIGHT_PRIOR = 10.0  # voxels' worth of belief that a tissue weight is 1
_SEARCH_VOXELS = 3000  # that the search for the pose uses


class Level(NamedTuple):
    """A level is one step from coarse to fine. Level 0 is affine."""

    blur: float  # of the template, in mm
    spacing: float  # of the velocity's grid, in template voxels
    stiffness: float  # a factor on the setting `regularisation`
    cycles: int  # of a scan's updates in one round


LEVELS = (
    Level(blur=4.0, spacing=4.0, stiffness=1.0, cycles=0),
    Level(blur=2.0, spacing=3.0, stiffness=4.0, cycles=2),
    Level(blur=1.0, spacing=2.0, stiffness=2.0, cycles=2),
    Level(blur=0.0, spacing=1.5, stiffness=1.0, cycles=1),
)
FINEST = len(LEVELS) - 1


class Fit:
    """A fit holds one scan's parameters at one level, and improves them.

    They are the `posterior` of the Gaussians, their tissue `weights` (G,), the `bias_coefficients`,
    and the `geodesic` and `affine` that make up the map ξ from the scan to the template. They start
    from a `state` that `packed` returned, or without one from the scan's rough classes.
    """

    def __init__(
        self,
        scan: SampledScan,
        tissue_maps: ProbabilityMaps,
        prior: Wishart,
        settings: Settings,
        level: int,
        state: Arrays | None = None,
    ) -> None:
        self.scan = scan
        self.tissue_maps = tissue_maps
        self.level = level
        self.prior = prior.marginal(scan.channels)
        by_class = classes.code_likelihood(settings.sensitivity)
        self.code_likelihood = by_class[:, tissue_maps.gaussian_classes]
        self.bias = Bias.on(scan.samples, settings.bias_cutoff, settings.bias_regularisation)
        spacing = LEVELS[level].spacing * settings.resolution
        stiffness = LEVELS[level].stiffness * settings.regularisation
        self.space = VelocitySpace.on(scan.samples, spacing, stiffness)
        if state is None:
            self._initialise()
        else:
            self._restore(state)

    def _initialise(self) -> None:
        """Centre the scan on the template, and fit its intensities to its rough classes."""
        scan = self.scan
        gaussian_classes = self.tissue_maps.gaussian_classes
        self.posterior = self.prior
        self.weights = np.ones(len(gaussian_classes))
        self.bias_coefficients = np.zeros((len(scan.values), *self.bias.precision.shape))
        self.geodesic = self.space.identity()
        pose = np.eye(4)
        pose[:3, 3] = -scan.centre
        self.affine = Affine(pose, np.zeros(12))
        # A class's voxels are split among its Gaussians, in equal numbers from dark to bright.
        assigned = np.zeros(len(scan.rough), int)
        for tissue in np.unique(scan.rough):
            voxels = np.flatnonzero(scan.rough == tissue)
            gaussians = np.flatnonzero(gaussian_classes == tissue)
            ranked = voxels[np.argsort(scan.values[0, voxels], kind="stable")]
            assigned[ranked] = gaussians[np.arange(len(voxels)) * len(gaussians) // len(voxels)]
        one_hot = classes.in_lanes(np.eye(len(gaussian_classes)) + 1e-12)[assigned]
        self._update_posterior(mixture.expect(self.likelihood(), one_hot, self.weights))
        self._fit_intensities(classes.in_lanes(self._suits_rough_class() + 1e-4)[scan.rough], 3)
        self.weights = 1 / np.bincount(gaussian_classes)[gaussian_classes]

    def _suits_rough_class(self) -> Array:
        """Return whether each Gaussian belongs to each rough class, (classes, G).

        The classes outside the brain count as one.
        """
        merged = np.minimum(np.arange(len(classes.NAMES)), classes.BRAIN)
        return merged[:, None] == merged[self.tissue_maps.gaussian_classes]

    def _restore(self, state: Arrays) -> None:
        """Take the parameters from a state, whose velocity may be on another level's grid."""
        self.posterior = Wishart.unpacked("belief", state)
        self.weights = state["weights"]
        self.bias_coefficients = state["shading"]
        self.affine = Affine(state["pose"], state["a"])
        if state["level"] == self.level:
            energy = float(state["energy"])
            self.geodesic = Geodesic(state["velocity"], state["displacement"], energy)
        else:
            velocity = Image(state["velocity"], state["velocity_affine"])
            self.geodesic = self.space.shoot_resampled(velocity)

    def packed(self) -> Arrays:
        """Return the state from which another fit can continue.

        The posterior is stored as `belief`, and the bias field's coefficients as `shading`.
        """
        return {
            **self.posterior.packed("belief"),
            "weights": self.weights,
            "shading": self.bias_coefficients,
            "channels": self.scan.channels,
            "pose": self.affine.pose,
            "a": self.affine.a,
            "level": self.level,
            "velocity": self.geodesic.velocity,
            "velocity_affine": self.space.grid.affine,
            "displacement": self.geodesic.displacement,
            "energy": self.geodesic.energy,
        }

    def points(self) -> Array:
        """Return ξ at the samples: their places (N, 3) in the template."""
        return transform(self.affine.matrix, self.space.moved(self.geodesic))

    def warp(self) -> Warp:
        """Return ξ, from the scan to the template."""
        return self.space.warp(self.geodesic, self.affine.matrix)

    def corrected(self) -> Array:
        """Return the samples' intensities (D, N), corrected for the bias field."""
        return self.scan.values * np.exp(self.bias(self.bias_coefficients))

    def log_correction(self) -> Image:
        """Return the log (X, Y, Z, D) of the factor that corrects the scan for its bias field."""
        field = self.bias.field(self.bias_coefficients)
        return Image(np.moveaxis(field, 0, -1), self.scan.samples.grid.affine)

    def likelihood(self) -> Likelihood:
        """Return the likelihood of each corrected sample under each Gaussian."""
        voxels = Voxels(self.corrected(), self.scan.codes)
        return Likelihood.of(voxels, self.posterior, self.code_likelihood)

    def responsibilities(self) -> Array:
        """Return γ (N, 16): the probability that each sample comes from each Gaussian."""
        likelihood = self.likelihood().values
        return mixture.responsibilities(likelihood, self.tissue_maps(self.points()), self.weights)

    def bound(self) -> float:
        """Return this scan's terms of equation 24, up to a constant."""
        expectation = mixture.expect(
            self.likelihood(), self.tissue_maps(self.points()), self.weights
        )
        weight_terms = _WEIGHT_PRIOR * np.sum(np.log(self.weights) - self.weights)
        shape_terms = self.affine.log_prior() - self.geodesic.energy
        divergence = self.posterior.divergence(self.prior)
        return self._bias_objective(expectation) - divergence + weight_terms + shape_terms

    def find_affine(self) -> None:
        """Find the affine map, whatever the scan's orientation, from its rough classes."""
        points = self.scan.samples.points
        likelihood = classes.in_lanes(self._suits_rough_class() + 0.01)[self.scan.rough]
        order = np.random.default_rng(0).permutation(len(points))
        few, many = np.sort(order[:_SEARCH_VOXELS]), np.sort(order[: 10 * _SEARCH_VOXELS])
        coarse = Matcher(self.tissue_maps.reader, likelihood[few], self.weights)
        fine = Matcher(self.tissue_maps.reader, likelihood[many], self.weights)
        start = affine.search(points[few], self.scan.centre, coarse)
        self.affine = affine.improve(start, points[many], fine, 15)[0]

    def improve(self, cycles: int, move: bool = True) -> None:
        """Update the mixture, weights and bias, and then the map if it may `move`, in turns.

        The map's affine part is updated only in the first cycle at level 1.
        """
        for cycle in range(cycles):
            self._fit_intensities(self.tissue_maps(self.points()), 2)
            if move:
                matcher = Matcher(self.tissue_maps.reader, self.likelihood().values, self.weights)
                if self.level == 1 and cycle == 0:
                    moved = self.space.moved(self.geodesic)
                    self.affine = affine.improve(self.affine, moved, matcher, 2)[0]
                self.geodesic = self.space.improve(self.geodesic, self.affine.matrix, matcher, 2)

    def advance(self) -> None:
        """Do one round's updates at this level."""
        if self.level == 0:
            self.find_affine()
        else:
            self.improve(LEVELS[self.level].cycles)

    def _bias_objective(self, expectation: Expectation) -> float:
        """Return the log evidence plus the bias field's log Jacobian and prior (equation 22)."""
        observed = np.isfinite(self.scan.values)
        log_jacobian = float(np.sum(self.bias(self.bias_coefficients) * observed, dtype=float))
        return expectation.log_evidence + log_jacobian + self.bias.log_prior(self.bias_coefficients)

    def _update_posterior(self, expectation: Expectation) -> None:
        observed = Voxels(self.scan.values, self.scan.codes).observed
        self.posterior = mixture.update(self.prior, self.posterior, observed, expectation.moments)

    def _fit_intensities(self, tissue_prior: Array, steps: int) -> None:
        """Update the Gaussians, their weights and the bias field, for a fixed prior (N, 16).

        Each step has two EM updates, and then a Gauss-Newton step of the bias with a line search.
        """
        expectation = mixture.expect(self.likelihood(), tissue_prior, self.weights)
        for _ in range(steps):
            voxels = Voxels(self.corrected(), self.scan.codes)
            for _ in range(2):
                self._update_posterior(expectation)
                counts = expectation.moments[..., 0, 0].sum(axis=0)
                self.weights = (counts + _WEIGHT_PRIOR) / (expectation.exposure + _WEIGHT_PRIOR)
                likelihood = Likelihood.of(voxels, self.posterior, self.code_likelihood)
                expectation = mixture.expect(likelihood, tissue_prior, self.weights)
            value = self._bias_objective(expectation)
            start = self.bias_coefficients
            step = self.bias.step(start, expectation.slope, expectation.curvature)
            for length in (1.5, 0.7, 0.2):
                self.bias_coefficients = start + length * step
                trial = mixture.expect(self.likelihood(), tissue_prior, self.weights)
                if self._bias_objective(trial) > value:
                    expectation = trial
                    break
            else:
                self.bias_coefficients = start


def resume(
    scan: SampledScan, template: Arrays, state: Arrays | None, settings: Settings, level: int
) -> Fit:
    """Return a scan's fit to a template at a level, continued from its `state` if it has one.

    The template moves after level 0, and a state from that level is moved with it.
    """
    tissue_maps = stored.probability_maps(template, LEVELS[level].blur)
    fit = Fit(scan, tissue_maps, stored.intensity_prior(template), settings, level, state)
    if state is not None and state["level"] == 0:
        fit.affine = fit.affine.then(template["to_new"])
    return fit


def register(scan: SampledScan, template: Arrays, settings: Settings) -> Fit:
    """Fit a scan that had no part in the template, through all levels."""
    template = dict(template, to_new=np.eye(4))  # a finished template does not move after level 0
    state: Arrays | None = None
    for level in range(len(LEVELS)):
        fit = resume(scan, template, state, settings, level)
        for _ in range(1 if level == 0 else 2):
            fit.advance()
        state = fit.packed()
    return fit


def warp_from_template(
    fit: Fit, scans: Image, template: Arrays, settings: Settings, steps: int
) -> Warp:
    """Return the warp from the template to a participant's `scans` (X, Y, Z, D).

    It is the inverse of the fit's map, refined on the scans' fine detail in `steps` updates.
    """
    warp = fit.warp().inverse(stored.theta(template).grid)
    means = stored.mean_intensities(template, fit.scan.channels)
    moved = detail.moved_scans(scans, fit.log_correction(), warp)
    return _unfolded(fit, detail.refined(warp, means, moved, settings.regularisation, steps))


def warp_from_scan(fit: Fit, warp: Warp, grid: Grid, centre: Array) -> Warp:
    """Turn a warp from the template of one scan into a warp from that scan's own `grid`.

    Such a template is the scan, shifted so that its brain's `centre` is at the origin.
    """
    centred = Grid(grid.shape, grid.affine - np.outer([*centre, 0], [0, 0, 0, 1]))
    resampled = _unfolded(fit, Warp.from_targets(centred, warp(centred.points())))
    return Warp(Image(resampled.displacement.data - centre.astype(np.float32), grid.affine))


def _unfolded(fit: Fit, warp: Warp) -> Warp:
    """Remove folds from a warp that leads from the template to the fit's scan."""
    return warp.unfolded(np.linalg.inv(fit.affine.matrix), 2 * shooting.MAX_VOLUME_RATIO)
