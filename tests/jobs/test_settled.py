"""The record by which a run knows that it has nothing to do."""

import os

import pytest
from synthetic import write_participant, write_study

from wmdrift.io.stamps import stamp
from wmdrift.jobs.settled import Record
from wmdrift.study.load import load_study


def older(path):
    os.utime(path, (1, 1))


CHANGES = {
    "nothing": lambda folder: None,
    "a scan": lambda folder: older(folder / "a_L1_DT.nii.gz"),
    "a result's time": lambda folder: older(folder / "out/tables/result"),
    "a lost result": lambda folder: (folder / "out/tables/result").unlink(),
    "a setting": lambda folder: (folder / "study.yaml").open("a").writelines(["seed: 9\n"]),
    "the record": lambda folder: (folder / "out/.wmdrift/settled.json").write_text("{"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_or_request_sends_the_run_to_snakemake(tmp_path, change):
    rows = [write_participant(tmp_path, who, 0) | {"group": "A"} for who in "ab"]
    file, scan = write_study(tmp_path, rows), tmp_path / "a_L1_DT.nii.gz"
    for name in ("out", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "out/tables").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "out/tables/result").touch()
    Record(load_study(file), ["--cores", "2"]).keep({scan: stamp(scan)})
    CHANGES[change](tmp_path)
    assert Record(load_study(file), ["-c4"]).holds() == (change == "nothing")
    for arguments in (["--forceall"], ["-n"], ["paper"]):
        assert not Record(load_study(file), arguments).holds()
