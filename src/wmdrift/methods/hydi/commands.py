"""These are `register hydi` and `template hydi`, and the tasks of `shared.rounds.Rounds`."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Arrays
from wmdrift.core.errors import InputError, faults_in_file, suggest, warn
from wmdrift.core.image import Image
from wmdrift.core.series import Series
from wmdrift.fields import angular
from wmdrift.io import storage
from wmdrift.io.nifti import save_image, save_warp
from wmdrift.io.series import save_series, scan_of
from wmdrift.methods.hydi import Settings, propagator, stored
from wmdrift.methods.hydi import register as pairwise
from wmdrift.methods.hydi import template as groupwise
from wmdrift.methods.hydi.basis import Basis, require_shells
from wmdrift.methods.hydi.register import Registration
from wmdrift.methods.record import Options
from wmdrift.methods.shared import rounds
from wmdrift.methods.shared.commands import require_several
from wmdrift.methods.shared.rounds import ScanSource
from wmdrift.prepare.series import load_series

OUTPUTS = {
    "register": ("warp", "moved", "registration", "measures"),
    "template": (*rounds.OUTPUTS, "mean", "measures"),
}
_MIN_B_RATIO = 0.8  # of the atlas's highest b; a scan that reaches less is warned of


def register(fixed: Path, moving: Path, out: Path, options: Options) -> None:
    """Register one series to another, and write the warp, the moved series and its measures.

    `fixed` may be the model.npz of an atlas.
    """
    fixed_arrays, moving_arrays = rounds.read_pair(
        "hydi", fixed, moving, lambda path: prepare(scan_of(path, options), options)
    )
    series = Series.unpacked(moving_arrays)
    if rounds.is_template(fixed):
        registration = deliver(moving_arrays, fixed_arrays, None, options, out)
    else:
        basis = _choose_basis([fixed_arrays, moving_arrays], options)
        fixed_image, moving_image = basis.fit(Series.unpacked(fixed_arrays)), basis.fit(series)
        registration = pairwise.register(fixed_image, moving_image, Settings.of(options))
        _write_results(out, registration, basis, series, options)
    save_series(out / "moved", angular.pull_series(series, registration.warp, rigid=True))


def template(files: Mapping[str, Path], out: Path, options: Options) -> None:
    """Build and write the atlas of several series, with each one's warp and measures."""
    require_several(len(files), files)
    sources = {name: scan_of(path, options) for name, path in files.items()}
    rounds.build("hydi", sources, out, options)


def prepare(source: ScanSource, options: Options) -> Arrays:
    """Read a participant's series, which must have several shells, and return it as arrays."""
    series = load_series(source)
    with faults_in_file(source["files"]["dwi"]):
        require_shells(series.b_values)
    return series.packed() | {"volume": series.volume, "source": str(source["files"]["dwi"])}


def start(scans: Mapping[str, Arrays], options: Options) -> Arrays:
    """Return the first template, from the chosen hyperatlas or else the median brain."""
    basis = _choose_basis(scans.values(), options)
    name = options.get("hyperatlas")
    if name is not None and name not in scans:
        raise InputError(f"'hyperatlas' is '{name}', which no scan is. {suggest(name, scans)}")
    name = name or rounds.median_brain(scans)
    return groupwise.start(name, basis.fit(Series.unpacked(scans[name])), basis)


def align(
    scan: Arrays, template: Arrays, state: Arrays | None, number: int, options: Options
) -> Arrays:
    """Return a participant's state after a round."""
    coefficients = stored.basis(template).fit(Series.unpacked(scan))
    return groupwise.align(coefficients, template, state, Settings.of(options))


def update(template: Arrays, states: Iterable[Arrays], number: int, options: Options) -> Arrays:
    """Return the template after a round."""
    return groupwise.update(template, states, number, Settings.of(options))


def deliver(
    scan: Arrays, template: Arrays, state: Arrays | None, options: Options, folder: Path
) -> Registration:
    """Register the final atlas to a scan, write the results, and return the registration."""
    basis = stored.basis(template)
    max_b = require_shells(scan["values"])[-1]
    if max_b < _MIN_B_RATIO * basis.max_b:
        warn(
            f"{scan['source']}: reaches b = {max_b:.0f} s/mm² and the atlas {basis.max_b:.0f}, so "
            "its propagator is not comparable with the others'."
        )
    series = Series.unpacked(scan)
    settings = Settings.of(options)
    registration = groupwise.register_to_scan(basis.fit(series), template, state, settings)
    _write_results(folder, registration, basis, series, options)
    return registration


def publish(template: Arrays, options: Options, folder: Path) -> dict[str, Any]:
    """Write the atlas, its measures and the mean of the scans, and return its convergence."""
    basis = stored.basis(template)
    for name, unpack in (("template", stored.atlas), ("mean", stored.mean)):
        image = unpack(template)
        volumes = image.data.reshape(*image.grid.shape, -1)
        save_image(folder / f"{name}.nii.gz", Image(volumes, image.affine))
    _save_measures(folder, basis, stored.atlas(template), options)
    metric, _, variance = template["history"].T
    stages = [
        {"stage": "mean diffeomorphic metric", "objective": metric[1:], "first": 2},
        {"stage": "noise variance σ²", "objective": variance},
    ]
    record = {"quantity": "after each round", "stages": stages}
    return record | _basis_record(basis) | {"hyperatlas": str(template["hyperatlas"])}


def _choose_basis(scans: Iterable[Arrays], options: Options) -> Basis:
    """Return the basis that all scans' shells support, and describe it to the user."""
    tables = [scan["values"] for scan in scans]
    basis = Basis.for_tables(tables, options["diffusion_time"], options["radial_order"])
    print(
        f"The BFOR basis has radial order {basis.radial_order} and angular order 4, up to b = "
        f"{basis.max_b:.0f} s/mm², with a diffusion time of {1000 * basis.diffusion_time:g} ms.",
        file=sys.stderr,
    )
    return basis


def _write_results(
    folder: Path, registration: Registration, basis: Basis, series: Series, options: Options
) -> None:
    """Write a scan's warp, the measures of its propagator on its own grid, and a record."""
    save_warp(folder / "warp.nii.gz", registration.warp)
    _save_measures(folder, basis, basis.fit(series, damped=False), options)
    record = {"metric": registration.metric, "variance": registration.variance}
    record |= _basis_record(basis)
    record |= {"least_jacobian": registration.warp.min_jacobian_determinant()}
    storage.write_json(folder / "registration.json", record | {"settings": options})


def _basis_record(basis: Basis) -> dict[str, float]:
    """Return the entries that describe a basis in JSON records."""
    return {
        "radial_order": basis.radial_order,
        "top_b": basis.max_b,
        "diffusion_time": basis.diffusion_time,
    }


def _save_measures(folder: Path, basis: Basis, coefficients: Image, options: Options) -> None:
    """Write each measure of the propagator as an image in the subfolder `measures`."""
    for name, values in propagator.measures(basis, coefficients.data, options["radii"]).items():
        volume = Image(values.astype(np.float32), coefficients.affine)
        save_image(folder / "measures" / f"{name}.nii.gz", volume)
