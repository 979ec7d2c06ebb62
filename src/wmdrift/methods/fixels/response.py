"""The cohort's response, which is the signal of a single tract, and normalising a series by it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.series import B0, Series, count_distinct_axes, shells
from wmdrift.fields import morphology
from wmdrift.methods.fixels import FEWEST_DIRECTIONS, deconvolution
from wmdrift.methods.fixels.intensity import fit_field

# The response is fitted to 1% of the brain's voxels, within these limits.
_FEWEST_VOXELS, _MOST_VOXELS = 50, 300


@dataclass(frozen=True, eq=False)
class Signal:
    """The normalised signals `values` (N, V) of a series' weighted volumes, in its mask.

    `forward` (V, 45) predicts them from a distribution of fibres. `shell` (V,) is each volume's
    shell, as a row of the response.
    """

    values: Array
    forward: Array
    shell: Array


@dataclass(frozen=True, eq=False)
class Response:
    """The signal of a voxel that is full of one tract, on shells with the b-values `values` (S,).

    At an angle θ to the fibres it is Σ a_l P_l(cos θ), and `legendre` (S, 5) has a_l for l = 0, 2,
    … 8. `weights` (S, 2) has the weight of b=0, and that of each shell, in `intensity.fit_field`.
    They are scaled to bring such a voxel's b=0 signal to 1.
    """

    values: Array
    legendre: Array
    weights: Array

    @classmethod
    def of(cls, series: Series, fa: Array, axis: Array) -> "Response":
        """Return the response of one series, fitted to the voxels of highest FA in its mask.

        `fa` (N,) and `axis` (N, 3) are those of the mask's voxels. Voxels that are dark, or at the
        rim, may owe their FA to noise, and are passed over.
        """
        shell_volumes = shells(series.b_values)
        inner = _inner(series)
        field, weights = fit_field(
            _shell_means(series, shell_volumes), _mask_positions(series), inner
        )
        signal = series.signal[series.mask] / field[:, None].astype(np.float32)
        top_shell_mean = signal[:, shell_volumes[-1]].mean(axis=1)
        is_bright = top_shell_mean >= np.median(top_shell_mean[inner])
        reliable = inner & is_bright & np.isfinite(axis[:, 0])
        count = min(int(np.clip(len(fa) // 100, _FEWEST_VOXELS, _MOST_VOXELS)), reliable.sum())
        chosen = np.argsort(np.where(reliable, -fa, np.inf), kind="stable")[:count]
        b0 = signal[chosen][:, series.b_values <= B0].mean()
        legendre = []
        for volumes in shell_volumes:
            cosines = (axis[chosen] @ series.directions[volumes].T).ravel()
            polynomials = legvander(cosines, deconvolution.ORDER)[:, ::2]
            legendre.append(
                np.linalg.lstsq(polynomials, signal[chosen][:, volumes].ravel() / b0)[0]
            )
        values = np.array([series.b_values[volumes].mean() for volumes in shell_volumes])
        weights_by_shell = np.column_stack(np.broadcast_arrays(weights[0], weights[1:]))
        return cls(values, np.array(legendre), b0 * weights_by_shell)

    @classmethod
    def mean(cls, responses: Sequence["Response"]) -> "Response":
        """Return the mean response, with each shell averaged over the responses that have it."""
        values = np.concatenate([response.values for response in responses])
        legendre = np.concatenate([response.legendre for response in responses])
        weights = np.concatenate([response.weights for response in responses])

        def mean_by_shell(array: Array) -> Array:
            return np.array([array[rows].mean(axis=0) for rows in shells(values)])

        return cls(mean_by_shell(values), mean_by_shell(legendre), mean_by_shell(weights))

    def normalise(self, series: Series) -> Signal:
        """Return a series' weighted signal, corrected for its bias field and gain.

        A shell is matched to the response's nearest one, if their b-values differ by at most a
        tenth plus 50 s/mm². Any other shell is left out.
        """
        shell_volumes, rows = [], []
        for volumes in shells(series.b_values):
            b_value = series.b_values[volumes].mean()
            gaps = np.abs(self.values - b_value)
            if gaps.min() <= 0.1 * b_value + 50:
                shell_volumes.append(volumes)
                rows.append(gaps.argmin())
        self._check_shells(series, shell_volumes)
        weights = np.r_[self.weights[rows, 0].mean(), self.weights[rows, 1]]
        # The response's own weighted sum must be 1, whichever shells are used.
        weights /= weights @ np.r_[1, self.legendre[rows, 0]]
        field = fit_field(
            _shell_means(series, shell_volumes), _mask_positions(series), _inner(series), weights
        )[0]
        volumes = np.concatenate(shell_volumes)
        shell = np.repeat(rows, list(map(len, shell_volumes)))
        forward = deconvolution.forward_matrix(self.legendre[shell], series.directions[volumes])
        corrected = series.signal[series.mask][:, volumes] / field[:, None].astype(np.float32)
        return Signal(corrected, forward, shell)

    def _check_shells(self, series: Series, shared: list[Array]) -> None:
        """Refuse a series whose `shared` shells have too few directions, and warn if any differ."""
        b_values = [series.b_values[volumes].mean() for volumes in shells(series.b_values)]
        difference = (
            f"has shells at b = {_listed(b_values)}, and the response of 'fixels' has them at "
            f"{_listed(self.values)}."
        )
        count = count_distinct_axes(series.directions[np.concatenate(shared)]) if shared else 0
        if count < FEWEST_DIRECTIONS:
            raise InputError(
                f"{difference} Those in common have {count} directions, and {FEWEST_DIRECTIONS} "
                "are needed. Exclude the participant."
            )
        if not len(b_values) == len(shared) == len(self.values):
            warn(
                f"A series {difference} Only those in common are used, which can move its "
                "densities by a fifth. Put the protocol in the 'formula', or exclude such scans."
            )


def _listed(b_values: Iterable[float]) -> str:
    return ", ".join(f"{b:.0f}" for b in b_values)


def _shell_means(series: Series, shell_volumes: list[Array]) -> Array:
    """Return each mask voxel's mean signal (N, 1 + S) at b=0 and in each of some shells."""
    signal = series.signal[series.mask]
    groups = [series.b_values <= B0, *shell_volumes]
    return np.column_stack([signal[:, volumes].mean(axis=1, dtype=float) for volumes in groups])


def _mask_positions(series: Series) -> Array:
    """Return the positions (N, 3) in mm of the voxels in a series' mask."""
    return series.grid.to_world(np.argwhere(series.mask))


def _inner(series: Series) -> Array:
    """Mark the mask's voxels (N,) that are not on its rim, unless it is too thin to have many."""
    inner = morphology.eroded(series.mask, True)[series.mask]
    return inner if inner.mean() > 0.1 else np.ones(len(inner), bool)
