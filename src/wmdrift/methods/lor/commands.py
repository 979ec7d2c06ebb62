"""These are `register lor` and `template lor`, and the tasks of `shared.rounds.Rounds`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wmdrift.core.arrays import Arrays
from wmdrift.core.errors import faults_in_file
from wmdrift.core.image import Image
from wmdrift.core.series import Series
from wmdrift.fields import angular, sphere
from wmdrift.io import storage
from wmdrift.io.nifti import save_image, save_warp
from wmdrift.io.series import save_series, scan_of
from wmdrift.methods.lor import Settings, profiles, stored
from wmdrift.methods.lor import register as pairwise
from wmdrift.methods.lor import template as groupwise
from wmdrift.methods.record import Options
from wmdrift.methods.shared import rounds
from wmdrift.methods.shared.commands import require_several
from wmdrift.methods.shared.rounds import ScanSource
from wmdrift.prepare.series import load_series

OUTPUTS = {"register": ("warp", "moved", "registration"), "template": (*rounds.OUTPUTS, "gfa")}


def register(fixed: Path, moving: Path, out: Path, options: Options) -> None:
    """Register one series to another, and write the warp, the moved series and a record.

    `fixed` may be a template's model.npz. If it is a series, the moving scan's shell is chosen to
    be near the fixed one's.
    """

    def read(path: Path) -> Arrays:
        series = load_series(scan_of(path, options))
        with faults_in_file(path):
            profiles.chosen_shell(series.b_values, series.directions)
        return series.packed()

    fixed_arrays, moving_arrays = rounds.read_pair("lor", fixed, moving, read)
    moving_series = Series.unpacked(moving_arrays)
    b_value = options.get("shell")
    if rounds.is_template(fixed):
        fixed_image = stored.diffusivity(fixed_arrays)
    else:
        fixed_image = profiles.diffusivity(Series.unpacked(fixed_arrays), b_value)
        shell = profiles.chosen_shell(fixed_arrays["values"], fixed_arrays["directions"], b_value)
        b_value = fixed_arrays["values"][shell].mean()
    moving_image = profiles.diffusivity(moving_series, b_value)
    nmis: list[float] = []
    warp = pairwise.register(
        fixed_image, moving_image, Settings.of(options), watch=lambda _, nmi: nmis.append(nmi)
    )
    save_warp(out / "warp.nii.gz", warp)
    save_series(out / "moved", angular.pull_series(moving_series, warp, rigid=False))
    record = {"nmi": nmis, "least_jacobian": warp.min_jacobian_determinant(), "settings": options}
    storage.write_json(out / "registration.json", record)


def template(files: Mapping[str, Path], out: Path, options: Options) -> None:
    """Build and write the template of several series, with each one's warp."""
    require_several(len(files), files)
    sources = {name: scan_of(path, options) for name, path in files.items()}
    rounds.build("lor", sources, out, options)


def prepare(source: ScanSource, options: Options) -> Arrays:
    """Read a participant's series, and return its diffusivity profiles and its brain's volume."""
    series = load_series(source)
    with faults_in_file(source["files"]["dwi"]):
        diffusivity = profiles.diffusivity(series, options.get("shell"))
    image = Image(diffusivity.data[..., None, :], diffusivity.affine)
    return stored.pack_profiles(image) | {"volume": series.volume}


def start(scans: Mapping[str, Arrays], options: Options) -> Arrays:
    """Return the first template, from the scan whose brain has the median volume."""
    return groupwise.start(scans[rounds.median_brain(scans)])


def align(
    scan: Arrays, template: Arrays, state: Arrays | None, number: int, options: Options
) -> Arrays:
    """Return a participant's state after a round."""
    return groupwise.align(scan, template, state, Settings.of(options))


def update(template: Arrays, states: Iterable[Arrays], number: int, options: Options) -> Arrays:
    """Return the template after a round."""
    return groupwise.update(template, states)


def deliver(
    scan: Arrays, template: Arrays, state: Arrays | None, options: Options, folder: Path
) -> None:
    """Write the warp from the final template to a scan, and its record."""
    warp, nmis = groupwise.warp_to_scan(scan, template, state, Settings.of(options))
    save_warp(folder / "warp.nii.gz", warp)
    record = {"nmi": nmis, "least_jacobian": warp.min_jacobian_determinant()}
    storage.write_json(folder / "registration.json", record)


def publish(template: Arrays, options: Options, folder: Path) -> dict[str, Any]:
    """Write the template as a series and as a map of GFA, and return its convergence."""
    mean = stored.diffusivity(template)
    save_series(folder / "template", profiles.as_series(mean))
    save_image(folder / "gfa.nii.gz", Image(sphere.anisotropy(mean.data), mean.affine))
    distance, shift = template["history"].T
    stages = [
        {"stage": "distance of the scans from their mean (µm²/ms)", "objective": 1000 * distance},
        {"stage": "move to the mean shape (mm)", "objective": shift},
    ]
    return {"quantity": "after each round", "stages": stages}
