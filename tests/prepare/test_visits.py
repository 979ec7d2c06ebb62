"""Aligning one person's scans."""

import numpy as np
import pytest
from shapes import core, participant

from wmdrift.prepare import visits
from wmdrift.simulation.variation import Deformation


@pytest.mark.slow
def test_scans_meet_halfway_whatever_their_order(engine):
    truth = [Deformation.seeded([k], 0.3, 20, 0.1) for k in range(2)]
    scans, points = [participant(one, noise=0.02, seed=k) for k, one in enumerate(truth)], core()
    (mean, pairs), (again, swapped) = (visits.align(both, engine) for both in (scans, scans[::-1]))
    np.testing.assert_array_equal(mean.fa.data, again.fa.data)
    np.testing.assert_array_equal(pairs[0][1](points), swapped[1][1](points))
    first, second = (back(points) for _, back in pairs)
    apart = np.linalg.norm(first - second, axis=1).mean()
    before = np.abs(scans[0].fa.linear(points) - scans[1].fa.linear(points)).mean()
    assert np.abs(scans[0].fa.linear(first) - scans[1].fa.linear(second)).mean() < 0.4 * before
    assert np.linalg.norm((first + second) / 2 - points, axis=1).mean() < 0.2 * apart
