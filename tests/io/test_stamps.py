"""These tests check which changes of data and of source files make a job run again."""

import os
import shutil

import pytest

from wmdrift.core import sources
from wmdrift.io.stamps import stamp


@pytest.mark.parametrize(
    ("named", "companion"),
    [
        ("a.hdr", "a.img"),
        ("a.img", "a.hdr"),
        ("a.hdr", "a.mat"),
        ("a.hdr.gz", "a.img.gz"),
        ("a.mih", "voxels.dat"),
        ("a.trx", "a.trx/positions.3.float32"),
    ],
)
def test_the_stamp_changes_with_a_file_that_is_read_with_the_named_one(tmp_path, named, companion):
    (tmp_path / companion).parent.mkdir(exist_ok=True)
    (tmp_path / companion).write_text("old")
    if not (tmp_path / named).exists():
        fields = "dim: 1,1,3\nvox: 1,1,1\nlayout: +0,+1,+2\ndatatype: UInt8\nfile: voxels.dat"
        (tmp_path / named).write_text(f"mrtrix image\n{fields}\nEND\n")
    before = stamp(tmp_path / named)
    os.utime(tmp_path / companion, (1e9, 1e9))
    assert stamp(tmp_path / named) != before


def test_a_source_file_changes_only_the_steps_that_use_it(tmp_path, monkeypatch):
    shutil.copytree(sources._PACKAGE, tmp_path / "p", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(sources, "_PACKAGE", tmp_path / "p")

    steps = [
        "report.steps.page",
        "statistics.steps.points",
        "validation.steps",
        "methods.tbss.steps",
    ]

    def hashes():
        return {step: sources.code_hash.__wrapped__(step) for step in steps}

    for name, expected in {
        "report/page/page.css": {"report.steps.page"},
        "statistics/tfce.py": {"statistics.steps.points", "validation.steps"},
        "methods/tbss/template.py": {"methods.tbss.steps"},
    }.items():
        before = hashes()
        with (tmp_path / "p" / name).open("a") as source:
            source.write("\n")
        assert {step for step, value in hashes().items() if value != before[step]} == expected
