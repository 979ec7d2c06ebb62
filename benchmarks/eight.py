"""This runs the recommended study of eight real people, and ANTs's template of them."""

import json
import os
import shutil
import subprocess
import tempfile
import venv
from itertools import combinations
from pathlib import Path

import numpy as np
import studies

from wmdrift.io.images import load_volume
from wmdrift.io.nifti import load_warp, save_image
from wmdrift.io.tables import read_table, write_table
from wmdrift.prepare.greedy import resample, working_grid

PEER = Path("results/benchmark/ants")  # antspyx needs an older NumPy and SciPy than ours
SCANS = ["decubitus", "ossdbs", "philips_enh", "sag", "uih", "vanderbilt", "xa30", "niivue"]


def with_correlation(data):
    return measure(data, "SyN with CC")


def measure(data, final="SyN"):
    """Time both programs, and measure how well each aligns the people's FA.

    ANTs starts from a whole brain, cropped and at our 2 mm, which is its quickest fair start.
    """
    if not (PEER / "installed").exists():
        venv.create(PEER, with_pip=True)
        subprocess.run([PEER / "bin/pip", "install", "-q", "antspyx==0.6.3"], check=True)
        (PEER / "installed").touch()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        studies.run("init", folder)
        sheet = read_table(data / "scans/participants.tsv").query("participant_id in @SCANS")
        for column in ("tensor", "fa", "v1"):
            sheet[column] = sheet[column].map(lambda file: f"{data}/scans/{file}", "ignore")
        write_table(folder / "participants.tsv", sheet.assign(group=["A", "B"] * 4))  # arbitrary
        times = []
        for _ in range(4):  # the first compiles the kernels, after an install
            shutil.rmtree(folder / "out", ignore_errors=True)
            times.append(studies.run("run", folder, "--cores", 2)[0])
        yield "wmdrift", "seconds", np.median(times[1:])

        subject_folders = {who: folder / "out/subjects" / who for who in SCANS}
        scans = {
            who: load_volume(subject_folder / "fa.nii.gz")
            for who, subject_folder in subject_folders.items()
        }
        points = load_volume(folder / "out/template/fa.nii.gz").grid.points()
        warps = (
            load_warp(subject_folder / "warps/from_template.nii.gz")
            for subject_folder in subject_folders.values()
        )
        ours = [
            fa.linear_or_zero(warp(points)) for fa, warp in zip(scans.values(), warps, strict=True)
        ]
        yield "wmdrift", "FA correlation", agreement(ours)

        for k, fa in enumerate(scans.values()):
            save_image(folder / f"scan{k}.nii.gz", fa)
        first = scans["philips_enh"]
        save_image(folder / "first.nii.gz", resample(first, working_grid(first, 2.0)))
        command = [PEER / "bin/python", Path(__file__).with_name("ants_peer.py"), folder, final]
        environment = os.environ | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "2"}
        subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
        yield "ANTs template", "seconds", json.loads((folder / "seconds.json").read_text())
        moved = [load_volume(path).data for path in folder.glob("moved*")]
        yield f"ANTs, {final}", "FA correlation", agreement(moved)


def agreement(aligned):
    """Return the mean correlation of two people's FA, where both have data in white matter."""
    white = np.sum(aligned, axis=0) > 0.2 * np.count_nonzero(aligned, axis=0)
    white &= np.count_nonzero(aligned, axis=0) > len(aligned) / 2
    pairs = (
        (first, second, white & (first > 0) & (second > 0))
        for first, second in combinations(aligned, 2)
    )
    return np.mean(
        [np.corrcoef(first[in_both], second[in_both])[0, 1] for first, second, in_both in pairs]
    )
