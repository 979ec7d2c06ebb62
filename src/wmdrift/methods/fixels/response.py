"""The response that a cohort shares: the signal of one tract, and the unit that it is in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.series import B0, Series, distinct, shells
from wmdrift.fields import morphology
from wmdrift.methods.fixels import FEWEST_DIRECTIONS, deconvolution
from wmdrift.methods.fixels.intensity import fit_field

_VOXELS = 50, 300  # the fewest and the most that show the response; between, 1% of the brain


@dataclass(frozen=True, eq=False)
class Signal:
    """The normalised signals `values` (N, V) of a series' weighted volumes, in its mask.

    `forward` (V, 45) predicts them from a distribution of fibres. `shell` (V,) numbers their
    shells.
    """

    values: Array
    forward: Array
    shell: Array


@dataclass(frozen=True, eq=False)
class Response:
    """The signal of a voxel that is full of one tract, on shells with the b-values `values` (S,).

    At an angle θ to the fibres it is Σ a_l P_l(cos θ), and `legendre` (S, 5) has a_l for l = 0, 2,
    … 8. `weights` (S, 2) has what b=0 and each shell count in `intensity.fit_field`, which brings
    such a voxel's b=0 signal to 1.
    """

    values: Array
    legendre: Array
    weights: Array

    @classmethod
    def of(cls, series: Series, fa: Array, axis: Array) -> "Response":
        """Fit the voxels of highest `fa` (N,) in a series' mask, given their `axis` (N, 3).

        Voxels that are dark, or at the rim, may owe their FA to noise, and are passed over.
        """
        groups, inner = shells(series.values), _inner(series)
        field, weights = fit_field(_means(series, groups), _points(series), inner)
        signal = series.signal[series.mask] / field[:, None].astype(np.float32)
        strength = signal[:, groups[-1]].mean(axis=1)
        sound = inner & (strength >= np.median(strength[inner])) & np.isfinite(axis[:, 0])
        count = min(int(np.clip(len(fa) // 100, *_VOXELS)), sound.sum())
        chosen = np.argsort(np.where(sound, -fa, np.inf), kind="stable")[:count]
        unit, fits = signal[chosen][:, series.values <= B0].mean(), []
        for volumes in groups:
            cosines = (axis[chosen] @ series.directions[volumes].T).ravel()
            polynomials = legvander(cosines, deconvolution.ORDER)[:, ::2]
            fits.append(np.linalg.lstsq(polynomials, signal[chosen][:, volumes].ravel() / unit)[0])
        values = np.array([series.values[volumes].mean() for volumes in groups])
        return cls(
            values,
            np.array(fits),
            unit * np.column_stack(np.broadcast_arrays(weights[0], weights[1:])),
        )

    @classmethod
    def mean(cls, responses: Sequence["Response"]) -> "Response":
        """Average each shell over the responses that have it."""
        values, *others = (
            np.concatenate(own) for own in zip(*(vars(r).values() for r in responses), strict=True)
        )
        return cls(
            *(
                np.array([a[rows].mean(axis=0) for rows in shells(values)])
                for a in (values, *others)
            )
        )

    def normalise(self, series: Series) -> Signal:
        """Correct a series' bias field and gain. A shell that the response lacks is left out."""
        groups, rows = [], []
        for volumes in shells(series.values):
            value = series.values[volumes].mean()
            if (gaps := np.abs(self.values - value)).min() <= 0.1 * value + 50:
                groups.append(volumes)
                rows.append(gaps.argmin())
        self._check_shells(series, groups)
        weights = np.r_[self.weights[rows, 0].mean(), self.weights[rows, 1]]
        weights /= weights @ np.r_[1, self.legendre[rows, 0]]  # the unit, whatever the shells
        field = fit_field(_means(series, groups), _points(series), _inner(series), weights)[0]
        volumes, shell = np.concatenate(groups), np.repeat(rows, list(map(len, groups)))
        forward = deconvolution.forward_matrix(self.legendre[shell], series.directions[volumes])
        return Signal(
            series.signal[series.mask][:, volumes] / field[:, None].astype(np.float32),
            forward,
            shell,
        )

    def _check_shells(self, series: Series, shared: list[Array]) -> None:
        """Refuse a series whose `shared` shells have too few directions, and warn if any differ."""
        own = [series.values[volumes].mean() for volumes in shells(series.values)]
        theirs, ours = (", ".join(f"{b:.0f}" for b in values) for values in (own, self.values))
        differ = f"has shells at b = {theirs}, and the response of 'fixels' has them at {ours}."
        count = distinct(series.directions[np.concatenate(shared)]) if shared else 0
        if count < FEWEST_DIRECTIONS:
            raise InputError(
                f"{differ} Those in common have {count} directions, and {FEWEST_DIRECTIONS} are "
                "needed. Exclude the participant."
            )
        if not len(own) == len(shared) == len(self.values):
            warn(
                f"A series {differ} Only those in common are used, which can move its densities "
                "by a fifth. Put the protocol in the 'formula', or exclude such scans."
            )


def _means(series: Series, groups: list[Array]) -> Array:
    """Return the mean (N, 1 + S) of the b=0 volumes, and of each of some groups of volumes."""
    signal, every = series.signal[series.mask], [series.values <= B0, *groups]
    return np.column_stack([signal[:, volumes].mean(axis=1, dtype=float) for volumes in every])


def _points(series: Series) -> Array:
    return series.grid.to_world(np.argwhere(series.mask))


def _inner(series: Series) -> Array:
    """Mark the mask's voxels (N,) that are not on its rim, unless it is too thin to have many."""
    inner = morphology.inner(series.mask, True)[series.mask]
    return inner if inner.mean() > 0.1 else np.ones(len(inner), bool)
