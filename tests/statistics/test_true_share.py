"""These tests check the bound on the share of a cluster that truly differs."""

import numpy as np
import pytest
import uneven
from cohorts import cohort, two_groups

from wmdrift.statistics import inference
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.true_share import Bound


def test_the_simes_bound_is_as_written_out(rng):
    p = rng.random(40) ** 6
    members = np.arange(15)
    counts = [np.sum(p[members] <= 0.05 * k / 40) - k + 1 for k in range(1, 41)]
    assert max(counts) > 3 and Bound.simes(p, 0.05).share(members) == max(counts) / 15


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["bh", "tfce"])
def test_the_bound_holds_for_clusters_that_blurring_has_widened(rng, correction):
    position = 3.0 * np.argwhere(np.ones(uneven.SHAPE))
    changed = np.linalg.norm(position - position.mean(axis=0), axis=1) < 9
    analysis = Analysis(correction=correction, alpha=0.1, permutations=100, scales=(0, 12))
    overstated = []
    shares = []
    for _ in range(100):
        values = uneven.smooth_noise(rng, 30) + 1.5 * np.outer(np.arange(30) < 15, changed)
        correspondences = cohort(values, position=position)
        (outcome,) = inference.run([correspondences], [two_groups(15, 15)], ["fa"], analysis)
        pairs = [
            (outcome.corrected.bound.share(members), changed[members].mean())
            for members in outcome.clusters[0]
        ]
        overstated.append(any(bound > true_share + 1e-9 for bound, true_share in pairs))
        shares.append(pairs[0])
    bound, true_share = np.mean(shares, axis=0)
    assert np.mean(overstated) <= 0.1 and 0.5 * true_share < bound < true_share < 0.99
