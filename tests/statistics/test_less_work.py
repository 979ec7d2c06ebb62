"""These tests compare stopping early, and testing in parts, with running the whole test."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import cohort, sheet, two_groups
from scipy import special

from wmdrift.core.correspondences import Reading
from wmdrift.core.points import Points
from wmdrift.io.archives import save_correspondences
from wmdrift.io.tables import read_table
from wmdrift.statistics import inference
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.intervals import noncentrality
from wmdrift.statistics.steps import parts, points

EARLY = Analysis(correction="tfce", alpha=0.05, permutations=1100, scales=(0, 3), stop_early=True)


def run_fa_test(fa, analysis):
    return inference.run([cohort(fa)], [two_groups(9, 11)], ["fa"], analysis)[0]


def test_stopping_early_changes_no_finding(rng):
    stopped = 0
    for effect in np.linspace(0, 1.2, 12):
        fa = rng.normal(size=(20, 100)) + effect * np.outer(np.arange(20) < 9, np.arange(100) < 9)
        early, whole = (run_fa_test(fa, replace(EARLY, stop_early=stop)) for stop in (True, False))
        np.testing.assert_array_equal(early.significant, whole.significant)
        assert whole.corrected.permutations == 1100
        if early.corrected.permutations == 1100:
            np.testing.assert_array_equal(early.corrected.q, whole.corrected.q)
        else:
            assert early.corrected.q.min() > 0.05
            stopped += early.corrected.permutations == 100
    assert 3 <= stopped < 12


@pytest.mark.parametrize(
    "settings",
    [
        {"correction": "bh", "harmonise": "site", "joint": ["fa", "md"], "across": ["measures"]},
        {"correction": "tfce", "scales": [0, 3], "weigh_scans": True, "joint": ["fa", "md"]},
    ],
)
def test_parts_give_the_files_of_the_whole(rng, tmp_path, settings):
    rows = sheet(group=["A", "B"] * 12, site=["x", "y", "z"] * 8)
    settings = settings | {"alpha": 0.05, "permutations": 60}
    paths = [tmp_path / "left.npz", tmp_path / "right.npz"]
    for path, count in zip(paths, (50, 31), strict=True):
        values = rng.normal(size=(2, 24, count))
        axis = rng.normal([3, 0, 0], 1, (24, count, 3))
        values[0, ::2, :8] += 3
        values[:, rng.random((24, count)) < 0.05] = np.nan
        readings = (
            Reading(a, a, a, fa, {"fa": fa, "md": md})
            for a, fa, md in zip(axis, *values, strict=True)
        )
        table = Points.at(cohort(values[0]).template)
        save_correspondences(path, list(rows), table, readings, ["fa", "md"], True)
    measures = ["fa", "axis", "joint"]
    runs = 1 if "scales" in settings else 3
    files = []
    for measure in measures:
        for n in range(runs):
            files.append(tmp_path / f"{measure}{n}.npz")
            parts.run(rows, settings, [measure], (n, runs), True, paths, files[-1])

    def written_tables(name, part_files):
        outputs = [[tmp_path / f"{name}{kind}{n}" for n in range(2)] for kind in range(4)]
        labels = dict(zip(measures, measures, strict=True))
        points.run(rows, labels, settings, True, paths, *outputs, parts=part_files)
        return [read_table(path) for kind in (0, 2, 3) for path in outputs[kind]]

    whole = written_tables("whole", ())
    assert whole[0]["significant"].any() and "axis" in set(whole[-1]["measure"])
    for split, table in zip(written_tables("split", files), whole, strict=True):
        pd.testing.assert_frame_equal(split, table, rtol=1e-4, atol=0)


@pytest.mark.parametrize("df", [3, 17.5, 900])
def test_the_spline_of_many_points_gives_scipys_noncentrality(rng, df):
    t = rng.normal(0, 3, 2000)
    dof = np.where(np.arange(2000) < 1900, df, rng.uniform(4, 9, 2000))
    np.testing.assert_allclose(special.nctdtr(dof, noncentrality(t, dof, 0.025), t), 0.025, 1e-4)
