"""Whether the length of a gradient vector scales its b-value.

Some scanners write several shells as one b-value and vectors of several lengths. Some converters
then write the true b-values beside the same vectors, and others never normalise them.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.series import B0
from wmdrift.fields.tensors import TISSUE_MD

_POWER = 0.85  # in the brain, the fall in log signal grows about as this power of b
_USUAL = 0.3  # in log diffusivity; living brains are so near to that of tissue
_MARGIN = 0.002  # of misfit, by which the signal must overrule the table's own pattern


def lengths_count(level: Array, values: Array, scale: Array) -> bool:
    """Say whether b-values (V,), which include the squared lengths `scale` (V,), are the true ones.

    `level` (V,) is each volume's usual log signal. The other reading is `values / scale`. If those
    differ as the squared lengths do, the table itself suggests that they were scaled once already.
    """
    listed = values / scale
    weighted = np.minimum(values, listed) > B0
    if not weighted.any():
        return True
    ratio = scale[weighted] / listed[weighted]
    scaled_already = np.ptp(scale[weighted]) > 0.05 and np.ptp(ratio) < 0.05 * ratio.mean()
    is_b0 = np.maximum(values, listed) <= B0
    if not is_b0.any():
        return not scaled_already
    fall = np.maximum(np.median(level[is_b0]) - level[weighted], 0.01)
    if_scaled, if_listed = (_departures(fall, b[weighted]) for b in (values, listed))
    if np.ptp(scale[weighted]) < 0.05:  # only a usual diffusivity can tell
        return bool(abs(if_listed.mean()) > max(_USUAL, abs(if_scaled.mean())))
    excess = if_scaled.var() - if_listed.var()
    return bool(excess < (-_MARGIN if scaled_already else _MARGIN))


def _departures(fall: Array, values: Array) -> Array:
    """Return the log of the volumes' falls in log signal (V,) over tissue's at their b (V,)."""
    return np.log(fall / (1000 * TISSUE_MD)) - _POWER * np.log(values / 1000)
