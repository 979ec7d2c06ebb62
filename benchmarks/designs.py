"""These benchmarks measure each design's false findings, and the time that permutations take."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

from wmdrift.core.parallel import serial_blas
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
import uneven
from cohorts import DESIGNS, cohort, sheet, simulated, two_groups


@serial_blas()
def rates(studies=1000, points=50):
    """Give the shares of points with p under 5%, and of studies with a finding of TFCE at 5%."""
    for name in DESIGNS:
        rng = np.random.default_rng(1)
        outcomes = []
        for seed in range(studies):
            contrast, options, values = simulated(name, rng, 2 * points)
            with_tfce = replace(options, correction="tfce", alpha=0.05, permutations=100, seed=seed)
            tilts = np.dstack([50 + 0 * values[:, :points], *np.split(values, 2, axis=1)])
            axis_vectors = tilts / np.linalg.norm(tilts, axis=2, keepdims=True)
            correspondences = cohort(values[:, :points], axis_vectors)
            fa = infer(correspondences, "fa", contrast, with_tfce)
            axis = infer(correspondences, "axis", contrast, options)
            outcomes.append(
                [
                    _share_significant(fa["p"]),
                    _share_significant(axis["p"]),
                    fa["significant"].any(),
                ]
            )
        names = ["points", "points of axis", "studies with TFCE"]
        for quantity, share in zip(names, np.nanmean(outcomes, axis=0), strict=True):
            yield name, quantity, share


def unequal_variances(studies=1000):
    """Give the share of studies with a false finding at 5%, where some scans vary more."""
    tests = {kind: (kind, uneven.RECOMMENDED) for kind in uneven.NOISES}
    tests["normal, without weights"] = "normal", replace(uneven.RECOMMENDED, weigh_scans=False)
    with ProcessPoolExecutor(2) as pool:
        for name, (label, (kind, analysis)) in product(uneven.ROWS, tests.items()):
            has_finding = partial(_has_finding, name, kind=kind, analysis=analysis)
            yield name, label, np.mean(list(pool.map(has_finding, range(studies), chunksize=50)))


@serial_blas()
def _has_finding(*arguments, **keys):
    return uneven.has_finding(*arguments, **keys)


@serial_blas()
def price_of_weights(studies=500):
    """Give the share of studies of like scans that find a ball, with and without weights."""
    position = uneven.GAP * np.argwhere(np.ones(uneven.SHAPE))
    in_ball = np.linalg.norm(position - position.mean(axis=0), axis=1) < 6
    for patients, controls, size in ((6, 6, 1.5), (20, 20, 0.7), (10, 40, 0.8)):
        is_patient = np.arange(patients + controls) < patients
        rng = np.random.default_rng(0)
        contrast = two_groups(patients, controls)
        finds = []
        for _ in range(studies):
            noise = uneven.smooth_noise(rng, len(is_patient))
            values = noise + size * np.outer(is_patient, in_ball)
            tests = (
                replace(uneven.RECOMMENDED, permutations=100, weigh_scans=weighs)
                for weighs in (False, True)
            )
            correspondences = cohort(values, position=position)
            finds.append(
                [
                    infer(correspondences, "fa", contrast, analysis)["significant"][in_ball].any()
                    for analysis in tests
                ]
            )
        shares = zip(("without weights", "with weights"), np.mean(finds, axis=0), strict=True)
        for label, share in shares:
            yield f"{patients} against {controls}", label, share


def _share_significant(p):
    """Return the share of the finite p-values that are under 5%, or NaN if there are none."""
    return np.mean(p[np.isfinite(p)] < 0.05) if np.isfinite(p).any() else np.nan


@serial_blas()
def speed():
    """Time 1,000 permutations of 100 scans at 20,000 points, by TFCE alone and as `init` does."""
    rng = np.random.default_rng(0)
    shape = (40, 25, 20)
    noise = ndimage.gaussian_filter(rng.normal(size=(100, *shape)), 1, axes=(1, 2, 3))
    fa = np.where(rng.random((100, 20_000)) < 0.01, np.nan, noise.reshape(100, -1))
    correspondences = cohort(fa, position=3.0 * np.argwhere(np.ones(shape)))
    subject = np.arange(100) * 2 // 5
    columns = {"subject": subject, "group": np.where(subject % 2, "A", "B")}
    participants = sheet(**columns, time=rng.random(100), age=rng.random(40)[subject])
    models = {"two groups": {"formula": "group + age"}, "group by time": DESIGNS["group by time"]}
    tests = {"TFCE alone": Analysis(correction="tfce"), "recommended": uneven.RECOMMENDED}
    for (name, keys), (label, test) in product(models.items(), tests.items()):
        analysis = replace(test, permutations=1000, **keys)
        times = []
        for _ in range(3):
            start = time.perf_counter()
            infer(correspondences, "fa", design.contrasts(participants, analysis)[0], analysis)
            times.append(time.perf_counter() - start)
        yield name, f"{label} seconds", np.median(times)
