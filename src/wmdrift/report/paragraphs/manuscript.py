"""This module assembles the sections of a manuscript, as plain text and as Markdown."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

import pandas as pd
import yaml

from wmdrift.methods import registry
from wmdrift.report.findings import Finding
from wmdrift.report.paragraphs import preparation
from wmdrift.report.paragraphs.analysis import (
    correction_sentences,
    model_sentences,
    participant_sentences,
    tract_sentences,
)
from wmdrift.report.paragraphs.results import results_paragraphs
from wmdrift.report.paragraphs.sources import Citations
from wmdrift.statistics.analysis import Analysis

# The keys of the study file whose values are paths.
_PATH_KEYS = (
    *("participants", "output", "model", "design", "contrast_file"),
    *("fa", "labels", "names", "table", "mask", "skeleton"),
)
# The keys of mappings whose own keys are the user's words, which may happen to be in `_PATH_KEYS`.
_USER_KEYED = ("exclude", "where", "weights")
_ABSOLUTE_PATH = re.compile(r"[~/]|\w:\\")


class Section(NamedTuple):
    heading: str
    paragraphs: list[str]


@dataclass(frozen=True)
class Manuscript:
    """A manuscript has sections of methods and results, the cited references, and the settings.

    `settings` is the whole study file in YAML, with its defaults and without its folders.
    """

    methods: list[Section]
    results: list[Section]
    references: list[str]
    settings: str

    @classmethod
    def of(
        cls,
        record: preparation.Record,
        findings: Sequence[Finding],
        tract_tests: Mapping[str, pd.DataFrame],
    ) -> "Manuscript":
        """Write the manuscript from provenance.json, every test and each tract_tests.tsv.

        `tract_tests` has those tables by the analysis's name, and may be empty.
        """
        cite = Citations()
        settings = record["settings"]
        preparation_paragraphs = _join_sentences(
            [
                preparation.scan_sentences(record, cite),
                preparation.registration_sentences(record, cite),
                preparation.point_sentences(record, cite),
                preparation.protocol_sentences(record, cite),
            ]
        )
        methods = [Section("Scans and points", preparation_paragraphs)]
        results = []
        main_paragraphs: list[str] = []
        for name in dict.fromkeys(finding.analysis for finding in findings):
            of_analysis = [finding for finding in findings if finding.analysis == name]
            paragraphs = _analysis_paragraphs(of_analysis, record, tract_tests.get(name), cite)
            heading = f"The analysis '{name}'" if name else "The main analysis"
            methods.append(Section(heading, _without_repeats(paragraphs, main_paragraphs)))
            if not name:
                main_paragraphs = paragraphs
            results.append(Section(heading, _join_sentences(results_paragraphs(of_analysis))))
        if reference_group := settings["statistics"].get("reference"):
            paragraph = (
                f"Each scan was compared with the group '{reference_group}', leaving out the scans "
                f"of the same person, by a prediction interval ({cite['single']})."
            )
            if site := settings["statistics"].get("harmonise"):
                paragraph += f" Each level of '{site}' had its own mean and spread in that group."
            methods.append(Section("Single scans", [paragraph]))
        if "phantom" in settings and results:
            results[0].paragraphs.insert(
                0, "The data are synthetic, so these are no clinical findings."
            )
        settings_yaml = yaml.safe_dump(
            _without_folders(settings), sort_keys=False, allow_unicode=True, default_flow_style=None
        )
        return cls(methods, results, cite.references(), settings_yaml)

    def markdown(self) -> str:
        """Return the whole manuscript as Markdown, which is the content of methods.md."""
        longest_backticks = max(map(len, re.findall("`+", self.settings)), default=0)
        fence = "`" * max(3, longest_backticks + 1)
        blocks = []
        for title, sections in (("Methods", self.methods), ("Results", self.results)):
            if sections:
                blocks.append(f"# {title}")
            for heading, paragraphs in sections:
                blocks += [f"## {_escaped(heading)}", *map(_escaped, paragraphs)]
        blocks += ["# References", "\n".join(f"- {reference}" for reference in self.references)]
        blocks += ["# Settings", f"{fence}yaml\n{self.settings}{fence}"]
        return "\n\n".join(blocks) + "\n"


def _analysis_paragraphs(
    findings: Sequence[Finding],
    record: preparation.Record,
    tract_tests: pd.DataFrame | None,
    cite: Citations,
) -> list[str]:
    """Return the paragraphs on one analysis's participants, model, correction and tracts."""
    analysis = Analysis.of(findings[0].result.settings)
    supplied_maps = {
        column.removeprefix("map_")
        for participant in record["participants"].values()
        for column in participant["inputs"]
        if column.startswith("map_")
    }
    phrases = {
        name: measure.phrase
        for name, measure in registry.measures(record["settings"]).items()
        if measure.phrase and name not in supplied_maps
    }
    return _join_sentences(
        [
            participant_sentences(findings, analysis),
            model_sentences(findings, analysis, phrases, cite),
            correction_sentences(findings, analysis, cite),
            () if tract_tests is None else tract_sentences(tract_tests, analysis),
        ]
    )


def _join_sentences(paragraphs: Iterable[Iterable[str]]) -> list[str]:
    """Join the sentences of each paragraph, and drop the paragraphs that have none."""
    texts = (" ".join(sentences) for sentences in paragraphs)
    return [text for text in texts if text]


def _without_repeats(paragraphs: list[str], main_paragraphs: list[str]) -> list[str]:
    """Refer to the main analysis in place of the paragraphs after the model, if they are equal."""
    if paragraphs[2:] and paragraphs[2:] == main_paragraphs[2:]:
        return [*paragraphs[:2], "The rest was as in the main analysis."]
    return paragraphs


def _without_folders(settings: Any, key: str = "") -> Any:
    """Return the settings under a `key`, with each path cut down to the name of its file."""
    if isinstance(settings, Mapping) and key not in _USER_KEYED:
        return {name: _without_folders(value, name) for name, value in settings.items()}
    if not isinstance(settings, str) or key == "title":
        return settings
    if key in _PATH_KEYS or _ABSOLUTE_PATH.match(settings):
        return PurePath(settings.replace("\\", "/")).name
    return settings


def _escaped(text: str) -> str:
    """Return text on one line, escaped so that users' words cannot act as Markdown or HTML.

    An underscore within a word has no effect in Markdown, and so is left as it is.
    """
    one_line = " ".join(text.split())
    escaped = re.sub(r"[\\`*\[\]#|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line)
    return re.sub(r"&(?=#?\w+;)", "&amp;", escaped).replace("<", "&lt;")
