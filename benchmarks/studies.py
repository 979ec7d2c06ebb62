"""These benchmarks run whole studies of 12, 60 and 600 participants, and of 200 through Slurm."""

import json
import re
import shutil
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

from wmdrift.io.archives import save_maps
from wmdrift.io.tables import read_table, write_table
from wmdrift.io.yaml_text import read_yaml
from wmdrift.prepare.scan import read_scan
from wmdrift.simulation import steps as simulation

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from synthetic import write_participant, write_study

_TORTOISE = {"format": "tortoise", "frame": None, "check_axes": False}


def run(*arguments, stderr=None):
    """Return a command's seconds, and the peak of the memory of all its processes in GB."""
    start = time.perf_counter()
    memory_samples = [0]
    finished = threading.Event()

    def watch():
        while not finished.wait(1):
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                memory_samples.append(sum(member.memory_info().rss for member in family))

    command = [sys.executable, "-m", "wmdrift", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=stderr)
    threading.Thread(target=watch, daemon=True).start()
    process.communicate()
    finished.set()
    if process.returncode:
        raise RuntimeError(f"wmdrift {arguments[0]} failed")
    return time.perf_counter() - start, max(memory_samples) * 1e-9


def atlas(data):
    names = {"fa": "JHU-ICBM-FA-2mm.nii.gz", "labels": "JHU-ICBM-labels-1mm.nii.gz"}
    return {key: str(data / "atlas" / name) for key, name in names.items()}


def write(folder, name, scans, settings):
    """Write a study of these scans in two arbitrary groups, and return its file."""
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
            folder = Path(name, str(count))
            case = f"{count} participants"
            for k in range(count):
                (folder / "AB"[k % 2]).mkdir(parents=True, exist_ok=True)
                (folder / "AB"[k % 2] / f"p{k}_L1_DT.nii.gz").hardlink_to(copies[k % 60])
            run("init", folder)
            with (folder / "bar.txt").open("w") as bar:
                seconds, memory = run("run", folder, "--cores", 2, stderr=bar)
            yield case, "seconds", seconds
            yield case, "GB", memory
            errors = _errors_of_estimates((folder / "bar.txt").read_text())
            yield case, "first estimate's error", errors[0]
            yield case, "worst estimate's error", max(errors, key=abs)
            files = [path for path in (folder / "out").rglob("*") if path.is_file()]
            yield case, "GB on disk", 1e-9 * sum(path.stat().st_size for path in files)
            for rule, times in job_seconds(folder).items():
                yield case, f"{rule} seconds", sum(times.values())
            if count == 60:
                yield from _time_reruns(folder, case)


def _errors_of_estimates(printed):
    """Return by what share the bar missed the run's length, in each line after its first tenth."""

    def seconds(clock):
        return sum(int(part) * 60**n for n, part in enumerate(reversed(clock.split(":"))))

    lines = re.findall(r"([\d:]+) so far, about ([\d:]+) left", printed)
    times = [(seconds(so_far), seconds(left)) for so_far, left in lines]
    length = times[-1][0]
    return [(so_far + left) / length - 1 for so_far, left in times if so_far >= length / 10]


def job_seconds(folder, since=0):
    """Return the seconds of each job that started after `since`, by rule and by the job's hash."""
    jobs = defaultdict(dict)
    for path in (folder / "out" / ".snakemake" / "metadata").rglob("*"):
        if not path.is_file():
            continue
        job = json.loads(path.read_text())
        if (job["starttime"] or 0) > since:
            jobs[job["rule"]][job["job_hash"]] = job["endtime"] - job["starttime"]
    return jobs


def _time_reruns(folder, case):
    """Time what users do with a finished study."""
    yield case, "nothing to do seconds", run("run", folder)[0]
    yield case, "check seconds", run("check", folder)[0]
    sheet = read_table(folder / "participants.tsv")
    study = read_yaml(folder / "study.yaml")
    ages = np.random.default_rng(0).integers(20, 80, len(sheet))
    write_table(folder / "participants.tsv", sheet.assign(age=ages))
    study["statistics"] = {"formula": "group + age", "correction": "bh"}
    (folder / "study.yaml").write_text(json.dumps(study))
    start = time.time()
    yield case, "new formula seconds", run("run", folder, "--cores", 2)[0]
    print("A new formula ran", ", ".join(sorted(job_seconds(folder, start))))


def _tiny_scans(folder, count):
    return [
        write_participant(folder, f"p{k}", k, 0.15 * (k % 2)) | {"group": "AB"[k % 2]}
        for k in range(count)
    ]


def slurm(count=200):
    """Run the study that `init` writes on tiny scans, through Slurm and then on this machine.

    What Slurm's jobs take beyond the local ones is their overhead. `scontrol` must still know them.
    """
    with tempfile.TemporaryDirectory(dir=".") as name:
        folder = Path(name).absolute()
        case = f"{count} tiny scans"
        run("init", folder)
        settings = read_yaml(folder / "study.yaml")
        settings["rois"]["white_matter"]["components"] = 200
        rows = [row | {"labels": "n/a"} for row in _tiny_scans(folder, count)]
        study = write_study(folder, rows, **settings)
        yield case, "local seconds", run("run", study, "--cores", 2)[0]
        local = job_seconds(folder).values()
        yield case, "steps", sum(map(len, local))
        yield case, "seconds of local steps", sum(sum(times.values()) for times in local)
        shutil.rmtree(folder / "out")
        with (folder / "printed.txt").open("w") as printed:
            yield case, "Slurm seconds", run("run", study, "--profile", "slurm", stderr=printed)[0]
        job_ids = re.findall(r"submitted with SLURM jobid (\d+)", Path(printed.name).read_text())
        yield case, "submissions", len(job_ids)
        yield case, "core-seconds allocated", sum(map(_allocated, job_ids))


def _allocated(job):
    """Return the core-seconds that Slurm allocated to a job."""
    description = subprocess.check_output(["scontrol", "show", "job", job], text=True)
    hours, minutes, seconds = map(
        int, re.search(r"RunTime=(\d+):(\d+):(\d+)", description).groups()
    )
    return (3600 * hours + 60 * minutes + seconds) * int(
        re.search(r"NumCPUs=(\d+)", description)[1]
    )


def overhead():
    """Time the tests' tiny scans, where starting is nearly all the work. The first run compiles."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = _tiny_scans(folder, 60)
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
    """Write the k-th deformed copy of a scan, and return its path."""
    shape = {"seed": [k], "size": 1.8, "length": 14, "pose": 0.05}
    path = source.with_name(f"{k}_L1_DT.nii.gz")
    simulation.scan(shape, 0.05, [], False, source, path)
    return path
