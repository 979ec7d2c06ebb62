"""Decide whether the length of a gradient vector scales its b-value.

Some scanners write several shells as one b-value and vectors of several lengths. Some converters
then write the true b-values beside the same vectors, and others never normalise them.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.series import B0
from wmdrift.fields.tensors import TISSUE_MD

_DECAY_EXPONENT = 0.85  # in the brain, the fall in log signal grows about as this power of b
_MD_TOLERANCE = 0.3  # in log diffusivity; living brains are within this of tissue's MD
_MISFIT_MARGIN = 0.002  # by which the signal must overrule what the table's pattern suggests
_NEGLIGIBLE_RANGE = 0.05  # values that span less than this share are taken to be equal


def lengths_scale_b(levels: Array, scaled_b: Array, squared_lengths: Array) -> bool:
    """Return whether the true b-values are `scaled_b` (V,), rather than the listed ones.

    `scaled_b` is the listed b-values times the vectors' `squared_lengths` (V,), in s/mm². `levels`
    (V,) is each volume's typical log signal. If the listed b-values are proportional to the squared
    lengths, the table itself suggests that they were scaled once already.
    """
    listed_b = scaled_b / squared_lengths
    is_weighted = np.minimum(scaled_b, listed_b) > B0
    if not is_weighted.any():
        return True
    ratio = squared_lengths[is_weighted] / listed_b[is_weighted]
    length_range = np.ptp(squared_lengths[is_weighted])
    is_proportional = np.ptp(ratio) < _NEGLIGIBLE_RANGE * ratio.mean()
    is_scaled_already = length_range > _NEGLIGIBLE_RANGE and is_proportional
    is_b0 = np.maximum(scaled_b, listed_b) <= B0
    if not is_b0.any():
        return not is_scaled_already
    decay = np.maximum(np.median(levels[is_b0]) - levels[is_weighted], 0.01)
    scaled_errors = _log_decay_ratio(decay, scaled_b[is_weighted])
    listed_errors = _log_decay_ratio(decay, listed_b[is_weighted])
    if length_range < _NEGLIGIBLE_RANGE:  # with one length, only tissue's usual MD can decide
        return bool(abs(listed_errors.mean()) > max(_MD_TOLERANCE, abs(scaled_errors.mean())))
    extra_misfit = scaled_errors.var() - listed_errors.var()
    return bool(extra_misfit < (-_MISFIT_MARGIN if is_scaled_already else _MISFIT_MARGIN))


def _log_decay_ratio(decay: Array, b_values: Array) -> Array:
    """Return the log (V,) of each volume's decay over the decay that tissue has at its b-value.

    `decay` (V,) is log(S₀ / S). That of tissue is taken as 1000 MD (b / 1000)^0.85.
    """
    return np.log(decay / (1000 * TISSUE_MD)) - _DECAY_EXPONENT * np.log(b_values / 1000)
