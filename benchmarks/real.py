"""The recommended study of the public scans: its MNI coordinates, quality scores and correction."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import studies
from scipy.spatial.transform import Rotation

from wmdrift.core.image import Image, transform
from wmdrift.core.warp import Warp
from wmdrift.io.archives import load_correspondences
from wmdrift.io.images import load_labels, load_volume
from wmdrift.io.nifti import load_warp
from wmdrift.io.tables import read_table, write_table
from wmdrift.prepare import builtin, misfit, mni, ranking
from wmdrift.prepare.registration import Brain, register
from wmdrift.simulation.variation import Deformation
from wmdrift.statistics import design, power
from wmdrift.statistics.analysis import RADIUS, Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.stat_maps import MeasureMap
from wmdrift.validation.scoring import FAR, splits

KEPT = Path("results/benchmark/real")  # so that the report can be looked at, and is made once
CORRECTIONS = {name: Analysis("equal", name, 0.05, 100) for name in ("by", "bh", "fwe")}
CORRECTIONS |= {f"tfce {e}": Analysis("equal", "tfce", 0.05, 100, e) for e in (0.3, 0.5)}
CORRECTIONS["init"] = replace(CORRECTIONS["tfce 0.5"], scales=(0, 6, 12), variance_smoothing=8)


def measure(data):
    if not KEPT.exists():
        KEPT.mkdir(parents=True)
        for path in (*data.glob("scans/*.gz"), *data.glob("fa_only/*.gz")):
            (KEPT / path.name).symlink_to(path)
        studies.run("init", KEPT)
        sheet = read_table(KEPT / "participants.tsv")
        sheet["group"] = np.resize(["A", "B"], len(sheet))  # arbitrary
        sheet["frame"] = np.where(sheet["participant_id"] == "ossdbs", "ras", None)
        write_table(KEPT / "participants.tsv", sheet)
    studies.run("run", KEPT)
    out = KEPT / "out"
    yield from itertools.chain(coordinates(data, out), failures(out), corrections(out), limits(out))


def coordinates(data, out):
    """The error of MNI coordinates from tissue maps, within the JHU labels."""
    fa = load_volume(data / "atlas/JHU-ICBM-FA-2mm.nii.gz")
    places = load_labels(data / "atlas/JHU-ICBM-labels-2mm.nii.gz").nonzero_points()
    pose = np.eye(4)
    pose[:3, :3] = 0.95 * Rotation.from_euler("xyz", [-14, 6, 8], degrees=True).as_matrix()
    pose[:3, 3] = [8, 25, -20]
    template = load_volume(out / "template/fa.nii.gz")
    found = {
        "JHU FA, moved": mni.register(Image(fa.data, pose @ fa.affine), builtin)(
            transform(pose, places)
        ),
        "template, against its warp to JHU": mni.register(template, builtin)(
            register(Brain(template), fa, builtin).back(places)
        ),
    }
    for case, points in found.items():
        errors = np.linalg.norm(points - places, axis=1)
        yield from ((case, "mm", errors.mean()), (case, "95% mm", np.quantile(errors, 0.95)))


def failures(out):
    """Spoil one person's warp at a time, and see where they then rank in the study's table."""
    template, rng = load_volume(out / "template/fa.nii.gz"), np.random.default_rng(0)
    points, table = template.grid.points(), read_table(out / "tables/quality.tsv")
    table = table.drop(columns=["rank", "score", "flags"])

    def ranked(rows):
        rows = ranking.rank(rows, broad=["white_matter"])
        return rows.assign(failed=rows["flags"].str.contains("failed warp", na=False))

    def way():
        return Rotation.random(rng=rng).apply([1, 0, 0])

    def slipped(strong):
        near = np.exp(-np.sum((points - rng.choice(strong)) ** 2, axis=-1, keepdims=True) / 450)
        return points + 10 * near * way()

    spoilers = {
        "one place slipped by 10 mm": slipped,
        "all shifted by 4 mm": lambda _: points + 4 * way(),
        "bent by 3 mm per axis": lambda _: Deformation.seeded([rng.integers(999)], 3, 20)(points),
    }
    yield "as registered", "failed", ranked(table)["failed"].sum()
    table, rows = table[~ranked(table)["failed"].sort_index()], []
    for who in table["participant_id"]:
        own, home = table["participant_id"] == who, out / "subjects" / who
        fa, warp = load_volume(home / "fa.nii.gz"), load_warp(home / "warps/from_template.nii.gz")
        strong = points[(template.data > 0.5) & (fa.nearest(warp(points)) > 0)]
        for case, spoil in spoilers.items():
            slip = misfit.slip(fa, template, Warp.from_targets(template.grid, warp(spoil(strong))))
            row = ranked(table.assign(slip=table["slip"].mask(own, slip))).loc[own.idxmax()]
            rows.append((case, row["rank"] == 1, row["failed"]))
    counts = pd.DataFrame(rows, columns=["case", "ranked worst", "failed"]).groupby("case").sum()
    yield from ((*key, count) for key, count in counts.assign(of=len(table)).stack().items())


def _scaled(out, method):
    """Scale each person's FA to one mean, since their scanners differ."""
    found = load_correspondences(out / method / "white_matter/correspondences.npz")
    fa = found.scalars["fa"]
    means = fa[:, np.isfinite(fa).all(axis=0)].mean(axis=1, keepdims=True)
    return replace(found, scalars={"fa": fa * means.mean() / means})


def limits(out):
    """The fall in FA, over a ball of radius 9 mm, that 8 + 8 people find with 80% power."""
    for method, name in itertools.product(
        ("hdmm_guided", "tbss"), ("init", "tfce 0.3", "tfce 0.5", "bh")
    ):
        found = _scaled(out, method)
        contrast = design.contrasts(next(iter(splits(found.participant_id, 1, 0))))[0]
        size = power.detectable(MeasureMap([found], "fa", contrast, CORRECTIONS[name]), RADIUS)
        yield f"detectable by {name}", f"{method} %", 100 * size / np.nanmean(found.scalars["fa"])


def corrections(out, trials=30):
    """Split the people at random, and lower one half's FA by a quarter in none, 1 or 8 balls."""
    found = _scaled(out, "hdmm_guided")
    fa, rng, rows = found.scalars["fa"], np.random.default_rng(0), []
    strong = found.template[fa.mean(axis=0) > 0.4]
    for cells, balls in itertools.product(splits(found.participant_id, trials, 0), (0, 1, 8)):
        contrast = design.contrasts(cells)[0]
        gaps = np.linalg.norm(found.template[:, None] - rng.choice(strong, balls), axis=-1)
        gap, ill = gaps.min(axis=1, initial=np.inf), [row["group"] == "B" for row in cells.values()]
        changed = replace(found, scalars={"fa": fa * (1 - 0.25 * np.outer(ill, gap <= 12))})
        for name, options in CORRECTIONS.items():
            hit = infer(changed, "fa", contrast, options)["significant"]
            share = hit[gap <= 12].mean() if balls else np.nan
            rows.append((balls, name, share, np.sum(hit & (gap > 12 + FAR)) / max(hit.sum(), 1)))
    for measure in ("fa", "axis"):
        halves = (design.contrasts(cells)[0] for cells in splits(found.participant_id, 200, 1))
        hits = [infer(found, measure, h, CORRECTIONS["bh"])["significant"].any() for h in halves]
        yield "200 splits", f"bh false in {measure}", np.mean(hits)
    table = pd.DataFrame(rows, columns=["balls", "name", "found", "false"])
    for (balls, name, score), value in (
        table.groupby(["balls", "name"]).mean().stack().dropna().items()
    ):
        yield f"{balls} balls", f"{name} {score}", value
