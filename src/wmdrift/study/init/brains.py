"""Fitting the recommended settings to a cohort whose brains are not those of adults."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wmdrift.core.errors import InputError, collect_warnings
from wmdrift.core.image import Image
from wmdrift.fields.regions import maturity
from wmdrift.io.scans import open_scan
from wmdrift.io.series import scheme
from wmdrift.methods.registry import METHODS
from wmdrift.prepare.scan import read_scan
from wmdrift.study.init.account import Account, Note
from wmdrift.study.init.discovery import Found
from wmdrift.study.scale import ADULT_THRESHOLD, HUMAN

_SAMPLE = 5  # scans, spread over the cohort
_COMPONENTS = 20_000  # in an adult, they lie about 3 mm apart
_SKELETON = 0.2  # the default threshold of tbss
_READ = ("tensor", "fa", "dwi", "bval", "bvec", "mask")


class Fit(NamedTuple):
    """The white matter's `threshold` and `components`, and any threshold for the `skeleton`."""

    threshold: float = ADULT_THRESHOLD
    components: int = _COMPONENTS
    skeleton: float | None = None


def fit_to_brains(scans: list[Found], account: Account) -> Fit:
    """Scale the thresholds with the FA of a few scans, and the components with their size."""
    images = [fa for one in scans[:: len(scans) // _SAMPLE + 1] if (fa := _fa(one))]
    extent = np.median([fa.extent() for fa in images]) if images else 0
    if not HUMAN / 2 < extent < 2 * HUMAN or (level := np.median(list(map(maturity, images)))) == 1:
        return Fit()
    components = int(round(_COMPONENTS * min(extent / HUMAN, 1) ** 3, -3))
    fit = Fit(round(ADULT_THRESHOLD * level, 2), components, round(_SKELETON * level, 2))
    account.add(
        Note.IMMATURE,
        f"FA is {level:.0%} of an adult's, so 'fa_threshold' is {fit.threshold:g}, and that of "
        f"tbss {fit.skeleton:g}. Check the region in template/overlay.jpg after the run.",
    )
    return fit


def suit_fixels(scans: list[Found]) -> bool:
    """Say whether every scan is a series, and a few show that `fixels` would have no complaint."""
    check = METHODS["fixels"].check_table
    if not check or not scans or not all("dwi" in one.scan.files for one in scans):
        return False
    with suppress(InputError):
        for one in scans[:: len(scans) // _SAMPLE + 1]:
            files = {column: path for column, path in one.scan.files.items() if column in _READ}
            how = {"files": files, "format": one.scan.format, "frame": None}
            with collect_warnings():
                table = scheme(open_scan(how), how)
            with collect_warnings() as complaints:
                check(*table, {})
            if complaints:
                return False
        return True
    return False


def _fa(one: Found) -> Image | None:
    """Read a scan's FA quickly. Its faults are left for `check` to tell."""
    files = {column: path for column, path in one.scan.files.items() if column in _READ}
    how = {"format": one.scan.format, "frame": None, "tensor_fit": "ols", "check_axes": False}
    with suppress(InputError), collect_warnings():
        return read_scan({"files": files, **how})[0].fa
    return None
