"""This checks the MNI coordinates, quality scores and correction of the public scans' study."""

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
from wmdrift.statistics.analysis import POWER_RADIUS, Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.stat_maps import MeasureMap
from wmdrift.validation.scoring import FALSE_FINDING_DISTANCE, half_splits

OUTPUT = Path("results/benchmark/real")  # so that the report can be looked at, and is made once
CORRECTIONS = {name: Analysis("equal", name, 0.05, 100) for name in ("by", "bh", "fwe")}
CORRECTIONS |= {f"tfce {e}": Analysis("equal", "tfce", 0.05, 100, e) for e in (0.3, 0.5)}
CORRECTIONS["init"] = replace(CORRECTIONS["tfce 0.5"], scales=(0, 6, 12), variance_smoothing=8)


def measure(data):
    if not OUTPUT.exists():
        OUTPUT.mkdir(parents=True)
        for path in (*data.glob("scans/*.gz"), *data.glob("fa_only/*.gz")):
            (OUTPUT / path.name).symlink_to(path)
        studies.run("init", OUTPUT)
        sheet = read_table(OUTPUT / "participants.tsv")
        sheet["group"] = np.resize(["A", "B"], len(sheet))  # arbitrary
        sheet["frame"] = np.where(sheet["participant_id"] == "ossdbs", "ras", None)
        write_table(OUTPUT / "participants.tsv", sheet)
    studies.run("run", OUTPUT)
    out = OUTPUT / "out"
    yield from itertools.chain(coordinates(data, out), failures(out), corrections(out), limits(out))


def coordinates(data, out):
    """Measure the error of MNI coordinates from tissue maps, within the JHU labels."""
    fa = load_volume(data / "atlas/JHU-ICBM-FA-2mm.nii.gz")
    places = load_labels(data / "atlas/JHU-ICBM-labels-2mm.nii.gz").nonzero_points()
    pose = np.eye(4)
    pose[:3, :3] = 0.95 * Rotation.from_euler("xyz", [-14, 6, 8], degrees=True).as_matrix()
    pose[:3, 3] = [8, 25, -20]
    template = load_volume(out / "template/fa.nii.gz")
    from_moved_atlas = mni.register(Image(fa.data, pose @ fa.affine), builtin)
    from_template = mni.register(template, builtin)
    in_template = register(Brain(template), fa, builtin).from_reference(places)
    estimates = {
        "JHU FA, moved": from_moved_atlas(transform(pose, places)),
        "template, against its warp to JHU": from_template(in_template),
    }
    for case, points in estimates.items():
        errors = np.linalg.norm(points - places, axis=1)
        yield case, "mm", errors.mean()
        yield case, "95% mm", np.quantile(errors, 0.95)


def failures(out):
    """Spoil one person's warp at a time, and see where they then rank in the study's table."""
    template = load_volume(out / "template/fa.nii.gz")
    rng = np.random.default_rng(0)
    points = template.grid.points()
    table = read_table(out / "tables/quality.tsv")
    table = table.drop(columns=["rank", "score", "flags"])

    def ranked(rows):
        rows = ranking.rank(rows, broad=["white_matter"])
        return rows.assign(failed=rows["flags"].str.contains("failed warp", na=False))

    def random_direction():
        return Rotation.random(rng=rng).apply([1, 0, 0])

    def slipped(strong):
        near = np.exp(-np.sum((points - rng.choice(strong)) ** 2, axis=-1, keepdims=True) / 450)
        return points + 10 * near * random_direction()

    spoilers = {
        "one place slipped by 10 mm": slipped,
        "all shifted by 4 mm": lambda _: points + 4 * random_direction(),
        "bent by 3 mm per axis": lambda _: Deformation.seeded([rng.integers(999)], 3, 20)(points),
    }
    yield "as registered", "failed", ranked(table)["failed"].sum()
    table, rows = table[~ranked(table)["failed"].sort_index()], []
    for who in table["participant_id"]:
        is_their_row = table["participant_id"] == who
        subject_folder = out / "subjects" / who
        fa = load_volume(subject_folder / "fa.nii.gz")
        warp = load_warp(subject_folder / "warps/from_template.nii.gz")
        strong = points[(template.data > 0.5) & (fa.nearest(warp(points)) > 0)]
        for case, spoil in spoilers.items():
            slip = misfit.slip(fa, template, Warp.from_targets(template.grid, warp(spoil(strong))))
            row = ranked(table.assign(slip=table["slip"].mask(is_their_row, slip))).loc[
                is_their_row.idxmax()
            ]
            rows.append((case, row["rank"] == 1, row["failed"]))
    counts = pd.DataFrame(rows, columns=["case", "ranked worst", "failed"]).groupby("case").sum()
    for (case, quantity), count in counts.assign(of=len(table)).stack().items():
        yield case, quantity, count


def _scaled(out, method):
    """Scale each person's FA to one mean, since their scanners differ."""
    cohort = load_correspondences(out / method / "white_matter/correspondences.npz")
    fa = cohort.scalars["fa"]
    means = fa[:, np.isfinite(fa).all(axis=0)].mean(axis=1, keepdims=True)
    return replace(cohort, scalars={"fa": fa * means.mean() / means})


def limits(out):
    """Measure the fall in FA, over a ball of radius 9 mm, that 8 + 8 people find with 80% power."""
    for method, name in itertools.product(
        ("hdmm_guided", "tbss"), ("init", "tfce 0.3", "tfce 0.5", "bh")
    ):
        cohort = _scaled(out, method)
        contrast = design.contrasts(next(iter(half_splits(cohort.participant_id, 1, 0))))[0]
        size = power.detectable(
            MeasureMap([cohort], "fa", contrast, CORRECTIONS[name]), POWER_RADIUS
        )
        yield f"detectable by {name}", f"{method} %", 100 * size / np.nanmean(cohort.scalars["fa"])


def corrections(out, trials=30):
    """Split the people at random, and lower one half's FA by a quarter in none, 1 or 8 balls."""
    cohort = _scaled(out, "hdmm_guided")
    fa = cohort.scalars["fa"]
    rng = np.random.default_rng(0)
    rows = []
    strong = cohort.template[fa.mean(axis=0) > 0.4]
    for sheet, balls in itertools.product(half_splits(cohort.participant_id, trials, 0), (0, 1, 8)):
        contrast = design.contrasts(sheet)[0]
        gaps = np.linalg.norm(cohort.template[:, None] - rng.choice(strong, balls), axis=-1)
        gap = gaps.min(axis=1, initial=np.inf)
        is_patient = [row["group"] == "B" for row in sheet.values()]
        changed = replace(cohort, scalars={"fa": fa * (1 - 0.25 * np.outer(is_patient, gap <= 12))})
        for name, options in CORRECTIONS.items():
            significant = infer(changed, "fa", contrast, options)["significant"]
            share = significant[gap <= 12].mean() if balls else np.nan
            n_false = np.sum(significant & (gap > 12 + FALSE_FINDING_DISTANCE))
            rows.append((balls, name, share, n_false / max(significant.sum(), 1)))
    for measure in ("fa", "axis"):
        halves = (
            design.contrasts(sheet)[0] for sheet in half_splits(cohort.participant_id, 200, 1)
        )
        has_finding = [
            infer(cohort, measure, half, CORRECTIONS["bh"])["significant"].any() for half in halves
        ]
        yield "200 splits", f"bh false in {measure}", np.mean(has_finding)
    table = pd.DataFrame(rows, columns=["balls", "name", "found", "false"])
    means = table.groupby(["balls", "name"]).mean().stack().dropna()
    for (balls, name, score), value in means.items():
        yield f"{balls} balls", f"{name} {score}", value
