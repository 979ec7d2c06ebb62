"""This measures the report's size and its time to open, with a study's participants repeated."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from wmdrift.io import storage
from wmdrift.io.tables import read_table, write_table
from wmdrift.report.steps import page


def measure(out):
    for count in (100, 10_000):
        with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
            report = _grown(out, count, Path(folder, "out"))
            tab = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            start = time.perf_counter()
            tab.goto(report.as_uri())
            tab.wait_for_selector("#readout:not(:empty)")
            yield f"{count} scans", "seconds", time.perf_counter() - start
            yield f"{count} scans", "MB", report.stat().st_size / 1e6


def _grown(out, count, folder):
    """Write the page of the main analysis for `count` scans, each a copy of one of the study's."""
    shutil.copytree(
        out, folder, ignore=shutil.ignore_patterns(".*", "*.npz", "warps", "validation")
    )
    record = storage.read_json(out / "provenance.json")
    ids = pd.DataFrame({"participant_id": np.resize(list(record["participants"]), count)})
    ids["new"] = [f"p{k:05d}" for k in range(count)]
    result_folders = sorted(path.parent for path in folder.glob("*/*/tests.json"))
    tables = [folder / f"tables/{name}.tsv" for name in ("participants", "quality")]
    for path in (*tables, *(result_folder / "fit.tsv" for result_folder in result_folders)):
        table = ids.merge(read_table(path)).drop(columns="participant_id")
        if "rank" in table:
            table = table.assign(rank=pd.factorize(table["new"])[0] + 1)
        write_table(path, table.rename(columns={"new": "participant_id"}))
    for result_folder in result_folders:
        _grow_tests(result_folder, ids)
    for old, new in ids.head(100).to_numpy():
        (folder / "subjects" / new).symlink_to(old)
    record["participants"] = {new: record["participants"][old] for old, new in ids.to_numpy()}
    record["settings"]["statistics"].pop("reference", None)
    storage.write_json(folder / "provenance.json", record | {"people": count})
    result_folders.sort(
        key=lambda result_folder: record["settings"]["methods"].index(result_folder.parent.name)
    )
    files = {"provenance": folder / "provenance.json", "fits": [], "profiles": []}
    files |= {"report": folder / "report.html", "picture": folder / "overview.png"}
    representatives = dict(zip(ids["new"], ids["new"], strict=True))
    page.run(
        [""],
        [list(result_folder.parts[-2:]) for result_folder in result_folders],
        representatives,
        [],
        **files,
    )
    return files["report"]


def _grow_tests(result_folder, ids):
    """Repeat the participants in a result's tests.json and cluster_values.tsv."""
    record = storage.read_json(result_folder / "tests.json")
    for contrast in record["contrasts"]:
        columns = {
            "participant_id": contrast["participants"],
            "x": contrast["x"],
            "hue": contrast["hue"],
        }
        grown = ids.merge(pd.DataFrame(columns))
        contrast |= {key: grown[key].tolist() for key in ("x", "hue")}
        contrast |= {"participants": grown["new"].tolist(), "person": list(range(len(grown)))}
    storage.write_json(result_folder / "tests.json", record)
    values = ids.merge(read_table(result_folder / "cluster_values.tsv")).drop(
        columns="participant_id"
    )
    write_table(
        result_folder / "cluster_values.tsv", values.rename(columns={"new": "participant_id"})
    )
