"""This is the E-step of the variational mixture (equations 1, 15, 17).

The G Gaussians are padded to 16, one for each lane of the compiled loops.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges
from wmdrift.fields import lanes
from wmdrift.methods.tissue.classes import in_lanes
from wmdrift.methods.tissue.wishart import Wishart

JITTER = 0.01  # noise that every intensity is taken to have, so that no Gaussian can collapse
_BATCH = 256  # voxels that are summed in single precision


@dataclass(frozen=True, eq=False)
class Voxels:
    """Voxels have corrected intensities (D, N), which are NaN where missing, and codes (N,)."""

    values: Array
    codes: Array

    @cached_property
    def patterns(self) -> Array:
        """Each voxel's pattern (N,) has bit d set if the voxel has channel d."""
        bits = (np.isfinite(row).view(np.uint8) << d for d, row in enumerate(self.values))
        return np.asarray(sum(bits), np.uint8)

    @cached_property
    def centred(self) -> Array:
        """The rows [1, x − 1], (D + 1, N), which are shifted for the sake of single precision."""
        rows = np.ones((len(self.values) + 1, len(self.codes)), np.float32)
        rows[1:] = np.where(np.isfinite(self.values), self.values - 1, 0)
        return rows

    @property
    def observed(self) -> Array:
        """The mask (2ᴰ, D) of the channels that each pattern has."""
        size = len(self.values)
        return (np.arange(2**size)[:, None] >> np.arange(size)) % 2 == 1

    @property
    def shift(self) -> Array:
        """The matrix that takes `centred` to [1, x]."""
        matrix = np.eye(len(self.values) + 1)
        matrix[:, 0] = 1
        return matrix


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`values` (N, 16) are each voxel's likelihoods, over a factor whose logs sum to `offset`.

    `forms` has the log densities as quadratic forms of `voxels.centred`: a row for each pattern and
    pair of terms, and a column for each Gaussian.
    """

    voxels: Voxels
    forms: Array
    values: Array
    offset: float

    @classmethod
    def of(cls, voxels: Voxels, posterior: Wishart, code_likelihood: Array) -> "Likelihood":
        """Return the likelihoods under a posterior; `code_likelihood` (codes, G) is each code's."""
        forms = np.array([posterior.log_density(observed) for observed in voxels.observed])
        forms[..., 0, 0] += JITTER**2 * np.trace(forms[..., 1:, 1:], axis1=-2, axis2=-1)
        forms = voxels.shift.T @ forms @ voxels.shift
        table = in_lanes(np.moveaxis(forms, 1, -1))
        table[:, 0, 0, len(posterior.nu) :] = -1e30  # unused lanes have no density
        table = table.reshape(-1, lanes.WIDTH)
        values = np.empty((len(voxels.codes), lanes.WIDTH), np.float32)
        arguments = voxels.centred, voxels.patterns, voxels.codes, table, in_lanes(code_likelihood)
        offset = sum(in_ranges(_densities, len(values), *arguments, values))
        return cls(voxels, table, values, offset)


@dataclass(frozen=True, eq=False)
class Expectation:
    """An E-step gives sums over voxels, and the bound's derivatives (D, N) by each log bias."""

    log_evidence: float
    moments: Array  # Σ γ [1, x][1, x]ᵀ for each pattern, (2ᴰ, G, D + 1, D + 1)
    exposure: Array  # Σ π / wᵀπ, (G,)
    slope: Array
    curvature: Array


def expect(likelihood: Likelihood, prior: Array, weights: Array) -> Expectation:
    """Return the E-step of likelihoods, the warped template (N, 16) and tissue weights (G,)."""
    voxels = likelihood.voxels
    count = len(weights)
    size = len(voxels.centred)
    slopes = np.empty((2, *voxels.values.shape), np.float32)
    arguments = voxels.centred, voxels.patterns, likelihood.forms, likelihood.values, prior
    parts = in_ranges(_expect, len(prior), *arguments, in_lanes(weights[None]), slopes)
    total, sums = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    moments = np.moveaxis(sums[:-1, :count].reshape(-1, size, size, count), -1, 1)
    moments = voxels.shift @ moments @ voxels.shift.T
    moments[..., 1:, 1:] += JITTER**2 * moments[..., :1, :1] * np.eye(size - 1)
    return Expectation(total + likelihood.offset, moments, sums[-1, :count], *slopes)


def update(prior: Wishart, posterior: Wishart, observed: Array, moments: Array) -> Wishart:
    """Return the Gaussians' next posterior, from each pattern's channels and moments.

    If voxels lack some of their channels, the posterior and those channels are inferred in turns.
    """
    patterns = [(mask, sums) for mask, sums in zip(observed, moments, strict=True) if mask.any()]
    has_partial_voxels = moments[1:-1].any()
    for _ in range(10 if has_partial_voxels else 1):
        completed = [posterior.completed(mask, sums) for mask, sums in patterns]
        posterior = prior.updated(np.sum(completed, axis=0))
    return posterior


def responsibilities(likelihood: Array, prior: Array, weights: Array) -> Array:
    """Return γ (N, 16): likelihood times prior times tissue weight, scaled to sum to 1."""
    joint = likelihood * prior
    joint *= in_lanes(weights)
    joint /= (joint @ np.ones(lanes.WIDTH, np.float32))[:, None]
    return joint


@compiled
def _densities(
    start: int,
    stop: int,
    x: Array,
    patterns: Array,
    codes: Array,
    forms: Array,
    code_likelihood: Array,
    out: Array,
) -> float:
    """Fill `out` (N, 16) with each voxel's densities over their largest, times its code's.

    Return the sum of the logs of those largest densities.
    """
    size = len(x)
    total = 0.0
    for n in range(start, stop):
        row = patterns[n] * size * size
        log = lanes.broadcast(0)
        for a in range(size):
            for b in range(size):
                log += lanes.load(forms, row + a * size + b, 0) * (x[a, n] * x[b, n])
        largest = lanes.largest(log)
        density = lanes.exp2((log - largest) * np.log2(np.e))
        lanes.store(out, n, 0, density * lanes.load(code_likelihood, codes[n], 0))
        total += largest
    return total


@compiled
def _expect(
    start: int,
    stop: int,
    x: Array,
    patterns: Array,
    forms: Array,
    likelihood: Array,
    prior: Array,
    weights: Array,
    slopes: Array,
) -> tuple[float, Array]:
    """Return the log evidence of a range of voxels, and their sums for `Expectation`.

    The sums have the moments in the rows of `forms`, and the exposure in one more row. `slopes`
    (2, D, N) is filled with the bound's slope and curvature along each log bias.
    """
    size = len(x)
    exposure_row = len(forms)
    total = 0.0
    sums = np.zeros((exposure_row + 1, lanes.WIDTH))
    batch = np.zeros((exposure_row + 1, lanes.WIDTH), np.float32)
    for n in range(start, stop):
        voxel_prior = lanes.load(prior, n, 0)
        weighted = voxel_prior * lanes.load(weights, 0, 0)
        joint = weighted * lanes.load(likelihood, n, 0)
        joint_sum, prior_sum = lanes.total(joint), lanes.total(weighted)
        total += np.log(joint_sum / prior_sum)
        gamma = joint / joint_sum
        first_row = patterns[n] * size * size
        lanes.store(
            batch, exposure_row, 0, lanes.load(batch, exposure_row, 0) + voxel_prior / prior_sum
        )
        for a in range(size):
            linear = lanes.broadcast(0)
            for b in range(size):
                row = first_row + a * size + b
                lanes.store(batch, row, 0, lanes.load(batch, row, 0) + gamma * (x[a, n] * x[b, n]))
                linear += lanes.load(forms, row, 0) * x[b, n]
            if a:
                is_observed = (patterns[n] >> (a - 1)) & 1
                value = x[a, n] + 1
                quadratic = lanes.total(gamma * lanes.load(forms, first_row + a * size + a, 0))
                slopes[0, a - 1, n] = is_observed * (1 + 2 * value * lanes.total(gamma * linear))
                slopes[1, a - 1, n] = is_observed * (1 - 2 * value * value * quadratic)
        if (n - start) % _BATCH == _BATCH - 1 or n == stop - 1:
            sums += batch
            batch[:] = 0
    return total, sums
