"""A test that adds the example of docs/add-a-method.md to a copy of the package, and runs it."""

import os
import re
import shutil

import numpy as np
import pytest
from synthetic import wmdrift, write_atlas, write_participant, write_study

from wmdrift import packaged
from wmdrift.io.tables import read_table


@pytest.mark.slow
def test_a_new_folder_and_one_line_make_a_whole_method(tmp_path):
    root = packaged.WORKFLOW.parent
    package = tmp_path / "src/wmdrift"
    for name in ("src", "workflow", "envs", "config"):
        shutil.copytree(root / name, tmp_path / name)
    page = (root / "docs/add-a-method.md").read_text("utf-8")
    for name, code in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (package / name).parent.mkdir(exist_ok=True)
        (package / name).write_text(code)
    registry = package / "methods/registry.py"
    registry.write_text(registry.read_text().replace('    "vbm",\n', '    "vbm",\n    "nudge",\n'))
    env = os.environ | {"PYTHONPATH": str(package.parent)}

    rows = [
        write_participant(tmp_path, f"p{k}", k) | {"group": group} for k, group in enumerate("ABAB")
    ]
    validation = {"group_size": 3, "fa_drops": [], "turns": [], "null_cohorts": 1}
    settings = {
        "methods": ["nudge", "vbm"],
        "atlas": write_atlas(tmp_path),
        "validation": validation,
    }
    out_of_bounds = write_study(tmp_path, rows, nudge={"reach": 9}, **settings)
    assert "must be at most 5" in wmdrift("check", out_of_bounds, expect=1, env=env)
    study = write_study(tmp_path, rows, nudge={"reach": 2}, **settings)
    out = tmp_path / "out"
    wmdrift("run", study, "--cores", 2, env=env)
    nudged, vbm = (np.load(out / name / "ring/correspondences.npz") for name in ("nudge", "vbm"))
    assert np.nanmean(nudged["fa"] - vbm["fa"]) > 0.03
    assert "moved by up to 2 mm" in (out / "methods.md").read_text("utf-8")
    assert "nudge" in (out / "report.html").read_text("utf-8")
    assert set(read_table(out / "tables/agreement/ring/pairs.tsv")["method"]) == {"nudge"}
    planned = wmdrift("run", study, "validation", "--dry-run", env=env)
    assert "validation/null1/nudge/ring/score.tsv" in planned
