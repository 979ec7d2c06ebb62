"""Check that a compiled kernel is cached on disk, and compiled again when its source changes."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wmdrift

KERNEL = """
from wmdrift.core.helper import gain
from wmdrift.core.parallel import compiled

@compiled
def amplify(x):
    return x * gain()
"""
HELPER = """
from wmdrift.core.parallel import inlined

@inlined
def gain():
    return {}
"""
CALL = "from wmdrift.core.kernel import amplify as f; print(f(1), len(f.stats.cache_hits))"


@pytest.mark.slow
def test_a_kernel_is_cached_until_a_helper_in_another_file_changes(tmp_path):
    core = tmp_path / "wmdrift/core"
    source = Path(wmdrift.__file__).parent
    shutil.copytree(source, core.parent, ignore=shutil.ignore_patterns("__pycache__"))
    (core / "kernel.py").write_text(KERNEL)

    def result_and_cache_hits(gain):
        (core / "helper.py").write_text(HELPER.format(gain))
        return subprocess.check_output([sys.executable, "-Bc", CALL], cwd=tmp_path).split()

    assert result_and_cache_hits(2) == [b"2", b"0"]
    assert result_and_cache_hits(2) == [b"2", b"1"]
    assert result_and_cache_hits(30) == [b"30", b"0"]
