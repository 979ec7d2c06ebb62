"""Simulate studies with no difference in the mean, in which some scans vary more than others."""

from dataclasses import replace

import numpy as np
import yaml
from cohorts import cohort, sheet
from scipy import ndimage

from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.study.init.scaffold import RECOMMENDED_STATISTICS

RECOMMENDED = Analysis(**yaml.safe_load(RECOMMENDED_STATISTICS), min_per_group=3)
SHAPE, GAP = (10, 10, 5), 3.0  # points, and mm between them
NOISES = ("normal", "skewed", "heavy-tailed")


def _groups(patients, controls, sd_ratio):
    """Return the columns of a two-group study, and each scan's SD, which is 1 for controls."""
    is_patient = np.arange(patients + controls) < patients
    return {"group": np.where(is_patient, "patient", "control")}, np.where(
        is_patient, sd_ratio, 1.0
    )


def _lone_site():
    """Return columns and SDs for 3 patients and 3 controls at one site, and 40 more elsewhere."""
    columns, _ = _groups(3, 43, 1)
    return columns | {"site": np.where(np.arange(46) < 6, "small", "large")}, np.ones(46)


def _ten_sites():
    """Return columns and SDs for ten sites of three scans, whose SDs differ."""
    site = np.repeat(np.arange(10), 3)
    return {"group": list("AB") * 15, "site": [f"s{n}" for n in site]}, 1.1 ** (site % 5)


def _one_extreme_score():
    """Return columns and SDs for 30 scores, of which one is extreme and has four times the SD."""
    score = np.append(np.linspace(-1.7, 1.7, 29), 8)
    return {"score": score}, np.where(score == 8, 4.0, 1)


_WELCH, _SITES = {"variance": "welch"}, {"harmonise": "site"}
ROWS = {  # each design's columns, its scans' SDs, and its settings of `statistics`
    "20 against 20, alike": (*_groups(20, 20, 1), {}),
    "10 against 40, 1.5 times the SD": (*_groups(10, 40, 1.5), {}),
    "10 against 40, 1.5 times the SD, welch": (*_groups(10, 40, 1.5), _WELCH),
    "5 against 40, twice the SD": (*_groups(5, 40, 2), {}),
    "5 against 40, twice the SD, welch": (*_groups(5, 40, 2), _WELCH),
    "20 against 20 with gaps, welch": (*_groups(20, 20, 1), _WELCH),
    "3 + 3 at one site, 40 at another, harmonise": (*_lone_site(), _SITES),
    "3 + 3 at one site, 40 at another, group + site": (*_lone_site(), {"formula": "group + site"}),
    "ten sites of three, harmonise": (*_ten_sites(), _SITES),
    "one extreme score, four times the SD": (*_one_extreme_score(), {"formula": "score"}),
    "10 against 40, 1.5 times the SD in half": (*_groups(10, 40, 1.5), {}),
}


def smooth_noise(rng, scans, kind="normal"):
    """Return values (K, 500) of mean 0 and variance 1, which are correlated over a few points."""
    z = ndimage.gaussian_filter(rng.normal(size=(scans, *SHAPE)), (0, 1, 1, 1), mode="wrap")
    z = z.reshape(scans, -1) / z.std()
    if kind == "skewed":  # log-normal, with a long tail of low values
        return -(np.exp(z / 2) - np.exp(1 / 8)) / np.sqrt(np.exp(1 / 2) - np.exp(1 / 4))
    if kind == "heavy-tailed":
        return z * np.exp(z**2 / 12) * (2 / 3) ** 0.75
    return z


def study(name, rng, kind="normal"):
    """Simulate one of the `ROWS`, and return its sheet, its settings and its correspondences."""
    columns, sd, settings = ROWS[name]
    sd = np.tile(sd[:, None], 500)
    half = np.arange(500) < 250
    if "in half" in name:
        sd[:, half] = 1
    values = smooth_noise(rng, len(sd), kind) * sd
    if "site" in columns:
        site = np.unique(columns["site"], return_inverse=True)[1]
        values += smooth_noise(rng, site.max() + 1)[site]
    if "gaps" in name:
        values[:20, half] = np.where(rng.random((20, 250)) < 0.15, values[:20, half], np.nan)
    return sheet(**columns), settings, cohort(values, position=GAP * np.argwhere(np.ones(SHAPE)))


def has_finding(name, seed, kind="normal", analysis=RECOMMENDED, permutations=40):
    """Say whether a simulated study of one of the `ROWS` has any significant point."""
    participants, settings, correspondences = study(name, np.random.default_rng(seed), kind)
    analysis = replace(analysis, **settings, permutations=permutations, seed=seed)
    return infer(correspondences, "fa", design.contrasts(participants, analysis)[0], analysis)[
        "significant"
    ].any()
