"""Section 5.1 of Du et al. 2014 shows convergence, the atlas, and the choice of hyperatlas."""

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
from wmdrift.io.series import world_gradients
from wmdrift.io.tables import write_table
from wmdrift.methods.hydi import Settings, measures, propagator, register, stored
from wmdrift.methods.hydi.basis import Basis
from wmdrift.methods.shared import rounds

_ROUNDS = 6  # the affine one, and five more


def run(
    formats: dict[str, Any],
    options: dict[str, Any],
    files: dict[str, dict[str, Path]],
    folder: Path,
) -> None:
    """Build the atlas from each of two hyperatlases, and write figures 1 to 6 and their tables."""
    sources = {who: formats[who] | {"files": paths} for who, paths in files.items()}
    templates: list[Arrays] = []
    folder.mkdir(parents=True, exist_ok=True)
    for who in list(sources)[:2]:
        with TemporaryDirectory(dir=folder) as scratch:
            overrides = {"hyperatlas": who, "rounds": max(_ROUNDS, options["rounds"])}
            rounds.build("hydi", sources, Path(scratch), options | overrides, deliveries=False)
            templates.append(storage.read_arrays(Path(scratch, "model.npz")))
    _write_convergence(folder, templates)
    first = next(iter(sources.values()))
    b_values = world_gradients(open_scan(first), first)[0]
    _draw_atlas(folder, templates[0], b_values, options["radii"])
    _compare_hyperatlases(folder, templates, replace(Settings.of(options), iterations=0))


def window(image: Image) -> Array:
    """Return the coefficients (A, B, N, 15) in part of the middle coronal slice."""
    x, y, z = np.argwhere(average.brain(image).data).mean(axis=0).round().astype(int)
    return image.data[max(x - 2, 0) : x + 18, y, max(z - 4, 0) : z + 14]


def _write_convergence(folder: Path, templates: list[Arrays]) -> None:
    """Draw and tabulate each template's history, without its affine round."""
    rows = [
        (str(template["hyperatlas"]), n, *scores)
        for template in templates
        for n, scores in enumerate(template["history"][1:], 1)
    ]
    columns = ["hyperatlas", "iteration", "mean metric", "SD of the metric", "noise variance"]
    table = pd.DataFrame(rows, columns=columns)
    title = "Convergence of the atlas"
    panels.curves(panels.numbered(folder, 1), title, table, "hyperatlas", "iteration")
    change = table.groupby("hyperatlas")["mean metric"].pct_change()
    write_table(folder / "convergence.tsv", table.assign(change=change))


def _draw_atlas(folder: Path, template: Arrays, b_values: Array, radii: list[int]) -> None:
    """Draw the atlas's signal on each shell of a table, its propagator, and its measures."""
    basis, atlas = stored.basis(template), stored.atlas(template)
    part = window(atlas)
    signal = {f"b = {b:.0f}": basis.on_shell(part, b) for b in basis.fitted_shells(b_values)}
    panels.glyph_row(panels.numbered(folder, 2), "The atlas in q-space", signal, (0, 2))
    profiles = {f"{r} µm": propagator.profile(basis, part, r / 1000) for r in radii or [10]}
    panels.glyph_row(panels.numbered(folder, 3), "The atlas's propagator", profiles, (0, 2))
    definitions = measures({"radii": radii})
    images = {
        definitions[name].label: Image(values, atlas.affine)
        for name, values in propagator.measures(basis, atlas.data, radii).items()
    }
    panels.slices(panels.numbered(folder, 4), "The atlas's measures", images)


def _compare_hyperatlases(folder: Path, templates: list[Arrays], affine_only: Settings) -> None:
    """Draw and tabulate the divergence between two hyperatlases, and that between their atlases.

    Each pair is compared after an affine alignment, as their poses differ.
    """
    basis = stored.basis(templates[0])
    images: dict[str, Image] = {}
    divergences: dict[str, Array] = {}
    for name, unpack in (("hyperatlases", stored.hyperatlas), ("atlases", stored.atlas)):
        first, second = (unpack(template) for template in templates)
        warp = register.register(first, second, affine_only).warp
        second = average.resample(second, warp, rigid=True)
        in_both = average.brain(first).data & average.brain(second).data
        divergences[name] = propagator.divergence(basis, first.data[in_both], second.data[in_both])
        volume = np.zeros(in_both.shape)
        volume[in_both] = divergences[name]
        images[f"{name}: P0 1"] = _p0(basis, first)
        images[f"{name}: P0 2"] = _p0(basis, second)
        images[f"{name}: sKL"] = Image(volume, first.affine)
    panels.slices(panels.numbered(folder, 5), "Two hyperatlases, and their atlases", images)
    shares = np.linspace(0.005, 0.995, 199)
    with drawing(*panels.numbered(folder, 6), size=(5, 3)) as figure:
        panel = figure.subplots()
        for n, (name, values) in enumerate(divergences.items()):
            panel.plot(np.quantile(values, shares), shares, color=colour(n), label=name)
        panel.set(xlabel="sKL between the two", ylabel="share of the voxels", xlim=0)
        panel.legend()
    medians = {f"median_skl_{name}": np.median(values) for name, values in divergences.items()}
    distance = stats.ks_2samp(*divergences.values(), alternative="less").statistic
    write_table(
        folder / "hyperatlas.tsv", pd.DataFrame([medians | {"kolmogorov_smirnov": distance}])
    )


def _p0(basis: Basis, image: Image) -> Image:
    return Image(propagator.zero_displacement(basis, image.data), image.affine)
