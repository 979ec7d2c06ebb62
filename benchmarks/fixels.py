"""This compares `fixels` with MRtrix3's fixel-based analysis, on simulated crossings."""

import json
import tempfile
from pathlib import Path

import mrtrix_peer
import nibabel as nib
import numpy as np
import pandas as pd
import studies
import yaml

from wmdrift import load_results
from wmdrift.core import axes
from wmdrift.core.image import Image
from wmdrift.core.warp import fit_affine
from wmdrift.io import nifti
from wmdrift.io.archives import load_correspondences
from wmdrift.io.series import save_series
from wmdrift.io.tables import write_table
from wmdrift.simulation.crossings import Crossings
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer

SIZE, SHUFFLES, PERMUTATIONS = 8, 500, 1000  # people in each group, and tests of mixed-up groups
IDS = [f"p{k:02d}" for k in range(2 * SIZE)]
IS_PATIENT = np.arange(2 * SIZE) % 2 == 1
# No setting was chosen on these seeds. MRtrix3 is run on the first, which has the shells it needs.
COHORTS = {
    "two shells": (Crossings(), 100),
    "one shell, fluid": (Crossings((45, 90, 55), filler="fluid", shells=((0, 3), (2000, 40))), 101),
}


def write_cohort(folder, anatomy, seed):
    """Write each simulated person's series and mask, and the sheet."""
    for k, who in enumerate(IDS):
        series = anatomy.person([seed, k], IS_PATIENT[k])
        save_series(folder / f"{who}_dwi", series)
        mask = Image(series.mask.astype(np.uint8), series.affine)
        nifti.save_image(folder / f"{who}_mask.nii.gz", mask)
    groups = np.where(IS_PATIENT, "patient", "control")
    write_table(folder / "participants.tsv", pd.DataFrame({"participant_id": IDS, "group": groups}))


def scores(case, anatomy, seed, position, axis, significant):
    """Score fibres by their `position` in the template and then in each person, and their axes."""
    true_position = np.nanmean(
        [anatomy.deformation([seed, k])(in_person) for k, in_person in enumerate(position[1:])], 0
    )
    known = np.isfinite(true_position[:, 0])
    turned = axes.turn(axis, fit_affine(position[0][known], true_position[known])[:3, :3])
    shares = anatomy.score(true_position[known], turned[known], significant[known])
    for angle, (harmed, spared) in zip(anatomy.angles, shares, strict=True):
        yield f"{case}, {angle:g}°", "share of the harmed tract found", harmed
        yield f"{case}, {angle:g}°", "share of the other tract found", spared


def run_ours(folder):
    """Run the study that `init` writes, with `fixels` alone; return its seconds on one core."""
    studies.run("init", folder)
    settings = yaml.safe_load((folder / "study.yaml").read_text()) | {"methods": ["fixels"]}
    settings["statistics"] |= {"measures": ["fd"], "permutations": PERMUTATIONS}
    (folder / "study.yaml").write_text(json.dumps(settings))
    return studies.run("run", folder, "fixels/white_matter/tests.tsv", "--cores", 1)[0]


def score_ours(folder, name):
    anatomy, seed = COHORTS[name]
    cohort = load_correspondences(folder / "out/fixels/white_matter/correspondences.npz")
    significant = load_results(folder / "out").tests("fixels", "white_matter")["significant"]
    position = [cohort.template, *cohort.spatial.position]
    yield from scores(
        f"fixels, {name}", anatomy, seed, position, cohort.mean_axis(), significant.to_numpy()
    )


def false_rate(folder, name):
    """Test groups that each have half of the patients and of the controls, adjusting for that."""
    cohort = load_correspondences(folder / "out/fixels/white_matter/correspondences.npz")
    settings = json.loads((folder / "study.yaml").read_text())["statistics"]
    rng = np.random.default_rng(0)
    has_finding = []
    for seed in range(SHUFFLES):
        analysis = Analysis.of(
            settings | {"permutations": 100, "seed": seed, "formula": "group + ill"}
        )
        groups = np.ravel([rng.permutation(np.resize(["A", "B"], SIZE)) for _ in range(2)], "F")
        sheet = {
            who: {"group": group, "ill": str(ill)}
            for who, group, ill in zip(IDS, groups, IS_PATIENT, strict=True)
        }
        contrast = design.contrasts(sheet, analysis)[0]
        has_finding.append(infer(cohort, "fd", contrast, analysis)["significant"].any())
    yield f"fixels, {name}", "share of null studies with a finding", np.mean(has_finding)


def score_mrtrix(run, name):
    """Score MRtrix3's one-sided test, and again at half the level, which equals our test."""
    anatomy, seed = COHORTS[name]
    p = mrtrix_peer.lower_density(run, IDS, IS_PATIENT, PERMUTATIONS)
    yield f"MRtrix3, {name}", "seconds", sum(run.seconds.values())
    place, axis = run.fixels("fixels")
    position = [place]
    for who in IDS:
        field = run.read(f"{who}/warp.mif")
        position.append(Image(field, nib.load(run.folder / "read.nii").affine).nearest(place))
    for label, level in (("one-sided", 0.05), ("two-sided", 0.025)):
        yield from scores(f"MRtrix3 {label}, {name}", anatomy, seed, position, axis, p <= level)


def crossings():
    """Run and score `fixels` on each cohort, and MRtrix3 on the first."""
    for number, (name, (anatomy, seed)) in enumerate(COHORTS.items()):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            write_cohort(folder, anatomy, seed)
            yield f"fixels, {name}", "seconds", run_ours(folder)
            yield from score_ours(folder, name)
            if number == 0:
                yield from false_rate(folder, name)
                run = mrtrix_peer.Pipeline(folder, threads=1)
                mrtrix_peer.distributions(run, IDS)
                mrtrix_peer.template_fixels(run, IDS)
                yield from score_mrtrix(run, name)
