"""This test checks the share of a run that the progress bar takes to be done."""

import json

import pytest

from snakemake_logger_plugin_wmdrift.progress import DURATIONS, Progress


def test_jobs_count_by_their_expected_time_at_the_pace_of_the_run(monkeypatch):
    monkeypatch.setenv(DURATIONS, json.dumps({"": 1, "fit": 16}))
    now = [0]
    progress = Progress({"read": 4, "fit": 1}, lambda: now[0])
    for job in range(4):  # on a machine that is three times as slow as expected
        progress.start(job, "read")
        now[0] += 3
        progress.finish(job)
    assert progress.share() == pytest.approx(0.2)
    progress.start(4, "fit")
    now[0] += 24
    assert progress.share() == pytest.approx(0.6)
    now[0] += 1000
    assert 0.9 < progress.share() < 1
