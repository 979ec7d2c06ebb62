"""What one method found in one region: figures for a manuscript, and the values behind them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core import axes, graph
from wmdrift.core.warp import fit_affine
from wmdrift.fields.painting import Painter
from wmdrift.io import images, storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.report import captions
from wmdrift.report.clusters import significant, stems
from wmdrift.report.figures import brain
from wmdrift.report.people import Arrangement
from wmdrift.statistics import design
from wmdrift.statistics.model import Cells
from wmdrift.statistics.options import Options

MAX_CLUSTERS = 12  # of one test, for which everyone's value is given
_VALUES = ["contrast", "measure", "cluster", "participant_id", "value"]


def run(
    method: str,
    cells: Cells,
    options: dict[str, Any],
    labels: dict[str, str],
    correspondences: Path,
    tests: Path,
    points: Path,
    backdrop: Path,
    figures: Path,
    cluster_values: Path,
    record: Path,
) -> None:
    found, fa, chosen = (
        load_correspondences(correspondences),
        images.load_volume(backdrop),
        Options.of(options),
    )
    place = read_table(points)[["x", "y", "z"]].to_numpy()
    painter, links = Painter.near(place, fa.grid, coarse=True), graph.neighbours(place)
    contrasts = {one.name: one for one in design.contrasts(cells, chosen)}
    rows, described, texts = [pd.DataFrame(columns=_VALUES)], [], []
    figures.mkdir(exist_ok=True)
    for names, test in stems(read_table(tests)):
        name, measure = test["contrast"].iloc[0], test["measure"].iloc[0]
        people = Arrangement.of(contrasts[name], cells, found.participant_id)
        clusters, signed = (
            significant(links, test),
            not (measure == "axis" or people.contrast.joint),
        )
        for number, members in enumerate(clusters[:MAX_CLUSTERS], 1):
            own = name, measure, number, people.contrast.ids, people.means(found, measure, members)
            rows.append(pd.DataFrame(dict(zip(_VALUES, own, strict=True))))
        label = captions.effect(people.contrast, labels.get(measure, measure))
        kinds = ["slices", "glass", *["axes"] * (measure in ("axis", "angle"))] if clusters else []
        paths = {
            kind: [figures / f"{stem}_{kind}.{end}" for stem in names for end in ("png", "pdf")]
            for kind in kinds
        }
        if clusters:
            effect = np.where(test["significant"], test["effect"], 0).astype(float)
            overlay = brain.Overlay(painter.paint(effect).data, label, signed)
            brain.slices(paths["slices"], fa, overlay, place[clusters[0][0]])
            brain.glass(paths["glass"], fa, [overlay])
        if "axes" in paths:
            turn = fit_affine(found.template, place)[:3, :3]
            ways = {level: axes.turn(own, turn) for level, own in people.mean_axes(found).items()}
            brain.orientation(paths["axes"], fa, place, ways, clusters[:3])
        shown = {paths[k][0].name: captions.figure(k, method, name, label, chosen) for k in kinds}
        texts += [f"{file}\n{caption}\n" for file, caption in shown.items()]
        sizes = [test["d"].to_numpy()[members].mean() for members in clusters[:MAX_CLUSTERS]]
        described.append(
            {"contrast": name, "measure": measure, "label": label, "signed": signed}
            | {"found": test["significant"].sum(), "tested": test["p"].count()}
            | {"d": sizes, "figures": shown}
        )
    write_table(cluster_values, rows)
    storage.write_text(figures / "captions.txt", "\n".join(texts))
    storage.write_json(record, {"tests": described})
