"""These tests compare a compact study with a full one, and count the jobs of a large cohort."""

import re

import numpy as np
import pytest
import yaml
from synthetic import wmdrift, write_participant, write_study

from wmdrift import load_results
from wmdrift.io.tables import read_table
from wmdrift.study.init.scaffold import RECOMMENDED_STATISTICS

pytestmark = pytest.mark.slow

SETTINGS = {
    "space": "study",
    "registration": "builtin",
    "rois": {"ring": {"fa_threshold": 0.3, "components": 150}},
    "methods": ["hdmm_guided", "tbss"],
    "hdmm_guided": {"readout": "plain", "smoothing": 2, "iterations": 2},
    "template_participants": 3,
    "statistics": yaml.safe_load(RECOMMENDED_STATISTICS)
    | {"measures": ["fa", "md"], "permutations": 300},
}


def write_cohort(folder, count):
    rows = (write_participant(folder, f"p{k}", k) for k in range(count))
    return [row | {"group": "AB"[k % 2], "labels": "n/a"} for k, row in enumerate(rows)]


def test_a_compact_study_has_the_same_values_in_fewer_bytes(tmp_path):
    rows = write_cohort(tmp_path, 13)
    small, full = tmp_path / "small", tmp_path / "full"
    wmdrift("run", write_study(tmp_path, rows, output="small", compact=True, **SETTINGS))
    targets = [f"{method}/ring/correspondences.npz" for method in SETTINGS["methods"]]
    wmdrift("run", write_study(tmp_path, rows, output="full", model="small", **SETTINGS), *targets)
    for method, name in zip(SETTINGS["methods"], targets, strict=True):
        compact_fa, full_fa = (
            load_results(out).values(method, "ring", "fa") for out in (small, full)
        )
        assert np.nanmedian(np.abs(compact_fa - full_fa)) < 1e-3
        assert np.nanquantile(np.abs(compact_fa - full_fa), 0.99) < 0.01
        assert (small / name).stat().st_size < 0.75 * (full / name).stat().st_size
    assert not [*small.glob("subjects/*/ring.npz"), *small.glob("*/ring/fit.tsv")]
    quality = read_table(small / "tables/quality.tsv").set_index("participant_id")
    fa = load_results(small).values("hdmm_guided", "ring", "fa")
    np.testing.assert_allclose(quality["mean_fa"][fa.index], fa.mean(axis=1), 1e-4)
    np.testing.assert_allclose(quality["coverage"][fa.index], fa.notna().mean(axis=1), 1e-6)
    assert "MSD (mm)" not in (small / "report.html").read_text()
    assert re.search(r"as happened in [1-4] of 4\.", (small / "methods.md").read_text())


def test_a_large_cohort_is_read_in_batches_and_tested_in_parts(tmp_path):
    (row,) = write_cohort(tmp_path, 1)
    rows = [row | {"participant_id": f"p{k}", "group": "AB"[k % 2]} for k in range(251)]
    study = write_study(tmp_path, rows, **SETTINGS)
    printed = wmdrift("run", study, "tbss/ring/tests.tsv", "tbss/ring/fit.tsv", "-n", "-q", "rules")
    counts = dict(re.findall(r"^(\w+) +(\d+)$", printed, re.MULTILINE))
    assert (counts["tbss_project"], counts["fit_errors_batch"]) == ("3", "3")
    assert (counts["statistics_part"], counts["statistics"]) == ("2", "1")
