"""The report's size, and the time that it takes to open, with a study's participants repeated."""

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

_FILES = {"tests": "tests.tsv", "limits": "detectable.tsv", "points": "points.tsv"}
_FILES |= {"clusters": "clusters.tsv", "findings": "findings.json", "figures": "figures"}
_FILES |= {"template": "template.png", "effects": "effects.png"}


def measure(out):
    for count in (100, 10_000):
        with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
            report = _grown(out, count, Path(folder))
            tab = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            start = time.perf_counter()
            tab.goto(report.as_uri())
            tab.wait_for_selector("#readout:not(:empty)")
            yield f"{count} scans", "seconds", time.perf_counter() - start
            yield f"{count} scans", "MB", report.stat().st_size / 1e6


def _grown(out, count, folder):
    """Write the page of `count` scans, each a copy of one of the study's."""
    record = storage.read_json(out / "provenance.json")
    ids = pd.DataFrame({"participant_id": np.resize(list(record["participants"]), count)})
    ids["new"] = [f"p{k:05d}" for k in range(count)]

    def grow(path):
        table = ids.merge(read_table(path)).drop(columns="participant_id")
        if "rank" in table:
            table["rank"] = pd.factorize(table["new"])[0] + 1
        write_table(
            new := folder / path.relative_to(out), table.rename(columns={"new": ids.columns[0]})
        )
        return new

    record["participants"] = {new: record["participants"][old] for old, new in ids.to_numpy()}
    record["settings"]["statistics"].pop("reference", None)
    storage.write_json(folder / "provenance.json", record | {"people": count})
    homes = sorted(path.parent for path in out.glob("*/*/findings.json"))
    compared = sorted(out.glob("tables/agreement/*"))
    own = [out / "subjects" / who / "quality" for who in ids["participant_id"]]
    page.run(
        results=[list(home.parts[-2:]) for home in homes],
        leads=dict(zip(ids["new"], ids["new"], strict=True)),
        provenance=folder / "provenance.json",
        participants=grow(out / "tables/participants.tsv"),
        quality=grow(out / "tables/quality.tsv"),
        backdrop=out / "figures/mean_fa.nii.gz",
        reference=out / "figures/reference.jpg",
        overlays=[home / "overlay.jpg" for home in own],
        aligned=[home / "aligned.jpg" for home in own],
        fits=[],
        convergence=list(out.glob("*/*/convergence.png")),
        profiles=list(out.glob("*/*/profile.png")),
        agreement=[out / f"figures/agreement/{home.name}.png" for home in compared],
        votes=[home / "points.tsv" for home in compared],
        pairs=[home / "pairs.tsv" for home in compared],
        mean_fa=list(out.glob("template/overlay.jpg")),
        report=folder / "report.html",
        matrices=[folder / "design.png"],
        cluster_values=[grow(home / "cluster_values.tsv") for home in homes],
        fit_errors=[grow(home / "fit.tsv") for home in homes],
        **{key: [home / name for home in homes] for key, name in _FILES.items()},
    )
    return folder / "report.html"
