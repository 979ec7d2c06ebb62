"""Whole studies: running 60 participants, and planning and testing 10,000."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from wmdrift.core.correspondences import Reading
from wmdrift.io.archives import save_correspondences, save_maps
from wmdrift.prepare.scan import read_scan
from wmdrift.simulation import steps as simulation
from wmdrift.statistics import steps as statistics

_TORTOISE = {"format": "tortoise", "frame": None, "check_axes": False}


def run(*arguments):
    """Return a command's seconds, and the peak of the memory of all its processes in GB."""
    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "wmdrift", *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
            time.sleep(0.5)
    if process.returncode:
        raise RuntimeError(f"wmdrift {arguments[0]} failed")
    return time.perf_counter() - start, peak * 1e-9


def atlas(data):
    names = {"fa": "JHU-ICBM-FA-2mm.nii.gz", "labels": "JHU-ICBM-labels-1mm.nii.gz"}
    return {key: str(data / "atlas" / name) for key, name in names.items()}


def write(folder, name, scans, settings):
    rows = [f"p{k}\t{'AB'[k % 2]}\t{scan}\n" for k, scan in enumerate(scans)]
    (folder / f"{name}.tsv").write_text("participant_id\tgroup\ttensor\n" + "".join(rows))
    study = {"participants": f"{name}.tsv", "output": name} | settings
    (folder / f"{name}.yaml").write_text(json.dumps(study))
    return folder / f"{name}.yaml"


def sixty(scan):
    """Run the study that `init` writes on 60 deformed copies of a TORTOISE tensor."""
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), Path(name, "maps.npz")
        save_maps(source, read_scan({"files": {"tensor": scan}, **_TORTOISE})[0])
        with ProcessPoolExecutor(2) as pool:
            list(pool.map(partial(_copy, source), range(60)))
        run("init", folder)
        seconds, memory = run("run", folder, "--cores", 2)
        yield from (("60 participants", "seconds", seconds), ("60 participants", "GB", memory))
        jobs = defaultdict(dict)
        for path in (folder / "out" / ".snakemake" / "metadata").rglob("*"):
            if path.is_file() and (job := json.loads(path.read_text()))["starttime"]:
                jobs[job["rule"]][job["job_hash"]] = job["endtime"] - job["starttime"]
        for rule, times in jobs.items():
            yield rule, "seconds per job", np.mean(list(times.values()))


def _copy(source, k):
    shape = {"seed": [k], "size": 1.8, "length": 14, "pose": 0.05}
    simulation.scan(
        shape, 0.05, [], False, source, source.parent / f"{'AB'[k % 2]}/p{k}_L1_DT.nii.gz"
    )


def biobank(count=10_000):
    """Plan a phantom study of `count` participants, and test as many readings at 2,000 points."""
    with tempfile.TemporaryDirectory() as name:
        folder, rng = Path(name), np.random.default_rng(0)
        run("init", "--example", folder)
        made = ["phantom/sub-01_L1_DT.nii.gz", "phantom/atlas_FA.nii.gz"]
        run("run", folder, *made)
        scans = [folder / f"{k}_L1_DT.nii.gz" for k in range(count)]
        for scan in scans:
            scan.hardlink_to(folder / "out" / made[0])
        atlas = {"fa": f"out/{made[1]}", "labels": "out/phantom/atlas_labels.nii.gz"}
        study = write(folder, "large", scans, {"atlas": atlas})
        yield f"plan {count}", "seconds", run("run", study, "--dry-run", "--quiet")[0]
        yield (
            f"plan {count}",
            "GB",
            resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024e-9,
        )

        def reading():
            axis, fa = rng.normal([1, 0, 0], 0.1, (2000, 3)), rng.normal(0.5, 0.05, 2000)
            return Reading(axis, axis, axis, fa, {"fa": fa})

        cells = {f"p{k}": {"group": "AB"[k % 2]} for k in range(count)}
        path, readings = folder / "correspondences.npz", (reading() for _ in cells)
        save_correspondences(path, list(cells), reading().position, readings, ["fa"], True)
        start = time.perf_counter()
        statistics.run(
            cells,
            ["fa", "angle", "axis"],
            {},
            False,
            [path],
            [folder / "tests.tsv"],
            [folder / "limits.tsv"],
        )
        yield f"test {count}", "seconds", time.perf_counter() - start
