"""Compute normalised mutual information, and rigidly align one head's scans by maximising it."""

from collections.abc import Callable, Sequence

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.parallel import serial_blas
from wmdrift.fields import matching
from wmdrift.fields.channels import Channels
from wmdrift.fields.matching import Cost, Samples

_LEVELS = ((8.0, 3.0), (4.0, 1.5), (3.0, 0.0))  # mm between samples, and of blur
_BINS = 32


def normalised_mutual_information(joint: Array) -> tuple[float, Array]:
    """Return a joint density's normalised mutual information (H₁ + H₂) / H₁₂, and its gradient.

    H₁ and H₂ are the marginal entropies, and H₁₂ is the joint entropy. Rows belong to the fixed
    image. The gradient with respect to `joint` holds for changes that keep the sum of each row.
    """
    densities = (joint, joint.sum(axis=0), joint.sum(axis=1))
    logs = [np.log(p + 1e-20) for p in densities]
    entropies = [-float(np.vdot(p, log)) for p, log in zip(densities, logs, strict=True)]
    h_joint, h_moving, h_fixed = entropies
    h_joint = max(h_joint, 1e-30)
    value = (h_moving + h_fixed) / h_joint
    return float(value), (value * logs[0] - logs[1]) / h_joint


def align(fixed: Sequence[Image], fixed_brain: Image, moving: Image, moving_brain: Image) -> Array:
    """Return the rigid 4x4 map from points of the `fixed` images to points of `moving`.

    It maximises the sum of the normalised mutual information of each fixed image with the moving
    one, within the mask `fixed_brain`.
    """

    def scaled(image: Image, mask: Image, blur: float) -> Channels:
        """Return an image scaled from 0 to 1, by its 99.5th percentile in a mask, and blurred."""
        brightest = np.quantile(image.nearest(mask.nonzero_points()), 0.995)
        values = (np.nan_to_num(image.data) / max(brightest, 1e-30)).clip(0, 1)
        return Channels.of(Image(values[..., None, None], image.affine), blur)

    levels = []
    with serial_blas():
        for spacing, blur in _LEVELS:
            samples = Samples.within(fixed_brain, spacing, 0)
            fixed_values = [
                scaled(image, fixed_brain, blur)(samples.points)[:, 0, 0] for image in fixed
            ]
            levels.append(
                (samples, _information_cost(fixed_values, scaled(moving, moving_brain, blur)))
            )
        guesses = matching.rigid_guesses(fixed_brain, moving_brain)
        return matching.best_affine(levels, guesses, moving.grid, rigid=True)


def _information_cost(fixed: Sequence[Array], moving: Channels) -> Callable[[Array], Cost]:
    """Return a function that makes a cost from the samples' weights (N,).

    The cost is minus the normalised mutual information with `moving`, summed over the fixed images.
    `fixed` holds each one's values (N,) at the samples, from 0 to 1.
    """
    row_starts = [np.round(values.clip(0, 1) * (_BINS - 1)).astype(int) * _BINS for values in fixed]

    def cost_with_weights(weights: Array) -> Cost:
        fractions = weights / (weights.sum() + 1e-30)

        def cost(local: Array) -> tuple[float, Array]:
            values, slopes = moving.with_slopes(local[:, 3].T)
            position = values[:, 0].clip(0, 1) * (_BINS - 3) + 1
            nearest = np.round(position).astype(int)
            t = position - nearest  # the Parzen window is a quadratic B-spline
            window = np.array([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2]) * fractions
            window_slopes = np.array([t - 0.5, -2 * t, t + 0.5]) * fractions * (_BINS - 3)
            total = 0.0
            gradient = np.zeros_like(local)
            for row_start in row_starts:
                bins = row_start + nearest + np.arange(-1, 2)[:, None]
                joint = np.bincount(bins.ravel(), window.ravel(), _BINS**2).reshape(_BINS, -1)
                value, by_bin = normalised_mutual_information(joint)
                total -= value
                by_intensity = np.sum(by_bin.ravel()[bins] * window_slopes, axis=0)
                gradient[:, 3] -= by_intensity * slopes[..., 0].T
            return total, gradient

        return cost

    return cost_with_weights
