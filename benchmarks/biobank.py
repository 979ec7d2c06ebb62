"""These benchmarks plan, test and report 10,000 participants, and test 600."""

import json
import re
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import studies
import yaml

from wmdrift.core import axes
from wmdrift.core.correspondences import Reading
from wmdrift.core.points import Points
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences, save_correspondences
from wmdrift.io.yaml_text import read_yaml
from wmdrift.jobs.layout import Layout
from wmdrift.packaged import WORKFLOW
from wmdrift.statistics.steps import points as statistics
from wmdrift.study.init.scaffold import RECOMMENDED_STATISTICS
from wmdrift.study.load import load_study
from wmdrift.validation.recipes import with_phantom

POINTS = 20_000
_POINTS_FOLDER = "hdmm_guided/white_matter"
_AFTER_READING = (  # the rules from the correspondences to the report
    *("statistics_part", "statistics", "locate", "parcellation", "export", "findings", "tracts"),
    *("tract_tests", "region_means", "participants", "quality", "record", "provenance", "report"),
    *("draw_template", "draw_design", "all"),
)


def planning(count=10_000):
    """Plan a study of `count` participants, who all have the same phantom scan."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        studies.run("init", "--example", folder)
        phantom_files = ["phantom/sub-01_L1_DT.nii.gz", "phantom/atlas_FA.nii.gz"]
        studies.run("run", folder, *phantom_files)
        scans = [folder / f"{k}_L1_DT.nii.gz" for k in range(count)]
        for scan in scans:
            scan.hardlink_to(folder / "out" / phantom_files[0])
        atlas = {"fa": f"out/{phantom_files[1]}", "labels": "out/phantom/atlas_labels.nii.gz"}
        study = studies.write(folder, "large", scans, {"atlas": atlas})
        seconds, memory = studies.run("run", study, "--dry-run", "--quiet")
        yield f"plan {count}", "seconds", seconds
        yield f"plan {count}", "GB", memory


def tests_and_report(count=10_000):
    """Run every job after the reading of the scans, for simulated values at 20,000 points.

    A small phantom study lends its template, and its files for each participant. The large cohort
    has a faint loss of FA, and is tested as `init` would, with age as a covariate.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = _small_study(folder)
        ids = [f"p{k}" for k in range(count)]
        rows = (
            f"{who}\t{('control', 'low_fa')[k % 2]}\t{40 + k % 37}\n" for k, who in enumerate(ids)
        )
        (folder / "participants.tsv").write_text("participant_id\tgroup\tage\n" + "".join(rows))
        settings["statistics"] = yaml.safe_load(RECOMMENDED_STATISTICS) | {"formula": "group + age"}
        study = folder / "study.yaml"
        study.write_text(json.dumps(settings | {"output": "large"}))
        _lend_files(folder / "out", folder / "large", ids)
        small = load_correspondences(folder / "out" / _POINTS_FOLDER / "correspondences.npz")
        layout = Layout(with_phantom(load_study(study)))
        save_correspondences(
            folder / "large" / _POINTS_FOLDER / "correspondences.npz",
            ids,
            small.points,
            _readings(small.template, small.mean_axis(), count, loss=0.005),
            layout.study.read_scalars,
            True,
            layout.compact("hdmm_guided"),
        )
        command = [sys.executable, "-m", "snakemake", "--snakefile", WORKFLOW / "Snakefile"]
        command += ["--directory", folder / "large", "--cores", "2", "--quiet", "all"]
        command += ["--set-threads", "statistics_part=1", "--allowed-rules", *_AFTER_READING]
        case = f"{count} x {len(small.points)}"
        seconds, peaks = _run_and_watch([*command, "--config", f"study={study}"])
        yield case, "seconds", seconds
        for job, peak in peaks.items():
            if peak > 0.5:
                yield case, f"{job} GB", peak
        yield case, "largest job GB", max(peaks.values())
        yield case, "report MB", (folder / "large/report.html").stat().st_size / 1e6
        for test in storage.read_json(folder / "large" / _POINTS_FOLDER / "tests.json")["tests"]:
            yield case, f"{test['measure']} permutations", test["permutations"]
            yield case, f"{test['measure']} points found", test["found"]
        shutil.copy(folder / "large/report.html", "results/benchmark/biobank.html")


def _small_study(folder):
    """Run a small study of the phantom with 20,000 points, and return its settings."""
    studies.run("init", "--example", folder)
    settings = read_yaml(folder / "study.yaml") | {"methods": ["hdmm_guided"], "compact": True}
    settings |= {"spacing": 1.2, "statistics": {"measures": ["fa"]}}
    settings["rois"]["white_matter"]["components"] = POINTS
    del settings["phantom"]["changes"][1:]
    (folder / "study.yaml").write_text(json.dumps(settings))
    studies.run("run", folder, "--cores", 2)
    return settings


def _lend_files(small, large, ids):
    """Give a large study the files that come before its correspondences."""
    for shared in ("template", "mni", "phantom", "figures"):
        shutil.copytree(small / shared, large / shared, ignore=shutil.ignore_patterns("design.*"))
    (large / _POINTS_FOLDER).mkdir(parents=True)
    for name in ("convergence.json", "convergence.png"):
        shutil.copy(small / _POINTS_FOLDER / name, large / _POINTS_FOLDER)
    lender = small / "subjects/sub-01"
    record = storage.read_json(lender / "scan/record.json")
    record["summary"]["fingerprint"] = None  # or all would be reported as the same scan
    for who in ids:
        storage.write_json(large / "subjects" / who / "scan/record.json", record)
        for name in ("quality", "warps", "labels.nii.gz"):
            (large / "subjects" / who / name).symlink_to(lender / name)


def _readings(position, mean_axis, count, loss):
    """Yield noisy readings, of which every second has a `loss` of FA in a ball.

    Each scan lacks the points beyond some height, at most the lowest 5%.
    """
    rng = np.random.default_rng(0)
    size = len(position)
    in_ball = np.linalg.norm(position - position[size // 2], axis=1) < 8
    for k in range(count):
        fa = rng.normal(0.5, 0.05, size) - loss * in_ball * (k % 2)
        axis = axes.unit(mean_axis + 0.1 * rng.standard_normal((size, 3), np.float32))
        missing = position[:, 2] < np.quantile(position[::20, 2], 0.05 * rng.random())
        fa[missing] = np.nan
        axis[missing] = np.nan
        scalars = {"fa": fa, "md": fa / 600, "rd": fa / 900, "ad": fa / 400, "thickness": 2 * fa}
        yield Reading(position, axis, axis, np.isfinite(fa), scalars)


def _run_and_watch(command):
    """Run Snakemake. Return its seconds, and the peak resident memory in GB of each rule's jobs."""
    start = time.perf_counter()
    process = psutil.Popen(command)
    peaks = {}
    while process.poll() is None:
        time.sleep(0.2)
        with suppress(psutil.Error, OSError, TypeError):
            for job in process.children(recursive=True):
                if job.cmdline()[-1:] == ["wmdrift.jobs"]:
                    rule = re.sub(r"_\d+$", "_part", Path(job.parent().cmdline()[-1]).stem)
                    status = Path(f"/proc/{job.pid}/status").read_text()
                    peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024e-9
                    peaks[rule] = max(peaks.get(rule, 0), peak)
    if process.returncode:
        raise RuntimeError("Snakemake failed")
    return time.perf_counter() - start, peaks


def nothing_found(count=600):
    """Time a `bh` test that finds nothing, and so works out its power, beside one that finds."""
    position = 3.0 * np.argwhere(np.ones((40, 25, 20)))
    sheet = {f"p{k}": {"group": "AB"[k % 2]} for k in range(count)}
    settings = {"correction": "bh", "alpha": 0.05}
    median_seconds = {}
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "correspondences.npz")
        outputs = [
            [Path(name, file_name)] for file_name in ("t.tsv", "t.json", "values.tsv", "limits.tsv")
        ]
        for case, loss in (("something", 0.05), ("nothing", 0)):
            readings = _readings(position, np.array([1.0, 0, 0]), count, loss)
            save_correspondences(path, list(sheet), Points.at(position), readings, ["fa"], True)
            durations = []
            for _ in range(5):
                start = time.perf_counter()
                statistics.run(sheet, {"fa": "FA"}, settings, True, [path], *outputs)
                durations.append(time.perf_counter() - start)
            median_seconds[case] = np.median(durations)
            yield case, "seconds", median_seconds[case]
            yield case, "points found", storage.read_json(outputs[1][0])["tests"][0]["found"]
    yield "nothing over something", "ratio", median_seconds["nothing"] / median_seconds["something"]
