"""Test the alignment of one person's scans."""

import numpy as np
import pytest
from shapes import core, participant

from wmdrift.prepare import visits
from wmdrift.simulation.variation import Deformation


@pytest.mark.slow
def test_scans_meet_halfway_whatever_their_order(engine):
    deformations = [Deformation.seeded([k], 0.3, 20, 0.1) for k in range(2)]
    scans = [
        participant(deformation, noise=0.02, seed=k) for k, deformation in enumerate(deformations)
    ]
    points = core()
    mean, pairs = visits.align(scans, engine)
    swapped_mean, swapped_pairs = visits.align(scans[::-1], engine)
    np.testing.assert_array_equal(mean.fa.data, swapped_mean.fa.data)
    np.testing.assert_array_equal(pairs[0][1](points), swapped_pairs[1][1](points))
    first, second = (from_mean(points) for _, from_mean in pairs)
    distance = np.linalg.norm(first - second, axis=1).mean()
    unaligned_error = np.abs(scans[0].fa.linear(points) - scans[1].fa.linear(points)).mean()
    assert (
        np.abs(scans[0].fa.linear(first) - scans[1].fa.linear(second)).mean()
        < 0.4 * unaligned_error
    )
    assert np.linalg.norm((first + second) / 2 - points, axis=1).mean() < 0.2 * distance
