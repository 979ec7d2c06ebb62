"""Write the methods and results paragraphs."""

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
    """`tracts` has each analysis's tests of whole tracts, unless nothing names the tracts."""
    record = storage.read_json(provenance)
    reference = record["settings"]["statistics"].get("reference")
    every = findings.collect(provenance.parent, analyses, results, reference)
    tract_tests = dict(zip(analyses, map(read_table, tracts), strict=False))
    storage.write_text(methods, Manuscript.of(record, every, tract_tests).markdown())
