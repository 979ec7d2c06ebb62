"""The sections of a manuscript, as plain text and as Markdown."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

import pandas as pd
import yaml

from wmdrift.methods import registry
from wmdrift.report.findings import Finding
from wmdrift.report.paragraphs import analysis as tests
from wmdrift.report.paragraphs import preparation
from wmdrift.report.paragraphs.results import results
from wmdrift.report.paragraphs.sources import Citations
from wmdrift.statistics.analysis import Analysis

_PATHS: tuple[str, ...] = (
    "participants",
    "output",
    "model",
    "design",
    "contrast_file",
    "fa",
    "labels",
    "names",
)
_PATHS += ("table", "mask", "skeleton")


class Section(NamedTuple):
    heading: str
    paragraphs: list[str]


@dataclass(frozen=True)
class Manuscript:
    """`settings` is the whole study file in YAML, with its defaults and without its folders."""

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
        """Take provenance.json, every test, and any tract_tests.tsv of each analysis."""
        cite, settings = Citations(), record["settings"]
        parts = (
            preparation.scans,
            preparation.registration,
            preparation.points,
            preparation.protocols,
        )
        methods = [Section("Scans and points", _joined(part(record, cite) for part in parts))]
        found, main = [], list[str]()
        for name in dict.fromkeys(one.analysis for one in findings):
            own = [one for one in findings if one.analysis == name]
            paragraphs = _analysis(own, record, tract_tests.get(name), cite)
            heading = f"The analysis '{name}'" if name else "The main analysis"
            methods.append(Section(heading, _shortened(paragraphs, main)))
            main = main if name else paragraphs
            found.append(Section(heading, _joined(results(own))))
        if reference := settings["statistics"].get("reference"):
            sentence = (
                f"Each scan was compared with the group '{reference}', less its own person, by a "
                f"prediction interval ({cite['single']})."
            )
            site = settings["statistics"].get("harmonise")
            sentence += (
                f" Each level of '{site}' had its own mean and spread in that group." * bool(site)
            )
            methods.append(Section("Single scans", [sentence]))
        if "phantom" in settings and found:
            found[0].paragraphs.insert(
                0, "The data are synthetic, so these are no clinical findings."
            )
        text = yaml.safe_dump(
            _without_folders(settings), sort_keys=False, allow_unicode=True, default_flow_style=None
        )
        return cls(methods, found, cite.references(), text)

    def markdown(self) -> str:
        fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", self.settings))])
        blocks = []
        for title, sections in (("Methods", self.methods), ("Results", self.results)):
            blocks += [f"# {title}"] * bool(sections)
            for heading, paragraphs in sections:
                blocks += [f"## {_escaped(heading)}", *map(_escaped, paragraphs)]
        blocks += ["# References", "\n".join(f"- {one}" for one in self.references)]
        blocks += ["# Settings", f"{fence}yaml\n{self.settings}{fence}"]
        return "\n\n".join(blocks) + "\n"


def _analysis(
    findings: Sequence[Finding],
    record: preparation.Record,
    tract_tests: pd.DataFrame | None,
    cite: Citations,
) -> list[str]:
    analysis = Analysis.of(findings[0].result.settings)
    maps = {
        column[4:]
        for one in record["participants"].values()
        for column in one["inputs"]
        if column.startswith("map_")
    }
    known = registry.measures(record["settings"]).items()
    phrases = {name: one.phrase for name, one in known if one.phrase and name not in maps}
    return _joined(
        [
            tests.participants(findings, analysis),
            tests.model(findings, analysis, phrases, cite),
            tests.correction(findings, analysis, cite),
            () if tract_tests is None else tests.tracts(tract_tests, analysis),
        ]
    )


def _joined(paragraphs: Iterable[Iterable[str]]) -> list[str]:
    return list(filter(None, map(" ".join, paragraphs)))


def _shortened(paragraphs: list[str], main: list[str]) -> list[str]:
    """Put a reference in place of a correction that is word for word the main analysis's."""
    if paragraphs[2:] and paragraphs[2:] == main[2:]:
        return [*paragraphs[:2], "The rest was as in the main analysis."]
    return paragraphs


def _without_folders(settings: Any, key: str = "") -> Any:
    if isinstance(settings, Mapping) and key not in ("exclude", "where", "weights"):
        return {name: _without_folders(value, name) for name, value in settings.items()}
    is_path = isinstance(settings, str) and (key in _PATHS or re.match(r"[~/]|\w:\\", settings))
    return PurePath(settings.replace("\\", "/")).name if is_path and key != "title" else settings


def _escaped(text: str) -> str:
    """Keep users' text from acting as Markdown or HTML. An underscore within a word cannot."""
    plain = re.sub(r"[\\`*\[\]#|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return re.sub(r"&(?=#?\w+;)", "&amp;", plain).replace("<", "&lt;")
