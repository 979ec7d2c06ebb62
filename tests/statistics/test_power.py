"""The smallest change that is found, against whole simulated studies."""

import numpy as np
import pytest
from cohorts import cohort, two_groups

from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.power import detectable
from wmdrift.statistics.stat_maps import MeasureMap


@pytest.mark.parametrize("correction", ["bh", pytest.param("tfce", marks=pytest.mark.slow)])
def test_four_studies_in_five_find_the_detectable_change(correction):
    rng, contrast, finds = np.random.default_rng(0), two_groups(10, 14), []
    options = Analysis(correction=correction, alpha=0.05, permutations=100)
    first = cohort(rng.normal(size=(24, 300)))
    size = detectable(MeasureMap([first], "fa", contrast, options), 1.5)
    for _ in range(150):
        ball = np.linalg.norm(first.template - rng.choice(first.template), axis=1) <= 1.5
        fa = rng.normal(size=(24, 300)) + size * np.outer(np.arange(24) < 10, ball)
        finds.append(infer(cohort(fa), "fa", contrast, options)["significant"][ball].any())
    assert np.mean(finds) == pytest.approx(0.8, abs=0.1)


def test_nothing_is_detectable_with_too_few_orders():
    found = cohort(np.random.default_rng(0).normal(size=(6, 50)))
    options = Analysis(correction="fwe", alpha=0.05)
    assert np.isnan(detectable(MeasureMap([found], "fa", two_groups(3, 3), options), 1.5))
