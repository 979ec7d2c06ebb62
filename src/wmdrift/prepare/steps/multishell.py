"""This step fits a model of several shells to a participant's series."""

from pathlib import Path
from typing import Any

from wmdrift.core.errors import faults_in_file
from wmdrift.core.image import Image
from wmdrift.core.maps import fill
from wmdrift.io.nifti import save_image
from wmdrift.prepare import multishell
from wmdrift.prepare.series import reload_series


def run(model: str, scan_format: dict[str, Any], series: dict[str, Path], maps: list[Path]) -> None:
    """Write the model's `maps` on the series' grid, with NaN where they have no value."""
    scan = reload_series(scan_format, series)
    with faults_in_file(series["dwi"]):
        fitted = multishell.fit(model, scan.signal[scan.mask], scan.b_values, scan.directions)
    for path, values in zip(maps, fitted.values(), strict=True):
        save_image(path, Image(fill(scan.mask, values), scan.affine))
