"""Section 5.1 of Du et al. 2014: convergence, the atlas, and the choice of hyperatlas."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Image
from wmdrift.drawing import panels
from wmdrift.drawing.palette import colour
from wmdrift.drawing.style import drawing
from wmdrift.fields import average
from wmdrift.io import storage
from wmdrift.io.scans import open_scan
from wmdrift.io.series import scheme
from wmdrift.io.tables import write_table
from wmdrift.methods.hydi import Settings, measures, propagator, register
from wmdrift.methods.hydi import commands as hydi
from wmdrift.methods.hydi.basis import Basis, require_shells
from wmdrift.methods.shared import rounds

_ROUNDS = 6  # the affine one, and five more


def run(
    formats: dict[str, Any],
    options: dict[str, Any],
    files: dict[str, dict[str, Path]],
    folder: Path,
) -> None:
    sources = {who: formats[who] | {"files": own} for who, own in files.items()}
    atlases: list[Arrays] = []
    folder.mkdir(parents=True, exist_ok=True)
    for who in list(sources)[:2]:
        with TemporaryDirectory(dir=folder) as scratch:
            own = options | {"hyperatlas": who, "rounds": max(_ROUNDS, options["rounds"])}
            rounds.build("hydi", sources, Path(scratch), own, deliveries=False)
            atlases.append(storage.read_arrays(Path(scratch, "model.npz")))
    _convergence(folder, atlases)
    first = next(iter(sources.values()))
    _atlas(folder, atlases[0], require_shells(scheme(open_scan(first), first)[0]), options["radii"])
    _independence(folder, atlases, replace(Settings.of(options), iterations=0))


def window(image: Image) -> Array:
    """Return the coefficients (A, B, N, 15) in part of the middle coronal slice."""
    x, y, z = np.argwhere(average.brain(image).data).mean(axis=0).round().astype(int)
    return image.data[max(x - 2, 0) : x + 18, y, max(z - 4, 0) : z + 14]


def _convergence(folder: Path, atlases: list[Arrays]) -> None:
    rows = [
        (str(one["hyperatlas"]), n, *scores)
        for one in atlases
        for n, scores in enumerate(one["history"][1:], 1)
    ]
    columns = ["hyperatlas", "iteration", "mean metric", "SD of the metric", "noise variance"]
    table = pd.DataFrame(rows, columns=columns)
    title = "Convergence of the atlas"
    panels.curves(panels.numbered(folder, 1), title, table, "hyperatlas", "iteration")
    change = table.groupby("hyperatlas")["mean metric"].pct_change()
    write_table(folder / "convergence.tsv", table.assign(change=change))


def _atlas(folder: Path, template: Arrays, shells: list[float], radii: list[int]) -> None:
    basis, image = hydi.basis_of(template), average.unpacked("atlas", template)
    part = window(image)
    signal = {f"b = {b:.0f}": basis.on_shell(part, b) for b in shells if b <= 1.1 * basis.top}
    panels.glyph_row(panels.numbered(folder, 2), "The atlas in q-space", signal, (0, 2))
    spread = {f"{r} µm": propagator.profile(basis, part, r / 1000) for r in radii or [10]}
    panels.glyph_row(panels.numbered(folder, 3), "The atlas's propagator", spread, (0, 2))
    maps = propagator.measures(basis, image.data, radii)
    shown = {
        measures({"radii": radii})[name].label: Image(values, image.affine)
        for name, values in maps.items()
    }
    panels.slices(panels.numbered(folder, 4), "The atlas's measures", shown)


def _independence(folder: Path, atlases: list[Arrays], affine: Settings) -> None:
    """Each pair is compared after an affine alignment, as their poses differ."""
    basis, shown, found = hydi.basis_of(atlases[0]), dict[str, Image](), {}
    for key, name in (("hyper", "hyperatlases"), ("atlas", "atlases")):
        one, other = (average.unpacked(key, template) for template in atlases)
        other = average.moved(other, register.register(one, other, affine).warp, rigid=True)
        both = average.brain(one).data & average.brain(other).data
        divergence = np.zeros(both.shape)
        found[name] = divergence[both] = propagator.divergence(
            basis, one.data[both], other.data[both]
        )
        shown |= {f"{name}: P0 {n}": _p0(basis, x) for n, x in enumerate((one, other), 1)}
        shown[f"{name}: sKL"] = Image(divergence, one.affine)
    panels.slices(panels.numbered(folder, 5), "Two hyperatlases, and their atlases", shown)
    with drawing(*panels.numbered(folder, 6), size=(5, 3)) as figure:
        panel, shares = figure.subplots(), np.linspace(0.005, 0.995, 199)
        for n, (name, values) in enumerate(found.items()):
            panel.plot(np.quantile(values, shares), shares, color=colour(n), label=name)
        panel.set(xlabel="sKL between the two", ylabel="share of the voxels", xlim=0)
        panel.legend()
    medians = {f"median_skl_{name}": np.median(values) for name, values in found.items()}
    distance = stats.ks_2samp(*found.values(), alternative="less").statistic
    write_table(
        folder / "hyperatlas.tsv", pd.DataFrame([medians | {"kolmogorov_smirnov": distance}])
    )


def _p0(basis: Basis, image: Image) -> Image:
    return Image(propagator.zero_displacement(basis, image.data), image.affine)
