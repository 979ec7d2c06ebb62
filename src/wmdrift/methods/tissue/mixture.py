"""The E-step of the variational mixture (equations 1, 15, 17), with a Gaussian in each lane."""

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
    """Corrected intensities (D, N), NaN where missing, and each voxel's code (N,)."""

    values: Array
    codes: Array

    @cached_property
    def patterns(self) -> Array:
        """The channels that each voxel (N,) has, as bits."""
        bits = (np.isfinite(row).view(np.uint8) << d for d, row in enumerate(self.values))
        return np.asarray(sum(bits), np.uint8)

    @cached_property
    def centred(self) -> Array:
        """[1, x − 1], (D + 1, N): single precision needs the shift."""
        rows = np.ones((len(self.values) + 1, len(self.codes)), np.float32)
        rows[1:] = np.where(np.isfinite(self.values), self.values - 1, 0)
        return rows

    @property
    def seen(self) -> Array:
        """The channels (2ᴰ, D) of each pattern."""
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
    """`values` (N, 16) are each voxel's likelihoods, over a factor whose logs sum to `offset`."""

    voxels: Voxels
    forms: Array
    values: Array
    offset: float

    @classmethod
    def of(cls, voxels: Voxels, belief: Wishart, evidence: Array) -> "Likelihood":
        """`evidence` (codes, G) is the likelihood of each code."""
        forms = np.array([belief.log_density(seen) for seen in voxels.seen])
        forms[..., 0, 0] += JITTER**2 * np.trace(forms[..., 1:, 1:], axis1=-2, axis2=-1)
        forms = voxels.shift.T @ forms @ voxels.shift
        table = in_lanes(np.moveaxis(forms, 1, -1))
        table[:, 0, 0, len(belief.nu) :] = -1e30
        table = table.reshape(-1, lanes.WIDTH)
        values = np.empty((len(voxels.codes), lanes.WIDTH), np.float32)
        given = voxels.centred, voxels.patterns, voxels.codes, table, in_lanes(evidence)
        return cls(voxels, table, values, sum(in_ranges(_densities, len(values), *given, values)))


@dataclass(frozen=True, eq=False)
class Expectation:
    """Sums over voxels, and the derivatives (D, N) of the bound along each log bias."""

    log_evidence: float
    moments: Array  # Σ γ [1, x][1, x]ᵀ for each pattern, (2ᴰ, G, D + 1, D + 1)
    exposure: Array  # Σ π / wᵀπ, (G,)
    slope: Array
    curvature: Array


def expect(likelihood: Likelihood, prior: Array, weights: Array) -> Expectation:
    """Combine likelihoods with the warped template (N, 16) and the tissue weights (G,)."""
    voxels, count = likelihood.voxels, len(weights)
    size, slopes = len(voxels.centred), np.empty((2, *voxels.values.shape), np.float32)
    given = voxels.centred, voxels.patterns, likelihood.forms, likelihood.values, prior
    parts = in_ranges(_expect, len(prior), *given, in_lanes(weights[None]), slopes)
    total, sums = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    moments = np.moveaxis(sums[:-1, :count].reshape(-1, size, size, count), -1, 1)
    moments = voxels.shift @ moments @ voxels.shift.T
    moments[..., 1:, 1:] += JITTER**2 * moments[..., :1, :1] * np.eye(size - 1)
    return Expectation(total + likelihood.offset, moments, sums[-1, :count], *slopes)


def update(prior: Wishart, belief: Wishart, seen: Array, moments: Array) -> Wishart:
    """Return the next posterior. Where channels are missing, it and they are inferred in turns."""
    used = [pair for pair in zip(seen, moments, strict=True) if pair[0].any()]
    for _ in range(10 if moments[1:-1].any() else 1):
        belief = prior.given(np.sum([belief.completed(*pair) for pair in used], axis=0))
    return belief


def posterior(likelihood: Array, prior: Array, weights: Array) -> Array:
    """Return the responsibilities γ (N, 16)."""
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
    evidence: Array,
    out: Array,
) -> float:
    size, total = len(x), 0.0
    for n in range(start, stop):
        row, log = patterns[n] * size * size, lanes.spread(0)
        for a in range(size):
            for b in range(size):
                log += lanes.load(forms, row + a * size + b, 0) * (x[a, n] * x[b, n])
        top = lanes.largest(log)
        density = lanes.exp2((log - top) * np.log2(np.e))
        lanes.store(out, n, 0, density * lanes.load(evidence, codes[n], 0))
        total += top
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
    size, total, last = len(x), 0.0, len(forms)
    sums, batch = np.zeros((last + 1, lanes.WIDTH)), np.zeros((last + 1, lanes.WIDTH), np.float32)
    for n in range(start, stop):
        own = lanes.load(prior, n, 0)
        weighted = own * lanes.load(weights, 0, 0)
        joint = weighted * lanes.load(likelihood, n, 0)
        above, below = lanes.total(joint), lanes.total(weighted)
        total += np.log(above / below)
        gamma, first = joint / above, patterns[n] * size * size
        lanes.store(batch, last, 0, lanes.load(batch, last, 0) + own / below)
        for a in range(size):
            rise = lanes.spread(0)
            for b in range(size):
                row = first + a * size + b
                lanes.store(batch, row, 0, lanes.load(batch, row, 0) + gamma * (x[a, n] * x[b, n]))
                rise += lanes.load(forms, row, 0) * x[b, n]
            if a:
                has, value = (patterns[n] >> (a - 1)) & 1, x[a, n] + 1
                bend = lanes.total(gamma * lanes.load(forms, first + a * size + a, 0))
                slopes[0, a - 1, n] = has * (1 + 2 * value * lanes.total(gamma * rise))
                slopes[1, a - 1, n] = has * (1 - 2 * value * value * bend)
        if (n - start) % _BATCH == _BATCH - 1 or n == stop - 1:
            sums += batch
            batch[:] = 0
    return total, sums
