"""Adapt the recommended settings to a cohort's brains, which may not be those of adults."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wmdrift.core.errors import InputError, collect_warnings
from wmdrift.core.image import Image
from wmdrift.fields.regions import maturity
from wmdrift.io.scans import open_scan
from wmdrift.io.series import world_gradients
from wmdrift.methods.registry import METHODS
from wmdrift.prepare.scan import read_scan
from wmdrift.study.init.account import Account, Note
from wmdrift.study.init.discovery import ScanRow
from wmdrift.study.scale import ADULT_THRESHOLD, HUMAN_EXTENT

_SAMPLE_SIZE = 5  # scans, spread over the cohort
_ADULT_COMPONENTS = 20_000  # in an adult, they lie about 3 mm apart
_ADULT_SKELETON_THRESHOLD = 0.2  # the default threshold of tbss
_SCAN_COLUMNS = ("tensor", "fa", "dwi", "bval", "bvec", "mask")


class BrainSettings(NamedTuple):
    """These are the settings that depend on the brains.

    `threshold` is the least FA of the white matter, and `components` its number of points.
    `skeleton` is the least FA on TBSS's skeleton, or None for the default.
    """

    threshold: float = ADULT_THRESHOLD
    components: int = _ADULT_COMPONENTS
    skeleton: float | None = None


def settings_for_brains(scans: list[ScanRow], account: Account) -> BrainSettings:
    """Return thresholds that are scaled with the FA of a few scans, and components with their size.

    The defaults are returned if the FA is an adult's, or the brains are far from human size.
    """
    images = [fa for row in _sample(scans) if (fa := _read_fa(row))]
    extent = np.median([fa.extent() for fa in images]) if images else 0
    if not HUMAN_EXTENT / 2 < extent < 2 * HUMAN_EXTENT:
        return BrainSettings()
    relative_fa = np.median(list(map(maturity, images)))
    if relative_fa == 1:
        return BrainSettings()
    settings = BrainSettings(
        threshold=round(ADULT_THRESHOLD * relative_fa, 2),
        components=int(round(_ADULT_COMPONENTS * min(extent / HUMAN_EXTENT, 1) ** 3, -3)),
        skeleton=round(_ADULT_SKELETON_THRESHOLD * relative_fa, 2),
    )
    account.add(
        Note.IMMATURE,
        f"FA is {relative_fa:.0%} of an adult's, so 'fa_threshold' is {settings.threshold:g}, and "
        f"that of tbss {settings.skeleton:g}. Check the region in template/overlay.jpg after the "
        "run.",
    )
    return settings


def suit_fixels(scans: list[ScanRow]) -> bool:
    """Say whether every scan is a series, and a sample of them passes the checks of `fixels`."""
    check = METHODS["fixels"].check_table
    if not check or not scans or not all("dwi" in row.candidate.files for row in scans):
        return False
    with suppress(InputError):
        for row in _sample(scans):
            files = _scan_files(row)
            reading = {"files": files, "format": row.candidate.format, "frame": None}
            with collect_warnings():
                table = world_gradients(open_scan(reading), reading)
            with collect_warnings() as warnings:
                check(*table, {})
            if warnings:
                return False
        return True
    return False


def _sample(scans: list[ScanRow]) -> list[ScanRow]:
    """Return at most `_SAMPLE_SIZE` scans, evenly spread over the list."""
    return scans[:: len(scans) // _SAMPLE_SIZE + 1]


def _scan_files(row: ScanRow) -> dict[str, Path]:
    return {column: path for column, path in row.candidate.files.items() if column in _SCAN_COLUMNS}


def _read_fa(row: ScanRow) -> Image | None:
    """Return a scan's FA from a quick fit, or None. Its faults are left for `check` to report."""
    files = _scan_files(row)
    reading = {
        "format": row.candidate.format,
        "frame": None,
        "tensor_fit": "ols",
        "check_axes": False,
    }
    with suppress(InputError), collect_warnings():
        return read_scan({"files": files, **reading})[0].fa
    return None
