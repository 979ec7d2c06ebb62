"""Write the maps of every test as a BIDS derivative.

BIDS has not settled the names of statistical maps. These follow nilearn's and FitLins's.
"""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from wmdrift.io import nifti, storage
from wmdrift.results.region import Result
from wmdrift.results.study import result_in
from wmdrift.statistics.description import Description

_BIDS_VERSION = "1.10.0"
_SPACES = {"atlas": "MNI152NLin6Asym", "tissue": "MNI152NLin2009aSym"}  # by the way to MNI space
_STATS = {  # each one's column of tests.tsv, and its meaning
    "effect": ("effect", "The estimated effect: {label}."),
    "t": ("t", "The t statistic of the unblurred values."),
    "sqrtF": ("t", "The square root of the statistic of a test that has no direction."),
    "p": ("p", "The uncorrected p-value."),
    "pCorrected": ("q", "The corrected p-value."),
    "n": ("n", "The number of scans with a value."),
}
_README = """\
# {title}

These are the group maps of a study that was run with wmdrift. In a file's name, `desc` is the
method, `label` the region, `model` the analysis and `param` the measure. The JSON file beside each
map has those names as the study spelt them, with the model and its correction.

Where nothing was tested, p-values are 1 and the other maps are 0.
"""


def run(analyses: list[str], results: list[list[str]], provenance: Path, folder: Path) -> None:
    """Write the maps of some analyses, for the methods and regions in `results`."""
    record = storage.read_json(provenance)
    title = record["settings"]["title"]
    generator = {"Name": "wmdrift", "Version": record["versions"]["wmdrift"]}
    about = {"Name": title, "BIDSVersion": _BIDS_VERSION, "DatasetType": "derivative"}
    _write_json(folder / "dataset_description.json", about | {"GeneratedBy": [generator]})
    storage.write_text(folder / "README.md", _README.format(title=" ".join(title.split())))
    storage.write_text(folder / ".bidsignore", "group/\n")
    models = _labels(analyses, empty="main")
    methods, regions = (_labels(names) for names in zip(*results, strict=True))
    for analysis in analyses:
        for method, region in results:
            result = result_in(provenance.parent, method, region, analysis)
            space = _SPACES[record["mni"]] if result.in_mni else "study"
            entities = {"space": space, "label": regions[region], "desc": methods[method]}
            shared = {"Analysis": analysis or "main", "Method": method, "Region": region}
            if not result.in_mni and not result.along_tracts:
                shared["SpatialReference"] = "../../../figures/mean_fa.nii.gz"
            _write_result(folder / "group", result, entities | {"model": models[analysis]}, shared)


def _write_result(
    folder: Path, result: Result, entities: Mapping[str, str], shared: Mapping[str, str]
) -> None:
    contrasts = _labels(result.contrasts)
    measures = _labels(about.measure for about in result.descriptions)
    for about, test in result.each_test():
        own = {"contrast": contrasts[about.contrast], "param": measures[about.measure]}
        stem = "_".join(f"{key}-{value}" for key, value in {**entities, **own}.items())
        sidecar = {**shared, **_sidecar(result, about, test)}
        for stat, (column, meaning) in _STATS.items():
            if stat != ("sqrtF" if about.signed else "t"):
                path = folder / f"{stem}_stat-{stat}_statmap.nii.gz"
                nifti.save(path, result.stat_image(test, column))
                description = {"Description": meaning.format(label=about.label)}
                _write_json(path.with_suffix("").with_suffix(".json"), description | sidecar)


def _sidecar(result: Result, about: Description, test: pd.DataFrame) -> dict[str, Any]:
    contrast = result.contrasts[about.contrast]
    return {
        "Contrast": about.contrast,
        "Measure": about.measure_label,
        "Formula": contrast.formula,
        "DesignColumns": contrast.columns,
        "ContrastWeights": contrast.weights,
        "Scans": about.scans,
        "DegreesOfFreedom": float(test["df"].median()) if about.tested else None,
        "Alternative": about.alternative,
        "Correction": about.correction,
        "Alpha": about.alpha,
    }


def _labels(names: Iterable[str], empty: str = "x") -> dict[str, str]:
    """Give each name a BIDS label of its own, which has only letters and digits."""
    labels: dict[str, str] = {}
    for name in dict.fromkeys(names):
        plain = unicodedata.normalize("NFKD", name.replace(" - ", " minus "))
        words = re.findall(r"[0-9A-Za-z]+", plain.encode("ascii", "ignore").decode())
        first, *rest = words or [empty]
        label = (first + "".join(word[0].upper() + word[1:] for word in rest))[:40]
        while label.casefold() in map(str.casefold, labels.values()):
            label += str(len(labels) + 1)
        labels[name] = label
    return labels


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    storage.write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
