"""These tests check the scores on known truth against values that are worked out directly."""

import numpy as np
import pytest

from wmdrift.simulation.variation import Change
from wmdrift.validation import scoring


def test_correspondence_error_and_detection_scores_match_a_worked_example():
    assert scoring.correspondence_error(np.array([[[0, 0, 0]], [[3, 0, 0]], [[0, 4, 0]]])) == 4
    positions = np.outer([0, 5, 8, 13, 15], [1, 0, 0])
    ball = Change([0, 0, 0], 9)
    tests = {
        "effect": np.array([0.08, 0.04, 0, 0, 0]),
        "significant": np.array([1, 0, 1, 1, 1], bool),
    }
    scores = scoring.detection(positions, ball, [ball], 0.08, tests)
    assert scores == pytest.approx(
        {"recovered": 0.75, "power": 0.5, "findings": 4, "false_share": 0.25, "extent": 2 / 3}
    )
