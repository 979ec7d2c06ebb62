"""Whole studies: running 12, 60 and 600 participants, and planning and testing 10,000."""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from wmdrift.core.correspondences import Reading
from wmdrift.core.points import Points
from wmdrift.io.archives import save_correspondences, save_maps
from wmdrift.io.tables import read_table, write_table
from wmdrift.io.yaml_text import read_yaml
from wmdrift.packaged import WORKFLOW
from wmdrift.prepare.scan import read_scan
from wmdrift.simulation import steps as simulation
from wmdrift.statistics.steps import points as statistics

_TORTOISE = {"format": "tortoise", "frame": None, "check_axes": False}


def run(*arguments):
    """Return a command's seconds, and the peak of the memory of all its processes in GB."""
    start, peak, over = time.perf_counter(), [0], threading.Event()

    def watch():
        while not over.wait(1):
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak.append(sum(one.memory_info().rss for one in family))

    command = [sys.executable, "-m", "wmdrift", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    threading.Thread(target=watch, daemon=True).start()
    process.communicate()
    over.set()
    if process.returncode:
        raise RuntimeError(f"wmdrift {arguments[0]} failed")
    return time.perf_counter() - start, max(peak) * 1e-9


def atlas(data):
    names = {"fa": "JHU-ICBM-FA-2mm.nii.gz", "labels": "JHU-ICBM-labels-1mm.nii.gz"}
    return {key: str(data / "atlas" / name) for key, name in names.items()}


def write(folder, name, scans, settings):
    rows = [f"p{k}\t{'AB'[k % 2]}\t{scan}\n" for k, scan in enumerate(scans)]
    (folder / f"{name}.tsv").write_text("participant_id\tgroup\ttensor\n" + "".join(rows))
    study = {"participants": f"{name}.tsv", "output": name} | settings
    (folder / f"{name}.yaml").write_text(json.dumps(study))
    return folder / f"{name}.yaml"


def whole(scan, counts=(60, 600)):
    """Run the study that `init` writes on 60 deformed copies of a TORTOISE tensor, and on more.

    The larger cohort has each of the 60 several times, under other names, which saves it no work.
    """
    with tempfile.TemporaryDirectory() as name:
        source = Path(name, "maps.npz")
        save_maps(source, read_scan({"files": {"tensor": scan}, **_TORTOISE})[0])
        with ProcessPoolExecutor(2) as pool:
            copies = list(pool.map(partial(_copy, source), range(60)))
        for count in counts:
            folder, case = Path(name, str(count)), f"{count} participants"
            for k in range(count):
                (folder / "AB"[k % 2]).mkdir(parents=True, exist_ok=True)
                (folder / "AB"[k % 2] / f"p{k}_L1_DT.nii.gz").hardlink_to(copies[k % 60])
            run("init", folder)
            yield from zip(
                [case] * 2, ("seconds", "GB"), run("run", folder, "--cores", 2), strict=True
            )
            files = [path for path in (folder / "out").rglob("*") if path.is_file()]
            yield case, "GB on disk", 1e-9 * sum(path.stat().st_size for path in files)
            for rule, times in _jobs(folder).items():
                yield case, f"{rule} seconds", sum(times.values())
            if count == 60:
                yield case, "without workers seconds", _without_workers(folder)
                yield from _again(folder, case)


def _without_workers(folder):
    """Time the same study under Snakemake's own command, where each job starts Python anew."""
    study = read_yaml(folder / "study.yaml") | {"output": "plain"}
    (folder / "plain.yaml").write_text(json.dumps(study))
    command = [sys.executable, "-m", "snakemake", "--snakefile", WORKFLOW / "Snakefile"]
    command += ["--directory", folder / "plain", "--cores", "2", "--quiet", "all"]
    start = time.perf_counter()
    subprocess.run([*command, "--config", f"study={folder / 'plain.yaml'}"], check=True)
    return time.perf_counter() - start


def _jobs(folder, since=0):
    jobs = defaultdict(dict)
    for path in (folder / "out" / ".snakemake" / "metadata").rglob("*"):
        if path.is_file() and ((job := json.loads(path.read_text()))["starttime"] or 0) > since:
            jobs[job["rule"]][job["job_hash"]] = job["endtime"] - job["starttime"]
    return jobs


def _again(folder, case):
    """Time what users do with a finished study."""
    yield case, "nothing to do seconds", run("run", folder)[0]
    yield case, "check seconds", run("check", folder)[0]
    sheet, study = read_table(folder / "participants.tsv"), read_yaml(folder / "study.yaml")
    ages = np.random.default_rng(0).integers(20, 80, len(sheet))
    write_table(folder / "participants.tsv", sheet.assign(age=ages))
    study["statistics"] = {"formula": "group + age", "correction": "bh"}
    (folder / "study.yaml").write_text(json.dumps(study))
    start = time.time()
    yield case, "new formula seconds", run("run", folder, "--cores", 2)[0]
    print("A new formula ran", ", ".join(sorted(_jobs(folder, start))))


def overhead():
    """Time the tests' tiny scans, where starting is nearly all the work. The first run compiles."""
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
    from synthetic import write_participant, write_study

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [
            write_participant(folder, f"p{k}", k, 0.15 * (k % 2)) | {"group": "AB"[k % 2]}
            for k in range(60)
        ]
        studies = (write_study(folder, rows[:12], output=f"out{n}") for n in range(6))
        times = [run("run", study, "--cores", 2)[0] for study in studies]
        yield "12 tiny scans", "seconds", np.median(times[1:])
        study = write_study(folder, rows)
        yield (
            "60 tiny scans",
            "first check seconds",
            np.median([run("check", study)[0] for _ in range(3)]),
        )


def _copy(source, k):
    shape = {"seed": [k], "size": 1.8, "length": 14, "pose": 0.05}
    simulation.scan(shape, 0.05, [], False, source, path := source.with_name(f"{k}_L1_DT.nii.gz"))
    return path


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
        seconds, memory = run("run", study, "--dry-run", "--quiet")
        yield from ((f"plan {count}", "seconds", seconds), (f"plan {count}", "GB", memory))

        def reading():
            axis, fa = rng.normal([1, 0, 0], 0.1, (2000, 3)), rng.normal(0.5, 0.05, 2000)
            return Reading(axis, axis, axis, fa, {"fa": fa})

        cells = {f"p{k}": {"group": "AB"[k % 2]} for k in range(count)}
        path, readings = folder / "correspondences.npz", (reading() for _ in cells)
        save_correspondences(
            path, list(cells), Points.at(reading().position), readings, ["fa"], True
        )
        start = time.perf_counter()
        files = (
            [folder / name] for name in ("tests.tsv", "tests.json", "values.tsv", "limits.tsv")
        )
        statistics.run(
            cells, {name: name for name in ("fa", "angle", "axis")}, {}, False, [path], *files
        )
        yield f"test {count}", "seconds", time.perf_counter() - start
