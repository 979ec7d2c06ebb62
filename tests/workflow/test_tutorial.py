"""Run the commands of the tutorial, and compare what they print with what the page shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import wmdrift

PAGE = Path(__file__).parents[2] / "docs/tutorial.md"
_STEP = re.compile(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def _without_numbers(text):
    """Mask numbers and runs of spaces, since the last digits vary between processors."""
    return " ".join(re.sub(r"[-−]?\d[\d.,]*(e-?\d+)?", "#", text).split())


@pytest.mark.slow
def test_the_tutorial_runs_as_it_is_written(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    steps = _STEP.findall(PAGE.read_text("utf-8"))
    assert len(steps) > 5
    for commands, shown in steps:
        process = subprocess.run(
            ["bash", "-ec", commands],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "FSLDIR": "", "XDG_CACHE_HOME": str(tmp_path)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert process.returncode == 0, process.stdout
        printed = _without_numbers(process.stdout)
        for piece in re.split(r"\n|\.\.\.", shown):
            assert _without_numbers(piece) in printed

    results = wmdrift.load_results(tmp_path / "cohort/out")
    for analysis in (None, "adjusted"):
        tests = results.tests("hdmm_guided", "white_matter", analysis)
        assert tests.query("measure == 'fa' and significant")["effect"].mean() > 0.05
