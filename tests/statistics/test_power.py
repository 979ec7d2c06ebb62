"""These tests check the smallest detectable change against whole simulated studies."""

import numpy as np
import pytest
from cohorts import cohort, two_groups

from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.power import detectable
from wmdrift.statistics.stat_maps import MeasureMap


@pytest.mark.parametrize("correction", ["bh", pytest.param("tfce", marks=pytest.mark.slow)])
def test_four_studies_in_five_find_the_detectable_change(correction):
    rng = np.random.default_rng(0)
    contrast = two_groups(10, 14)
    detections = []
    analysis = Analysis(correction=correction, alpha=0.05, permutations=100)
    pilot = cohort(rng.normal(size=(24, 300)))
    size = detectable(MeasureMap([pilot], "fa", contrast, analysis), 1.5)
    for _ in range(150):
        ball = np.linalg.norm(pilot.template - rng.choice(pilot.template), axis=1) <= 1.5
        fa = rng.normal(size=(24, 300)) + size * np.outer(np.arange(24) < 10, ball)
        detections.append(infer(cohort(fa), "fa", contrast, analysis)["significant"][ball].any())
    assert np.mean(detections) == pytest.approx(0.8, abs=0.1)


def test_nothing_is_detectable_with_too_few_permutations():
    correspondences = cohort(np.random.default_rng(0).normal(size=(6, 50)))
    analysis = Analysis(correction="fwe", alpha=0.05)
    assert np.isnan(
        detectable(MeasureMap([correspondences], "fa", two_groups(3, 3), analysis), 1.5)
    )
