"""A study: its settings and participants, and what follows from them."""

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from wmdrift.core.errors import InputError
from wmdrift.core.measures import ASYMMETRY, MULTISHELL, THICKNESS
from wmdrift.core.names import column_key, composed, text_hash
from wmdrift.io import atlas, structural
from wmdrift.io.sheets import locate
from wmdrift.methods.record import Data, Method
from wmdrift.methods.registry import METHODS
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.measures import DIRECTED
from wmdrift.statistics.model import Sheet
from wmdrift.study.analyses import PlannedAnalysis
from wmdrift.study.sheet import Participant, bundle_column, is_profile

TEMPLATE = "template/fa.nii.gz"
OWN_REGIONS = ("mask", "skeleton")  # the keys by which a region names an image of the user's
# What the workflow makes of an atlas of overlapping tracts, in the output folder.
FROM_TRACTS = {
    "labels": "atlas/labels.nii.gz",
    "names": "atlas/names.txt",
    "overlaps": "atlas/tracts.npz",
}


@dataclass(frozen=True)
class Study:
    """`settings` is the study file with its defaults filled in. All paths here are absolute.

    `atlas` is empty if none is named or needed. `models` holds saved models by method and region.
    `earlier` is the output folder whose template is reused. `norms` is the one that holds the
    reference group, if the sheet does not, and `norm_rows` has that group's rows.
    `listed` has the sheet's ids in their order, with the excluded ones. `standards` has the files
    of each of its protocols.

    Of all that is said of `analyses`, only the main one's `person` and its measure `thickness`
    bear on registration or on a fit.
    """

    file: Path
    settings: dict[str, Any]
    output: Path
    participants: dict[str, Participant]
    excluded: dict[str, str]
    atlas: dict[str, Path] = field(default_factory=dict)
    models: dict[tuple[str, str], Path] = field(default_factory=dict)
    earlier: Path | None = None
    norms: Path | None = None
    norm_rows: Sheet = field(default_factory=dict)
    listed: list[str] = field(default_factory=list)
    analyses: dict[str, PlannedAnalysis] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    standards: dict[str, dict[str, Path]] = field(default_factory=dict)

    @property
    def sheet(self) -> Path:
        return locate(self.settings["participants"], self.file.parent)

    @property
    def saved_output(self) -> Path:
        """The output folder that `model` names, or that holds the file which it names."""
        saved = locate(self.settings["model"], self.file.parent)
        return saved.parent.parent.parent if saved.is_file() else saved

    @property
    def template(self) -> Path | None:
        """The template that the study reuses, in place of building one."""
        return self.earlier and self.earlier / TEMPLATE

    @property
    def prefix(self) -> str:
        """The way from the working directory to the output folder, to put before a name there."""
        return "" if Path.cwd().resolve() == self.output else os.path.relpath(self.output) + "/"

    @property
    def simulated(self) -> bool:
        return "phantom" in self.settings

    @property
    def in_template(self) -> bool:
        return self.settings["space"] == "study"

    @cached_property
    def methods(self) -> list[Method]:
        return [METHODS[name] for name in self.settings["methods"]]

    @cached_property
    def has_scans(self) -> bool:
        return not any(method.tabular for method in self.methods)

    @property
    def table(self) -> Path | None:
        """The table of everyone's tract profiles, in a study that has one."""
        named = not self.has_scans and self.settings[self.methods[0].name].get("table")
        return locate(named, self.file.parent) if named else None

    def aligning(self, data: Data) -> list[Method]:
        return [method for method in self.methods if method.aligns == data]

    def options(self, data: Data) -> dict[str, Any]:
        """Return the settings that say how a kind of data is read, whether or not it is aligned."""
        return next(self.settings[name] for name, one in METHODS.items() if one.aligns == data)

    @cached_property
    def needs_warps(self) -> bool:
        """Say whether every participant must be registered, even those with labels supplied."""
        return self.in_template or bool(self.masks) or any(one.on_atlas for one in self.methods)

    @cached_property
    def self_labelled(self) -> bool:
        return all(one.labels for one in self.participants.values())

    @property
    def names_labels(self) -> bool:
        regions = self.settings["rois"].items()
        return any("labels" in region for roi, region in regions if roi not in self.masks)

    @cached_property
    def masks(self) -> dict[str, Path]:
        """The image of each region that is a mask or a skeleton of the user's."""
        regions = self.settings["rois"].items()
        named = (
            (roi, region[key]) for roi, region in regions for key in OWN_REGIONS if key in region
        )
        return {roi: locate(text, self.file.parent) for roi, text in named}

    @cached_property
    def outlined(self) -> list[str]:
        """The regions that get a label image of their own: masks, and overlapping tracts."""
        return [
            roi
            for roi, region in self.settings["rois"].items()
            if roi in self.masks
            or ("tracts" in self.atlas and isinstance(region.get("labels"), list))
        ]

    @cached_property
    def needs_atlas(self) -> bool:
        unlabelled = not self.self_labelled
        if self.in_template:
            return self.names_labels and (
                unlabelled or any(method.on_atlas for method in self.methods)
            )
        return self.needs_warps or (unlabelled and len(self.traced) < len(self.settings["rois"]))

    @cached_property
    def traced(self) -> list[str]:
        """The regions that each participant's own bundle defines, in place of labels."""
        regions = self.settings["rois"].items() if self.has_scans else ()
        return [name for name, roi in regions if not {"labels", "fa_threshold"}.intersection(roi)]

    @cached_property
    def bundled(self) -> list[str]:
        """The regions in which participants have streamlines."""
        columns = {column for one in self.participants.values() for column in one.extras}
        regions = self.settings["rois"]
        return [roi for roi in regions if self.simulated or bundle_column(roi) in columns]

    def applies(self, method: str, region: str) -> bool:
        if METHODS[method].aligns == "streamlines":
            return region in self.bundled
        return not METHODS[method].on_atlas or region not in self.traced

    @cached_property
    def results(self) -> list[tuple[str, str]]:
        """The methods and regions that give correspondences."""
        pairs = product(self.settings["methods"], self.settings["rois"])
        return [pair for pair in pairs if self.applies(*pair)]

    @cached_property
    def extra_columns(self) -> list[str]:
        """The columns of `Participant.extras` that this study reads."""
        if not self.has_scans:
            columns = (column for one in self.participants.values() for column in one.extras)
            return sorted(filter(is_profile, set(columns)))
        wanted = self.bundled if self.aligning("streamlines") else self.traced
        scans = structural.COLUMNS if self.aligning("heads") else ()
        return [] if self.simulated else [*map(bundle_column, wanted), *scans]

    def others(self, one: Participant) -> dict[str, Path]:
        """Return the files besides their scan that this study reads of a participant."""
        extras = {c: one.extras[c] for c in self.extra_columns if c in one.extras}
        return ({"labels": one.labels} if one.labels else {}) | extras

    @cached_property
    def statistics(self) -> Analysis:
        """The main analysis as it is written, for its keys that are study-wide."""
        return Analysis.of(self.settings["statistics"])

    @cached_property
    def representatives(self) -> dict[str, str]:
        """For each scan, the one of its person's whose id stands for them all."""
        column, first = self.statistics.column("person") or "", dict[str, str]()
        ranked = sorted(self.participants, key=text_hash)
        named = {who: self.participants[who].row.get(column) for who in ranked}
        found = {who: first.setdefault(name, who) if name else who for who, name in named.items()}
        return {who: found[who] for who in self.participants}

    @cached_property
    def visits(self) -> dict[str, list[str]]:
        """Each person's scans, by their lead."""
        found: dict[str, list[str]] = {}
        for who, lead in self.representatives.items():
            found.setdefault(lead, []).append(who)
        return found

    def repeats(self, who: str) -> bool:
        return len(self.visits[self.representatives[who]]) > 1

    @cached_property
    def builders(self) -> list[str]:
        """The leads who build templates. Hashing picks them, so the order is no matter."""
        wanted = self.settings["template_participants"]
        if isinstance(wanted, int):
            salted = f"{self.settings['seed']}:{{}}".format
            wanted = sorted(self.visits, key=lambda who: text_hash(salted(who)))[:wanted]
        chosen = {self.representatives.get(who) for who in map(composed, wanted)}
        return [who for who in self.participants if who in chosen]

    @cached_property
    def measures(self) -> list[str]:
        """The main analysis's measures."""
        return self.measures_in(self.statistics)

    def measures_in(self, analysis: Analysis) -> list[str]:
        usual = ["fa", *DIRECTED, *self.maps] if self.has_scans else []
        chosen = analysis.measures or [*usual, *self.own_measures]
        directed = {*DIRECTED, "thickness"} - set(self.maps)
        lacking = directed if len(self.undirected) == len(self.participants) else ()
        return [name for name in dict.fromkeys(map(column_key, chosen)) if name not in lacking]

    @cached_property
    def undirected(self) -> list[str]:
        """The participants who have FA and no axes."""
        return [who for who, one in self.participants.items() if not one.has_axes]

    @cached_property
    def lesion_masks(self) -> dict[str, Path]:
        people = self.participants.items()
        return {who: one.files["lesion"] for who, one in people if "lesion" in one.files}

    @cached_property
    def own_measures(self) -> dict[str, str]:
        """The measures that only one of the study's methods gives, each with that method."""
        return {name: m.name for m in self.methods for name in m.measures(self.settings[m.name])}

    def measures_of(self, plan: PlannedAnalysis, method: str) -> list[str]:
        """Return those of an analysis's measures that a method has all the values for."""

        def gives(name: str) -> bool:
            return self.own_measures.get(name.removesuffix(ASYMMETRY), method) == method

        return [name for name in plan.measures if all(map(gives, plan.inputs_of(name)))]

    def values_of(self, method: str) -> list[str]:
        """Return the measures whose values some analysis reads at a method's points."""
        plans = self.analyses.values()
        tested = ((plan, name) for plan in plans for name in self.measures_of(plan, method))
        return list(dict.fromkeys(read for plan, name in tested for read in plan.inputs_of(name)))

    @cached_property
    def maps(self) -> list[str]:
        """The names of the scalar maps in the sheet."""
        columns = {column for one in self.participants.values() for column in one.files}
        return sorted(column[4:] for column in columns if column.startswith("map_"))

    @cached_property
    def scalars(self) -> list[str]:
        """The scalars that at least one participant has."""
        if not self.has_scans:
            return []
        tensors = any("fa" not in one.files for one in self.participants.values())
        return list(
            dict.fromkeys(["fa", *["md", "rd", "ad"] * tensors, *self.maps, *self.fitted_measures])
        )

    @cached_property
    def fitted_measures(self) -> list[str]:
        """The measures of several shells that an analysis names, and the sheet does not give."""
        columns = {column for one in self.participants.values() for column in one.row}
        named = set[str]()
        for analysis in (self.settings["statistics"], *self.settings["analyses"].values()):
            listed = *analysis.get("measures", ()), *analysis.get("joint", ())
            terms = set(re.findall(r"\w+", analysis.get("formula", "").casefold())) - columns
            named.update(
                name.removesuffix(ASYMMETRY) for name in (*map(column_key, listed), *terms)
            )
        known = (name for names in MULTISHELL.values() for name in names)
        return [name for name in known if name in named - {*self.maps} and self.has_scans]

    @property
    def multishell_models(self) -> list[str]:
        return [model for model, names in MULTISHELL.items() if {*names} & {*self.fitted_measures}]

    @property
    def reading_series(self) -> list[Method]:
        """The methods that need everyone's raw series."""
        return [one for one in self.methods if one.needs_series or one.aligns == "series"]

    @cached_property
    def readings(self) -> list[str]:
        """The scalars that methods read out, which are the same whatever is tested."""
        return self.scalars + [THICKNESS] * ("thickness" not in self.maps)

    @cached_property
    def halved(self) -> list[str]:
        """The arrays that are stored in half precision. A user's map may not fit its range."""
        names = "fa", "md", "rd", "ad", "thickness", "axis", "aligned_axis", "support"
        return [name for name in names if self.settings["compact"] and name not in self.maps]

    def is_compact(self, method: str) -> bool:
        """Say whether a method's readings are stored compactly, and get no fit errors."""
        return self.settings["compact"] and METHODS[method].on_atlas and not METHODS[method].fibres

    @cached_property
    def needs_positions(self) -> bool:
        """Say whether some analysis needs the points' positions in every scan."""
        asymmetric = any(plan.asymmetries(self.maps) for plan in self.analyses.values())
        return asymmetric or bool(self.statistics.reference)

    @property
    def tests_thickness(self) -> bool:
        return self.has_scans and "thickness" in set(self.measures) - set(self.maps)

    @cached_property
    def tabulated(self) -> list[str]:
        """The scalars that the tables of means and of single scans hold."""
        return [*self.scalars, *["thickness"] * self.tests_thickness, *self.own_measures]

    @property
    def levels_fa(self) -> bool:
        """Say whether warps, and the turning of axes, are kept from following a fall in FA."""
        return self.in_template or self.tests_thickness

    @cached_property
    def groups(self) -> dict[str, str]:
        return {who: one.group or "all" for who, one in self.participants.items()}

    @cached_property
    def validation_source(self) -> str | None:
        """The participant whom validation cohorts are made from; None stands for the phantom."""
        first = min(self.participants, key=lambda who: not self.participants[who].has_axes)
        return self.settings["validation"].get("source", None if self.simulated else first)

    def require_atlas(self) -> None:
        if "fa" not in self.atlas and not self.simulated:
            raise InputError(f"{self.file}: this target needs an atlas. {atlas.ADVICE}")

    def require_labels(self, target: str) -> None:
        """Refuse a target that needs every region in an atlas or a template."""
        if not self.in_template or target not in ("validation", "twins") or self.names_labels:
            self.require_atlas()
        if self.outlined:
            raise InputError(
                f"{self.file}: the target '{target}' cannot take '{self.outlined[0]}', which is a "
                "mask or an overlapping tract. Run it on a copy of the study without that region."
            )
        if self.traced:
            raise InputError(
                f"{self.file}: the target '{target}' needs 'labels' for '{self.traced[0]}'."
            )

    def require_target(self, target: str) -> None:
        """Refuse a target that this study cannot make."""
        if not self.has_scans and re.fullmatch(
            r"twins|validation|parcellations|paper(_\w+)?", target
        ):
            raise InputError(
                f"{self.file}: the target '{target}' needs scans, and this study has none."
            )
        if target == "twins":
            self.require_labels(target)
            plain = any(not method.aligns for method in self.methods)
            if len(self.visits) < 3 or not plain or not self.settings["validation"]["twins"]:
                raise InputError(
                    f"{self.file}: 'twins' needs three participants, 'validation: twins' above 0, "
                    "and a method that matches on FA, such as 'hdmm_guided'."
                )
        if target == "validation":
            self.require_labels(target)
            if self.validation_source in self.undirected:
                raise InputError(
                    f"{self.file}: 'validation' needs a scan with axes. Name one as its 'source'."
                )
        for method in (method for method in METHODS.values() if target in method.targets):
            if method.needs_axes and self.undirected:
                raise InputError(
                    f"{self.sheet}: the target '{target}' needs fibre axes, and "
                    f"'{self.undirected[0]}' has FA alone. Give 'v1', or exclude such rows."
                )
            if check := method.targets[target]:
                check(self)
            elif method not in self.methods:
                raise InputError(
                    f"{self.file}: the target '{target}' needs '{method.name}' in 'methods'."
                )

    def paper_file(self, key: str) -> Path | None:
        named = self.settings["paper"].get(key)
        return locate(named, self.file.parent) if named else None

    @cached_property
    def sheet_rows(self) -> Sheet:
        return {who: one.row for who, one in self.participants.items()}

    @cached_property
    def design_files(self) -> list[Path]:
        """The files of the analyses that were designed for FSL."""
        files = []
        for analysis in (plan.analysis for plan in self.analyses.values()):
            for named, beside in ((analysis.design, ".grp"), (analysis.contrast_file, ".fts")):
                path = locate(named or "", self.file.parent)
                files += [path, path.with_suffix(beside)] if named else []
        return sorted(set(filter(Path.is_file, files)))

    def scan(self, participant: Participant) -> dict[str, Any]:
        """Return how a participant's scan is to be read, without its files."""
        fit = self.settings["tensor_fit"] if "dwi" in participant.files else None
        how = {"format": participant.format, "frame": participant.frame, "tensor_fit": fit}
        maps = {column_key(name): own for name, own in self.settings["maps"].items()}
        how |= {"compact": self.settings["compact"]}
        return how | {"check_axes": self.settings["check_axes"], "maps": maps}
