"""These tests pair the points of two methods."""

import numpy as np
import pytest

from wmdrift.statistics import agreement


def test_points_are_paired_by_where_they_lie_in_the_participants():
    rng = np.random.default_rng(0)
    position = rng.uniform(0, 100, (3, 50, 3))
    shuffle = rng.permutation(50)
    other_position = (position + rng.normal(0, 0.3, position.shape))[:, shuffle[:40]]
    partner = agreement.partners(position, other_position, 3.0)
    assert partner[shuffle].tolist() == [*range(40), *[-1] * 10]
    effects = np.array([[1, 2, 3, np.nan], [2, 4, 6, 1]])
    scores = agreement.compare(effects, np.array([[0, 1, 1, 0], [0, 0, 1, 1]], bool))
    assert list(scores.values()) == pytest.approx([3, 1, 1, 2 / 3])
