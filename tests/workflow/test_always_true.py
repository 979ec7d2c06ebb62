"""After any edits, deletions, copies and kills, a run gives what a fresh run gives."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from synthetic import command, grid, save, wmdrift, write_atlas, write_participant, write_study

from wmdrift.folder import names

pytestmark = pytest.mark.slow
SEEDS = range(int(os.environ.get("WMDRIFT_SEEDS", 1)))
NOTE = "hdmm/ring/maps/my notes.txt"


class Lab:
    """A lab has a tiny study. Each public method but `run` is a user's action between runs."""

    def __init__(self, folder, rng):
        self.folder, self.rng = folder, rng
        self.rows = [write_participant(folder, f"p{k}", k, 0.2 * (k % 2)) for k in range(6)]
        for k, row in enumerate(self.rows):
            row |= {"group": "AB"[k % 2], "age": 40 + k**2}
            for name in "xy":
                values = rng.uniform(1, 2, grid("LPS")[0])
                row[f"map_{name}"] = save(folder / f"p{k}_{name}.nii", values, grid("LPS")[1]).name
                os.utime(folder / row[f"map_{name}"], (1e9, 1e9))
        self.settings = {"atlas": write_atlas(folder), "registration": "builtin", "spacing": 3}
        self.settings |= {"methods": ["hdmm", "vbm"], "statistics": {"measures": ["x"]}}
        self.settings["rois"] = {"ring": {"labels": [3], "components": 12}}

    @property
    def out(self):
        return self.folder / "out"

    def _study(self):
        return write_study(self.folder, self.rows, **self.settings)

    def _results(self, pattern):
        """Return wmdrift's outputs that match a pattern, in random order."""
        paths = sorted(
            path
            for path in self.out.glob(pattern)
            if names.is_output(str(path.relative_to(self.out)))
        )
        return [paths[n] for n in self.rng.permutation(len(paths))]

    def swap_groups(self):
        for row in self.rows:
            row["group"] = "B" if row["group"] == "A" else "A"

    def change_formula(self):
        statistics = self.settings["statistics"]
        statistics["formula"] = "group" if "age" in statistics.get("formula", "") else "group + age"

    def drop_or_add_a_method(self):
        self.settings["methods"] = (
            ["hdmm"] if "vbm" in self.settings["methods"] else ["hdmm", "vbm"]
        )

    def exclude_someone(self):
        self.settings["exclude"] = {f"p{self.rng.integers(6)}": "moved"}

    def swap_two_columns(self):
        self.rows[0]["map_x"], self.rows[0]["map_y"] = self.rows[0]["map_y"], self.rows[0]["map_x"]

    def swap_two_files_of_one_size_and_time(self):
        first, second = (self.folder / self.rows[k]["map_x"] for k in (2, 3))
        spare = first.rename(self.folder / "spare")
        second.rename(first)
        spare.rename(second)

    def sort_a_table(self):
        for path in self._results("*/ring/tests.tsv")[:1]:
            header, *lines = path.read_text().splitlines(keepends=True)
            path.write_text("".join([header, *reversed(lines)]))

    def delete_some_results(self):
        for path in self._results("[!l]*/**/*.*")[:3] + self._results("methods.md"):
            path.unlink()

    def delete_snakemakes_memory(self):
        shutil.rmtree(self.out / ".snakemake", ignore_errors=True)

    def copy_without_hidden_folders(self):
        old = self.out.rename(self.folder / "old")
        shutil.copytree(
            old, self.out, ignore=shutil.ignore_patterns(".*"), copy_function=shutil.copy
        )
        shutil.rmtree(old)

    def kill_a_run(self):
        self.swap_groups()
        self.exclude_someone()
        with subprocess.Popen(command("run", self._study()), stderr=subprocess.PIPE) as run:
            for line in run.stderr:
                if b"total" in line:  # the table of planned jobs ends, and the jobs begin
                    break
            time.sleep(self.rng.uniform(0, 3))
            run.kill()

    def run(self, *arguments):
        return wmdrift("run", self._study(), *arguments)


def results(out):
    """Return the content of each file in an output folder, but for hidden files and logs."""
    paths = (path.relative_to(out) for path in out.rglob("*") if path.is_file())
    visible = [path for path in paths if not any(part[0] == "." for part in path.parts)]
    return {str(path): (out / path).read_bytes() for path in visible if path.parts[0] != "logs"}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_results_are_those_of_a_fresh_run(tmp_path, seed):
    rng = np.random.default_rng(seed)
    lab = Lab(tmp_path, rng)
    lab.run()
    (lab.out / NOTE).write_text("mine")
    methods = [name for name, member in vars(Lab).items() if callable(member)]
    actions = [name for name in methods if not name.startswith("_") and name != "run"]
    for batch in np.array_split(rng.permutation(actions), 4):
        for name in batch:
            getattr(lab, name)()
        lab.run()
        rerun = results(lab.out)
        rerun_folder = lab.out.rename(tmp_path / "kept")
        lab.run()
        fresh = results(lab.out) | {NOTE: b"mine"}
        assert rerun.keys() == fresh.keys(), batch
        assert [name for name in fresh if rerun[name] != fresh[name]] == [], batch
        assert [name for name in fresh if not names.is_output(name)] == [NOTE]
        shutil.rmtree(lab.out)
        rerun_folder.rename(lab.out)


def test_a_partial_run_leaves_no_old_report_and_reordered_keys_redo_no_fit(tmp_path):
    lab = Lab(tmp_path, np.random.default_rng(0))
    lab.settings["hdmm"] = {"kernel_width": 15, "regularisation": 2}
    lab.run("all", "parcellations")
    lab.settings["hdmm"] = dict(reversed(lab.settings["hdmm"].items()))
    lab.settings["rois"]["ring"] = dict(reversed(lab.settings["rois"]["ring"].items()))
    lab.swap_groups()
    assert "hdmm_fit" not in lab.run("tables/quality.tsv")
    remaining = {Path(name).name for name in results(lab.out)}
    assert {"model.npz", "quality.tsv", "p0.nii.gz"} <= remaining
    assert not {"report.html", "methods.md", "tests.tsv", "clusters.tsv"} & remaining

    lab.settings |= {"model": "out", "hdmm": {"kernel_width": 30}}
    assert "was fitted with 'hdmm: {kernel_width: 15.0" in lab.run("methods.md")
    assert "with a 15 mm kernel and λ = 2." in (lab.out / "methods.md").read_text()
