"""Gaussian-Wishart distributions are the priors and posteriors of the mixture's Gaussians.

There are G Gaussians over D channels, some of which may be missing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import optimize, special

from wmdrift.core.arrays import Array, Arrays

_MAX_STRENGTH = 1000.0  # a prior counts for at most this many voxels, however alike the cohort is


@dataclass(frozen=True, eq=False)
class Wishart:
    """Each Gaussian has a mean μ ~ N(`mean`, (`beta` Λ)⁻¹) and precision Λ ~ W(`scatter`⁻¹, `nu`).

    `mean` is (G, D), `beta` (G,), `scatter` (G, D, D) and `nu` (G,).
    """

    mean: Array
    beta: Array
    scatter: Array
    nu: Array

    @classmethod
    def vague(cls, count: int, channels: int) -> "Wishart":
        """Return a weak prior for `count` Gaussians, of intensities that are scaled to about 1."""
        nu = np.full(count, channels + 1.0)
        scatter = 0.05 * nu[:, None, None] * np.eye(channels)
        return cls(np.ones((count, channels)), np.full(count, 0.1), scatter, nu)

    def packed(self, name: str) -> Arrays:
        """Return the fields as arrays, under keys such as `<name>_mean`."""
        return {f"{name}_{field.name}": getattr(self, field.name) for field in fields(self)}

    @classmethod
    def unpacked(cls, name: str, arrays: Mapping[str, Array]) -> "Wishart":
        """Return the distribution that `packed` stored under `name`."""
        return cls(*(arrays[f"{name}_{field.name}"] for field in fields(cls)))

    @property
    def covariance(self) -> Array:
        """The inverse of the expected precision."""
        return self.scatter / self.nu[:, None, None]

    def log_precision(self) -> Array:
        """Return E log |Λ|, (G,)."""
        size = self.mean.shape[1]
        return _digammas(self.nu, size) + size * np.log(2) - _logdet(self.scatter)

    def marginal(self, observed: Array) -> "Wishart":
        """Return the distribution over the channels of the mask `observed` (D,) alone."""
        scatter = self.scatter[:, observed][:, :, observed]
        return Wishart(self.mean[:, observed], self.beta, scatter, self.nu - np.sum(~observed))

    def divergence(self, prior: "Wishart") -> float:
        """Return the Kullback-Leibler divergence from a prior, summed over the Gaussians."""
        size = self.mean.shape[1]
        precision = np.linalg.inv(self.covariance)
        gap = self.mean - prior.mean
        ratio = prior.beta / self.beta
        normal = size * (ratio - np.log(ratio) - 1) + prior.beta * _quadratic_form(gap, precision)
        wishart = (
            prior.nu * (_logdet(self.scatter) - _logdet(prior.scatter))
            + np.sum(prior.scatter * precision, axis=(1, 2))
            - self.nu * size
            + (self.nu - prior.nu) * _digammas(self.nu, size)
        )
        gammas = special.multigammaln(prior.nu / 2, size) - special.multigammaln(self.nu / 2, size)
        return float(np.sum((normal + wishart) / 2 + gammas))

    def log_density(self, observed: Array) -> Array:
        """Return Q (G, D + 1, D + 1), so that [1, x]ᵀ Q [1, x] bounds the log density of x.

        Only the `observed` channels of x count. The hidden channels' posterior, given the Gaussian,
        is at its optimum (Appendix C).
        """
        count, size = self.mean.shape
        form = np.zeros((count, size + 1, size + 1))
        if observed.any():
            block = self.covariance[:, observed][:, :, observed]
            identity = np.tile(np.eye(size), (count, 1, 1))
            centre = np.concatenate([-self.mean[..., None], identity], 2)  # takes [1, x] to x − μ
            form -= centre[:, observed].mT @ np.linalg.solve(block, centre[:, observed]) / 2
            uncertainty = self.log_precision() + _logdet(self.covariance) - size / self.beta
            form[:, 0, 0] += (uncertainty - _logdet(2 * np.pi * block)) / 2
        return form

    def completed(self, observed: Array, moments: Array) -> Array:
        """Return moments Σ γ [1, x][1, x]ᵀ, (G, D + 1, D + 1), with the hidden channels filled in.

        Each Gaussian's hidden channels are regressed on its `observed` ones (Appendix C).
        """
        count, size = self.mean.shape
        slope = np.zeros((count, size, size))
        block = self.covariance[:, observed]
        slope[:, :, observed] = np.linalg.solve(block[:, :, observed], block).mT
        fill = np.zeros_like(moments)
        fill[:, 0, 0] = 1
        fill[:, 1:, 1:] = slope
        fill[:, 1:, 0] = self.mean - np.matvec(slope, self.mean)
        complete = fill @ moments @ fill.mT
        complete[:, 1:, 1:] += moments[:, :1, :1] * (self.covariance - slope @ self.covariance)
        return complete

    def updated(self, moments: Array) -> "Wishart":
        """Return the posterior of this prior, given complete moments."""
        count = moments[:, 0, 0]
        beta = self.beta + count
        mean = (self.beta[:, None] * self.mean + moments[:, 1:, 0]) / beta[:, None]
        change = _outer(self.mean, self.beta) + moments[:, 1:, 1:] - _outer(mean, beta)
        return Wishart(mean, beta, self.scatter + change, self.nu + count)


def learn(prior: Wishart, cohort: Sequence[tuple[Array, Wishart]], sweeps: int = 20) -> Wishart:
    """Return a prior that is closer to a cohort's posteriors, each with its mask of channels.

    This is empirical Bayes by EM: a channel that someone lacks follows the current prior.
    """
    size = prior.mean.shape[1]
    for _ in range(sweeps):
        expected = [_expected(prior, observed, posterior) for observed, posterior in cohort]
        parts = zip(*expected, strict=True)
        precision, weighted_gap, square, log_precision = (np.mean(part, axis=0) for part in parts)
        shift = np.linalg.solve(precision, weighted_gap[..., None])[..., 0]
        beta = np.minimum(size / (square - np.vecdot(shift, weighted_gap)), _MAX_STRENGTH)
        gaps = log_precision - _logdet(precision)
        nu = np.array([_degrees_of_freedom(gap, size) for gap in gaps])
        prior = Wishart(prior.mean + shift, beta, nu[:, None, None] * np.linalg.inv(precision), nu)
    return prior


def _expected(
    prior: Wishart, observed: Array, posterior: Wishart
) -> tuple[Array, Array, Array, Array]:
    """Return one scan's expected Λ, Λδ, δᵀΛδ and log |Λ|, where δ is μ less the prior's mean."""
    marginal = prior.marginal(observed)
    hidden_count = np.sum(~observed)
    posterior_precision = np.linalg.inv(posterior.covariance)
    gap = posterior.mean - marginal.mean
    precision = np.linalg.inv(prior.covariance)
    block = np.ix_(np.arange(len(gap)), observed, observed)
    precision[block] += posterior_precision - np.linalg.inv(marginal.covariance)
    weighted_gap = np.zeros_like(prior.mean)
    weighted_gap[:, observed] = np.matvec(posterior_precision, gap)
    square = (
        _quadratic_form(gap, posterior_precision)
        + observed.sum() / posterior.beta
        + hidden_count / prior.beta
    )
    log_precision = prior.log_precision() + posterior.log_precision() - marginal.log_precision()
    return precision, weighted_gap, square, log_precision


def _degrees_of_freedom(gap: float, size: int) -> float:
    """Return the ν at which E log |Λ| − log |E Λ| is `gap`, within its bounds."""

    def excess(nu: float) -> float:
        return float(_digammas(np.array(nu), size) + size * np.log(2 / nu) - gap)

    if excess(size + 1.0) >= 0:
        return size + 1.0
    if excess(_MAX_STRENGTH) <= 0:
        return _MAX_STRENGTH
    return optimize.brentq(excess, size + 1.0, _MAX_STRENGTH)


def _digammas(nu: Array, size: int) -> Array:
    """Return Σ ψ((ν − d) / 2) over d from 0 to `size` − 1, where ψ is the digamma function."""
    return special.digamma((nu[..., None] - np.arange(size)) / 2).sum(axis=-1)


def _logdet(matrices: Array) -> Array:
    return np.linalg.slogdet(matrices)[1]


def _quadratic_form(vectors: Array, matrices: Array) -> Array:
    """Return vᵀ M v for each Gaussian."""
    return np.vecdot(vectors, np.matvec(matrices, vectors))


def _outer(vectors: Array, weights: Array) -> Array:
    """Return weight × v vᵀ for each Gaussian."""
    return weights[:, None, None] * vectors[:, :, None] * vectors[:, None]
