"""The tests of each design: their false findings, and the time that permutations take."""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from wmdrift.core.parallel import serial_blas
from wmdrift.statistics import design
from wmdrift.statistics.combat import ComBat
from wmdrift.statistics.inference import infer
from wmdrift.statistics.linear import run_tests
from wmdrift.statistics.options import Options

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from cohorts import DESIGNS, cohort, sheet, simulated


@serial_blas()
def rates(studies=1000, points=50):
    """Give the shares of points with p under 5%, and of studies with a finding of TFCE at 5%."""
    for name in DESIGNS:
        rng, found = np.random.default_rng(1), []
        for seed in range(studies):
            contrast, options, values = simulated(name, rng, 2 * points)
            chosen = replace(options, correction="tfce", alpha=0.05, permutations=100, seed=seed)
            tilts = np.dstack([50 + 0 * values[:, :points], *np.split(values, 2, axis=1)])
            data = cohort(values[:, :points], tilts / np.linalg.norm(tilts, axis=2, keepdims=True))
            fa, axis = infer(data, "fa", contrast, chosen), infer(data, "axis", contrast, options)
            row = [_share(fa["p"]), _share(axis["p"]), fa["significant"].any()]
            if contrast.sites is not None:
                row.append(_share(_two_steps(values[..., None], contrast)))
            found.append(row)
        names = [
            "points",
            "points of axis",
            "studies with TFCE",
            "points, with no site in the model",
        ]
        yield from ((name, *pair) for pair in zip(names, np.nanmean(found, axis=0), strict=False))


def _two_steps(values, contrast):
    """Test harmonised values as if they had been measured so, as is common."""
    values = ComBat.of([values], contrast.design, contrast.sites).apply(values, slice(None))
    plain = replace(contrast, design=contrast.design[:, :-1], weights=contrast.weights[:, :-1])
    return run_tests(values, plain).p


def _share(p):
    return np.mean(p[np.isfinite(p)] < 0.05) if np.isfinite(p).any() else np.nan


@serial_blas()
def speed():
    """Time 5,000 permutations with TFCE over 20,000 points and 100 scans."""
    rng, shape = np.random.default_rng(0), (40, 25, 20)
    noise = ndimage.gaussian_filter(rng.normal(size=(100, *shape)), 1, axes=(1, 2, 3))
    fa = np.where(rng.random((100, 20_000)) < 0.01, np.nan, noise.reshape(100, -1))
    data = replace(cohort(fa), template=np.argwhere(np.ones(shape)).astype(float))
    subject = np.arange(100) * 2 // 5
    columns = {"subject": subject, "group": np.where(subject % 2, "A", "B")}
    cells = sheet(**columns, time=rng.random(100), age=rng.random(40)[subject])
    for name, own in {
        "two groups": {"formula": "group + age"},
        "group by time": DESIGNS["group by time"],
    }.items():
        options, start = Options(correction="tfce", **own), time.perf_counter()
        infer(data, "fa", design.contrasts(cells, options)[0], options)
        yield name, "seconds", time.perf_counter() - start
