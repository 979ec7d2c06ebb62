"""This step writes the methods and results paragraphs."""

from collections.abc import Sequence
from pathlib import Path

from wmdrift.io import storage
from wmdrift.io.tables import read_table
from wmdrift.report import findings
from wmdrift.report.paragraphs.manuscript import Manuscript


def run(
    analyses: list[str],
    results: list[list[str]],
    provenance: Path,
    methods: Path,
    tracts: Sequence[Path] = (),
) -> None:
    """Write methods.md from the output folder that holds `provenance`.

    `tracts` has each analysis's tests of whole tracts, and is empty if the study names no tracts.
    """
    record = storage.read_json(provenance)
    reference_group = record["settings"]["statistics"].get("reference")
    all_findings = findings.collect(provenance.parent, analyses, results, reference_group)
    tract_tests = dict(zip(analyses, map(read_table, tracts), strict=False))
    storage.write_text(methods, Manuscript.of(record, all_findings, tract_tests).markdown())
