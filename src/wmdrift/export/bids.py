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
_SPACES = {"atlas": "MNI152NLin6Asym", "tissue": "MNI152NLin2009aSym"}  # by the route to MNI space
_STATS = {  # each statistic's column of tests.tsv, and its meaning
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
    dataset = {"Name": title, "BIDSVersion": _BIDS_VERSION, "DatasetType": "derivative"}
    _write_json(folder / "dataset_description.json", dataset | {"GeneratedBy": [generator]})
    storage.write_text(folder / "README.md", _README.format(title=" ".join(title.split())))
    storage.write_text(folder / ".bidsignore", "group/\n")
    models = _bids_labels(analyses, empty="main")
    method_names, region_names = zip(*results, strict=True)
    methods, regions = _bids_labels(method_names), _bids_labels(region_names)
    for analysis in analyses:
        for method, region in results:
            result = result_in(provenance.parent, method, region, analysis)
            space = _SPACES[record["mni"]] if result.in_mni else "study"
            entities = {"space": space, "label": regions[region], "desc": methods[method]}
            metadata = {"Analysis": analysis or "main", "Method": method, "Region": region}
            if not result.in_mni and not result.along_tracts:
                metadata["SpatialReference"] = "../../../figures/mean_fa.nii.gz"
            _write_result(
                folder / "group", result, entities | {"model": models[analysis]}, metadata
            )


def _write_result(
    folder: Path, result: Result, entities: Mapping[str, str], metadata: Mapping[str, str]
) -> None:
    """Write each statistic map of each of a result's tests, with its JSON sidecar.

    `entities` begin every file's name, and `metadata` goes into every sidecar.
    """
    contrasts = _bids_labels(result.contrasts)
    measures = _bids_labels(description.measure for description in result.descriptions)
    for description, test in result.each_test():
        test_entities = {
            **entities,
            "contrast": contrasts[description.contrast],
            "param": measures[description.measure],
        }
        stem = "_".join(f"{key}-{value}" for key, value in test_entities.items())
        sidecar = {**metadata, **_sidecar(result, description, test)}
        inapplicable = "sqrtF" if description.signed else "t"
        for stat, (column, meaning) in _STATS.items():
            if stat != inapplicable:
                path = folder / f"{stem}_stat-{stat}_statmap.nii.gz"
                nifti.save(path, result.stat_image(test, column))
                explanation = {"Description": meaning.format(label=description.label)}
                _write_json(path.with_suffix("").with_suffix(".json"), explanation | sidecar)


def _sidecar(result: Result, description: Description, test: pd.DataFrame) -> dict[str, Any]:
    """Return the sidecar entries that describe one test: its model, contrast and correction."""
    contrast = result.contrasts[description.contrast]
    return {
        "Contrast": description.contrast,
        "Measure": description.measure_label,
        "Formula": contrast.formula,
        "DesignColumns": contrast.columns,
        "ContrastWeights": contrast.weights,
        "Scans": description.scans,
        "DegreesOfFreedom": float(test["df"].median()) if description.tested else None,
        "Alternative": description.alternative,
        "Correction": description.correction,
        "Alpha": description.alpha,
    }


def _bids_labels(names: Iterable[str], empty: str = "x") -> dict[str, str]:
    """Map each name to a distinct BIDS label, of ASCII letters and digits in camel case.

    A name with no letters or digits gets the label `empty`.
    """
    labels: dict[str, str] = {}
    for name in dict.fromkeys(names):
        decomposed = unicodedata.normalize("NFKD", name.replace(" - ", " minus "))
        words = re.findall(r"[0-9A-Za-z]+", decomposed.encode("ascii", "ignore").decode())
        first, *rest = words or [empty]
        label = (first + "".join(word[0].upper() + word[1:] for word in rest))[:40]
        while label.casefold() in map(str.casefold, labels.values()):
            label += str(len(labels) + 1)
        labels[name] = label
    return labels


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    storage.write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
