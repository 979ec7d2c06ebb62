"""Diffeomorphic mapping and atlases of multi-shell series."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Arrays
from wmdrift.core.errors import InputError, about, suggest, warn
from wmdrift.core.image import Image
from wmdrift.core.series import Series
from wmdrift.fields import angular, average
from wmdrift.io import storage
from wmdrift.io.nifti import save_image, save_warp
from wmdrift.io.series import save_series, scan_of
from wmdrift.methods.hydi import Settings, propagator
from wmdrift.methods.hydi import register as pairwise
from wmdrift.methods.hydi import template as atlas
from wmdrift.methods.hydi.basis import Basis, require_shells
from wmdrift.methods.record import Options
from wmdrift.methods.shared import rounds
from wmdrift.methods.shared.commands import require_several
from wmdrift.methods.shared.rounds import Source
from wmdrift.prepare.series import load_series

OUTPUTS = {
    "register": ("warp", "moved", "registration", "measures"),
    "template": (*rounds.OUTPUTS, "mean", "measures"),
}


def register(fixed: Path, moving: Path, out: Path, options: Options) -> None:
    """`fixed` may be the model.npz of an atlas."""
    one, other = rounds.pair(
        "hydi", fixed, moving, lambda path: prepare(scan_of(path, options), options)
    )
    series = Series.unpacked(other)
    if rounds.is_template(fixed):
        match = deliver(other, one, None, options, out)
    else:
        basis = _suiting([one, other], options)
        target, source = basis.fit(Series.unpacked(one)), basis.fit(series)
        match = pairwise.register(target, source, Settings.of(options))
        _write(out, match, basis, series, options)
    save_series(out / "moved", angular.pull_series(series, match.warp, rigid=True))


def template(files: Mapping[str, Path], out: Path, options: Options) -> None:
    require_several(len(files), files)
    rounds.build(
        "hydi", {name: scan_of(path, options) for name, path in files.items()}, out, options
    )


def _suiting(scans: Iterable[Arrays], options: Options) -> Basis:
    tables = [scan["values"] for scan in scans]
    basis = Basis.suiting(tables, options["diffusion_time"], options["radial_order"])
    print(
        f"The BFOR basis has radial order {basis.orders} and angular order 4, up to b = "
        f"{basis.top:.0f} s/mm², with a diffusion time of {1000 * basis.time:g} ms.",
        file=sys.stderr,
    )
    return basis


def basis_of(template: Arrays) -> Basis:
    return Basis(int(template["radial_order"]), float(template["top_b"]), float(template["time"]))


def prepare(source: Source, options: Options) -> Arrays:
    series = load_series(source)
    with about(source["files"]["dwi"]):
        require_shells(series.values)
    return series.packed() | {"volume": series.volume, "source": str(source["files"]["dwi"])}


def start(scans: Mapping[str, Arrays], options: Options) -> Arrays:
    basis, name = _suiting(scans.values(), options), options.get("hyperatlas")
    if name is not None and name not in scans:
        raise InputError(f"'hyperatlas' is '{name}', which no scan is. {suggest(name, scans)}")
    name = name or rounds.median_brain(scans)
    own = basis.fit(Series.unpacked(scans[name]))
    return {
        **average.packed("hyper", own),
        **average.packed("atlas", average.framed(own)),
        **{"radial_order": basis.orders, "top_b": basis.top, "time": basis.time},
        **{"hyperatlas": name, "to_hyper": np.eye(4), "history": np.empty((0, 3))},
    }


def _match(
    own: Image, template: Arrays, state: Arrays | None, settings: Settings
) -> pairwise.Match:
    affine = state["affine"] @ template["to_old"] if state else None
    # The affine round's variance says little about what a flow leaves.
    variance = float(template["history"][-1, 2]) if len(template["history"]) > 1 else None
    return atlas.match(average.unpacked("atlas", template), own, settings, affine, variance)


def align(
    scan: Arrays, template: Arrays, state: Arrays | None, number: int, options: Options
) -> Arrays:
    own, settings = basis_of(template).fit(Series.unpacked(scan)), Settings.of(options)
    match = _match(own, template, state, settings if state else replace(settings, iterations=0))
    share = average.share(average.unpacked("atlas", template), own, match.warp, rigid=True)
    return share | {"scores": [match.metric, match.variance]}


def update(template: Arrays, states: Iterable[Arrays], number: int, options: Options) -> Arrays:
    """The history holds the metric's mean and SD, and σ² of equation 28."""
    scores, to_old = [], np.eye(4)

    def counted() -> Iterator[Arrays]:
        for state in states:
            scores.append(state["scores"])
            yield state

    mean = average.mean(average.unpacked("atlas", template), counted(), by_volume=True)
    if options["recentre"]:
        mean, to_old = mean.recentred(rigid=True), mean.to_old.trend
    (metric, variance), to_hyper = np.mean(scores, axis=0), template["to_hyper"] @ to_old
    settings = Settings.of({**options, "iterations": options["iterations"] * (number > 1)})
    new = atlas.estimate(average.unpacked("hyper", template), mean, settings, to_hyper, variance)
    row = [metric, np.std(scores, axis=0, ddof=1)[0], variance]
    return {
        **template,
        **average.packed("atlas", new),
        **average.packed("mean", mean.profiles),
        **{"to_old": to_old, "to_hyper": to_hyper},
        "history": np.vstack([template["history"], row]),
    }


def deliver(
    scan: Arrays, template: Arrays, state: Arrays | None, options: Options, folder: Path
) -> pairwise.Match:
    basis, top = basis_of(template), require_shells(scan["values"])[-1]
    if top < 0.8 * basis.top:
        warn(
            f"{scan['source']}: reaches b = {top:.0f} s/mm² and the atlas {basis.top:.0f}, so its "
            "propagator is not comparable with the others'."
        )
    own = Series.unpacked(scan)
    match = _match(basis.fit(own), template, state, Settings.of(options))
    _write(folder, match, basis, own, options)
    return match


def _write(
    folder: Path, match: pairwise.Match, basis: Basis, own: Series, options: Options
) -> None:
    save_warp(folder / "warp.nii.gz", match.warp)
    _save_measures(folder, basis, basis.fit(own, calm=False), options)
    record = {"metric": match.metric, "variance": match.variance, **_described(basis)}
    record |= {"least_jacobian": match.warp.least_volume()}
    storage.write_json(folder / "registration.json", record | {"settings": options})


def _described(basis: Basis) -> dict[str, float]:
    return {"radial_order": basis.orders, "top_b": basis.top, "diffusion_time": basis.time}


def _save_measures(folder: Path, basis: Basis, image: Image, options: Options) -> None:
    for name, values in propagator.measures(basis, image.data, options["radii"]).items():
        volume = Image(values.astype(np.float32), image.affine)
        save_image(folder / "measures" / f"{name}.nii.gz", volume)


def publish(template: Arrays, options: Options, folder: Path) -> dict[str, Any]:
    basis = basis_of(template)
    for key, name in (("atlas", "template"), ("mean", "mean")):
        image = average.unpacked(key, template)
        volumes = image.data.reshape(*image.grid.shape, -1)
        save_image(folder / f"{name}.nii.gz", Image(volumes, image.affine))
    _save_measures(folder, basis, average.unpacked("atlas", template), options)
    metric, _, variance = template["history"].T
    stages = [
        {"stage": "mean diffeomorphic metric", "objective": metric[1:], "first": 2},
        {"stage": "noise variance σ²", "objective": variance},
    ]
    record = {"quantity": "after each round", "stages": stages}
    return record | _described(basis) | {"hyperatlas": str(template["hyperatlas"])}
