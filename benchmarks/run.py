"""Measure speed, memory and accuracy beside peers, for the figures in the manual."""

import argparse
import os
from functools import partial
from importlib import import_module
from pathlib import Path

PARTS = {
    "peers": "peers.measure",
    "fit": "fits.paper_size",
    "growth": "fits.growth",
    "whole": "fits.whole_white_matter",
    "overhead": "studies.overhead",
    "planning": "biobank.planning",
    "biobank": "biobank.tests_and_report",
    "nothing_found": "biobank.nothing_found",
    "designs": "designs.rates",
    "unequal": "designs.unequal_variances",
    "weights": "designs.price_of_weights",
    "permutations": "designs.speed",
    "disease_phantom": "disease.phantom",
    "crossings": "fixels.crossings",
    "orientation": "diffusion.orientation",
}
ON_A_CLUSTER = {"slurm": "studies.slurm"}
ON_PUBLIC_DATA = {
    "als": "als.measure",
    "ants": "eight.measure",
    "ants_cc": "eight.with_correlation",
    "disease": "disease.held_out",
    "disease_15": "disease.everyone",
    "disease_again": "disease.confirmation",
    "disease_size": "disease.participants",
    "fixels_real": "fixels_real.beside_mrtrix",
    "fixels_brain": "fixels_real.whole_brain",
    "multishell": "fixels_real.multishell_time",
    "lesions": "lesions.measure",
    "libraries": "libraries.measure",
    "masks": "masks.measure",
    "people": "people.measure",
    "people_series": "people.with_series",
    "methods": "methods.compare",
    "real": "real.measure",
    "bundles": "bundles.peers",
    "bundles_paper": "bundles.paper",
    "bundles_growth": "bundles.growth",
    "bundles_recovery": "bundles.recovery",
    "lor": "diffusion.lor",
    "lor_real": "diffusion.lor_real",
    "hydi": "diffusion.hydi",
    "hydi_basis": "diffusion.hydi_basis",
    "tissue": "tissues.overlap",
    "tissue_five": "tissues.overlap_of_five",
    "tissue_bias": "tissues.simulated",
}


def _find(name):
    """Import late: the processes that are timed import this file too."""
    module, function = name.split(".")
    return getattr(import_module(module), function)


def main():
    import pandas as pd

    from wmdrift.io.tables import read_table, write_table

    parser = argparse.ArgumentParser(description=__doc__)
    listed = (
        f"of {', '.join(PARTS)} (the default), slurm, or with --data {', '.join(ON_PUBLIC_DATA)}"
    )
    parser.add_argument("parts", nargs="*", help=listed)
    parser.add_argument(
        "--scan", type=Path, help="a 2 mm TORTOISE tensor, to time studies of 60 and 600"
    )
    parser.add_argument("--report", type=Path, help="a finished study's output, to time its page")
    parser.add_argument("--data", type=Path, default=os.environ.get("WMDRIFT_DATA"))
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    options, chosen = parser.parse_args(), {}
    for name in options.parts or ([] if options.scan or options.report else PARTS):
        if name in PARTS | ON_A_CLUSTER:
            chosen[name] = _find((PARTS | ON_A_CLUSTER)[name])
        elif name in ON_PUBLIC_DATA and options.data:
            chosen[name] = partial(_find(ON_PUBLIC_DATA[name]), options.data.absolute())
        else:
            parser.error(f"the parts are {listed}")
    if options.scan:
        chosen["study"] = partial(_find("studies.whole"), options.scan)
    if options.report:
        chosen["page"] = partial(_find("page.measure"), options.report.absolute())
    table = options.out / "benchmark.tsv"
    for part, measure in chosen.items():
        rows = pd.DataFrame(measure(), columns=["case", "quantity", "value"]).assign(part=part)
        print(rows.to_string(index=False), flush=True)
        rows["value"] = rows["value"].map(lambda value: float(f"{value:.3g}"))
        kept = [read_table(table).query("part != @part")] if table.exists() else []
        write_table(table, pd.concat([*kept, rows])[["part", "case", "quantity", "value"]])
    if {"peers", "growth"}.intersection(chosen):
        plot(read_table(table), options.out / "benchmark.png")


def plot(results, path):
    from wmdrift.drawing.palette import COLOURS
    from wmdrift.drawing.style import drawing

    with drawing(path, size=(10, 2.6)) as figure:
        bars, *lines = figure.subplots(1, 3)
        times = results.query("quantity == 'seconds per iteration'")
        drawn = bars.barh(times["case"], times["value"], color=COLOURS[4], log=True)
        bars.bar_label(drawn, fmt="%g s", padding=3)
        bars.set(
            title="One non-rigid iteration, 60 x 7,500 points", xlabel="seconds", xlim=(0.01, 1e3)
        )
        bars.invert_yaxis()
        bars.xaxis.set_major_formatter("{x:g}")
        for panel, quantity, title in zip(
            lines, ("seconds", "GB"), ("Time", "Peak memory"), strict=True
        ):
            rows = results[(results["part"] == "growth") & (results["quantity"] == quantity)]
            sizes = [tuple(map(int, case.split(" x "))) for case in rows["case"]]
            for fixed, value, label, colour in (
                (1, 7500, "more participants", 4),
                (0, 60, "more points", 0),
            ):
                pairs = sorted(
                    (k * n / 1e6, y)
                    for (k, n), y in zip(sizes, rows["value"], strict=True)
                    if (k, n)[fixed] == value
                )
                panel.plot(
                    *zip(*pairs, strict=True),
                    "o-",
                    color=COLOURS[colour],
                    label=label,
                    clip_on=False,
                )
            panel.set(
                title=f"{title} of a fit",
                xlabel="points in the cohort (millions)",
                ylabel=quantity,
                xlim=0,
                ylim=0,
            )
        lines[0].legend()


if __name__ == "__main__":
    main()
