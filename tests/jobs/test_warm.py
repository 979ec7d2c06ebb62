"""Jobs that are handed to workers."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

SCRIPT = """
import json, os, signal, subprocess, sys
from wmdrift.jobs import client, warm
signal.signal(signal.SIGHUP, signal.SIG_IGN)
sys.platform = sys.argv[1]
job = [sys.executable, "-IS", client.__file__, "prepare.steps.template.publish", "1"]
def run(source):
    files = json.dumps({"source": source, "fa": f"{source} copy"})
    done = subprocess.run(job, input=f"{{}}\\n{files}\\n{{}}\\n", text=True, capture_output=True)
    os.killpg(0, signal.SIGHUP)
    print(json.dumps([done.returncode, done.stderr]))
with warm.workers():
    for source in ("here", "absent", "absent", "absent", "here"):
        run(source)
run("absent")
"""


@pytest.mark.parametrize("platform", sorted({sys.platform, "darwin"}))
def test_a_job_keeps_its_folder_streams_and_status_and_outlives_a_hangup(tmp_path, platform):
    """Workers are forked on Linux, and started afresh elsewhere."""
    (tmp_path / "here").write_text("text")
    options = {"cwd": tmp_path, "capture_output": True, "text": True, "start_new_session": True}
    said = subprocess.run([sys.executable, "-c", SCRIPT, platform], check=True, **options).stdout
    first, *failed, last, alone = map(json.loads, said.splitlines())
    assert first == last == [0, ""] and (tmp_path / "here copy").read_text() == "text"
    assert all(status == 1 and "absent" in text and "worker.py" in text for status, text in failed)
    assert alone[0] == 1 and "absent" in alone[1] and "worker.py" not in alone[1]
