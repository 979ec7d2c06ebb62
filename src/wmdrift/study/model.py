"""Define `Study`, which holds the settings and participants and derives what follows from them."""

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
from wmdrift.statistics.measures import AXIS_MEASURES
from wmdrift.statistics.model import Sheet
from wmdrift.study.analyses import PlannedAnalysis
from wmdrift.study.sheet import Participant, bundle_column, is_profile

TEMPLATE = "template/fa.nii.gz"  # within the output folder
REGION_IMAGE_KEYS = ("mask", "skeleton")  # by which a region names an image of the user's
# What the workflow makes of an atlas of overlapping tracts, in the output folder.
FROM_TRACTS = {
    "labels": "atlas/labels.nii.gz",
    "names": "atlas/names.txt",
    "overlaps": "atlas/tracts.npz",
}


@dataclass(frozen=True)
class Study:
    """This holds a study's settings and participants. All of its paths are absolute.

    `settings` is the study file with its defaults filled in. `atlas` is empty if none is named or
    needed. `models` holds saved models by method and region. `earlier_output` is the output folder
    whose template is reused. `norms` is the output folder that holds the reference group, if the
    sheet does not, and `norm_rows` has that group's rows. `sheet_ids` has the sheet's ids in their
    order, with the excluded ones. `standards` has the files of each of the study's protocols.

    Of all the settings of `analyses`, only the main analysis's `person` and its measure `thickness`
    bear on registration or on a fit.
    """

    file: Path
    settings: dict[str, Any]
    output: Path
    participants: dict[str, Participant]
    excluded: dict[str, str]
    atlas: dict[str, Path] = field(default_factory=dict)
    models: dict[tuple[str, str], Path] = field(default_factory=dict)
    earlier_output: Path | None = None
    norms: Path | None = None
    norm_rows: Sheet = field(default_factory=dict)
    sheet_ids: list[str] = field(default_factory=list)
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
        return self.earlier_output / TEMPLATE if self.earlier_output else None

    @property
    def prefix(self) -> str:
        """The output folder relative to the working directory, as a prefix of paths."""
        return "" if Path.cwd().resolve() == self.output else os.path.relpath(self.output) + "/"

    @property
    def simulated(self) -> bool:
        """Whether the scans are simulated from the phantom."""
        return "phantom" in self.settings

    @property
    def in_template(self) -> bool:
        """Whether scans are registered to the study's template, and not to the atlas."""
        return self.settings["space"] == "study"

    @cached_property
    def methods(self) -> list[Method]:
        return [METHODS[name] for name in self.settings["methods"]]

    @cached_property
    def has_scans(self) -> bool:
        """Whether the study reads scans, and not tables of tract profiles."""
        return not any(method.tabular for method in self.methods)

    @property
    def table(self) -> Path | None:
        """The table of everyone's tract profiles, in a study that has one."""
        if self.has_scans:
            return None
        name = self.settings[self.methods[0].name].get("table")
        return locate(name, self.file.parent) if name else None

    def methods_aligning(self, data: Data) -> list[Method]:
        """Return the study's methods that make their own warps from one kind of data."""
        return [method for method in self.methods if method.aligns == data]

    def reading_options(self, data: Data) -> dict[str, Any]:
        """Return the settings that say how a kind of data is read, whether or not it is aligned."""
        return next(
            self.settings[name] for name, method in METHODS.items() if method.aligns == data
        )

    @cached_property
    def needs_warps(self) -> bool:
        """Whether every participant must be registered, even those with labels supplied."""
        return (
            self.in_template or bool(self.masks) or any(method.on_atlas for method in self.methods)
        )

    @cached_property
    def all_have_labels(self) -> bool:
        """Whether the sheet gives a label image for every participant."""
        return all(participant.labels for participant in self.participants.values())

    @property
    def uses_labels(self) -> bool:
        """Whether any region is defined by labels, not counting the user's masks."""
        regions = self.settings["rois"].items()
        return any("labels" in region for roi, region in regions if roi not in self.masks)

    @cached_property
    def masks(self) -> dict[str, Path]:
        """The image of each region that is a mask or a skeleton of the user's."""
        return {
            roi: locate(region[key], self.file.parent)
            for roi, region in self.settings["rois"].items()
            for key in REGION_IMAGE_KEYS
            if key in region
        }

    @cached_property
    def regions_with_label_image(self) -> list[str]:
        """The regions that get a label image of their own: masks, and overlapping tracts."""
        return [
            roi
            for roi, region in self.settings["rois"].items()
            if roi in self.masks
            or ("tracts" in self.atlas and isinstance(region.get("labels"), list))
        ]

    @cached_property
    def needs_atlas(self) -> bool:
        """Whether the study cannot run without an atlas."""
        unlabelled = not self.all_have_labels
        if self.in_template:
            return self.uses_labels and (
                unlabelled or any(method.on_atlas for method in self.methods)
            )
        return self.needs_warps or (
            unlabelled and len(self.bundle_regions) < len(self.settings["rois"])
        )

    @cached_property
    def bundle_regions(self) -> list[str]:
        """The regions that each participant's own bundle defines, in place of labels."""
        regions = self.settings["rois"].items() if self.has_scans else ()
        return [
            roi for roi, region in regions if not {"labels", "fa_threshold"}.intersection(region)
        ]

    @cached_property
    def regions_with_bundles(self) -> list[str]:
        """The regions in which participants have streamlines."""
        columns = {
            column for participant in self.participants.values() for column in participant.extras
        }
        regions = self.settings["rois"]
        return [roi for roi in regions if self.simulated or bundle_column(roi) in columns]

    def applies(self, method: str, region: str) -> bool:
        """Say whether a method can be run in a region."""
        if METHODS[method].aligns == "streamlines":
            return region in self.regions_with_bundles
        return not METHODS[method].on_atlas or region not in self.bundle_regions

    @cached_property
    def results(self) -> list[tuple[str, str]]:
        """The pairs of a method and a region that give correspondences."""
        pairs = product(self.settings["methods"], self.settings["rois"])
        return [pair for pair in pairs if self.applies(*pair)]

    @cached_property
    def extra_columns(self) -> list[str]:
        """The columns of `Participant.extras` that this study reads."""
        if not self.has_scans:
            columns = (
                column
                for participant in self.participants.values()
                for column in participant.extras
            )
            return sorted(filter(is_profile, set(columns)))
        regions = (
            self.regions_with_bundles
            if self.methods_aligning("streamlines")
            else self.bundle_regions
        )
        structural_columns = structural.COLUMNS if self.methods_aligning("heads") else ()
        return [] if self.simulated else [*map(bundle_column, regions), *structural_columns]

    def extra_files(self, participant: Participant) -> dict[str, Path]:
        """Return, by column, the files besides the scan that this study reads of a participant."""
        files = {"labels": participant.labels} if participant.labels else {}
        extras = participant.extras
        return files | {column: extras[column] for column in self.extra_columns if column in extras}

    @cached_property
    def statistics(self) -> Analysis:
        """The main analysis as it is written, for its keys that are study-wide."""
        return Analysis.of(self.settings["statistics"])

    @cached_property
    def representatives(self) -> dict[str, str]:
        """For each scan, the id of its person's representative: the scan with the lowest hash."""
        column = self.statistics.column("person") or ""
        by_person: dict[str, str] = {}
        by_scan: dict[str, str] = {}
        for who in sorted(self.participants, key=text_hash):
            person = self.participants[who].row.get(column)
            by_scan[who] = by_person.setdefault(person, who) if person else who
        return {who: by_scan[who] for who in self.participants}

    @cached_property
    def visits(self) -> dict[str, list[str]]:
        """The ids of each person's scans, by the id of their representative."""
        scans: dict[str, list[str]] = {}
        for who, representative in self.representatives.items():
            scans.setdefault(representative, []).append(who)
        return scans

    def has_repeat_scans(self, who: str) -> bool:
        """Say whether a scan's person has several scans."""
        return len(self.visits[self.representatives[who]]) > 1

    @cached_property
    def builders(self) -> list[str]:
        """The representatives who build templates.

        If only their number is given, a hash picks them, so the sheet's order does not matter.
        """
        requested = self.settings["template_participants"]
        if isinstance(requested, int):
            seed = self.settings["seed"]
            requested = sorted(self.visits, key=lambda who: text_hash(f"{seed}:{who}"))[:requested]
        chosen = {self.representatives.get(who) for who in map(composed, requested)}
        return [who for who in self.participants if who in chosen]

    @cached_property
    def measures(self) -> list[str]:
        """The main analysis's measures."""
        return self.measures_in(self.statistics)

    def measures_in(self, analysis: Analysis) -> list[str]:
        """Return the measures that an analysis lists, or else the default ones.

        Those that need fibre axes are left out if no participant has any.
        """
        defaults = ["fa", *AXIS_MEASURES, *self.maps] if self.has_scans else []
        chosen = analysis.measures or [*defaults, *self.method_measures]
        needing_axes = {*AXIS_MEASURES, "thickness"} - set(self.maps)
        lacking = needing_axes if len(self.without_axes) == len(self.participants) else ()
        return [name for name in dict.fromkeys(map(column_key, chosen)) if name not in lacking]

    @cached_property
    def without_axes(self) -> list[str]:
        """The participants who have FA and no axes."""
        return [who for who, participant in self.participants.items() if not participant.has_axes]

    @cached_property
    def lesion_masks(self) -> dict[str, Path]:
        """The lesion mask of each participant who has one."""
        participants = self.participants.items()
        return {
            who: participant.files["lesion"]
            for who, participant in participants
            if "lesion" in participant.files
        }

    @cached_property
    def method_measures(self) -> dict[str, str]:
        """The measures that only one of the study's methods gives, each with that method."""
        return {
            name: method.name
            for method in self.methods
            for name in method.measures(self.settings[method.name])
        }

    def measures_of(self, plan: PlannedAnalysis, method: str) -> list[str]:
        """Return those of an analysis's measures that a method has all the values for."""

        def gives(name: str) -> bool:
            return self.method_measures.get(name.removesuffix(ASYMMETRY), method) == method

        return [name for name in plan.measures if all(map(gives, plan.inputs_of(name)))]

    def values_of(self, method: str) -> list[str]:
        """Return the measures whose values some analysis reads at a method's points."""
        plans = self.analyses.values()
        tested = ((plan, name) for plan in plans for name in self.measures_of(plan, method))
        return list(
            dict.fromkeys(measure for plan, name in tested for measure in plan.inputs_of(name))
        )

    @cached_property
    def maps(self) -> list[str]:
        """The names of the scalar maps in the sheet."""
        columns = {
            column for participant in self.participants.values() for column in participant.files
        }
        return sorted(
            column.removeprefix("map_") for column in columns if column.startswith("map_")
        )

    @cached_property
    def scalars(self) -> list[str]:
        """The scalars that at least one participant has."""
        if not self.has_scans:
            return []
        participants = self.participants.values()
        has_tensors = any("fa" not in participant.files for participant in participants)
        diffusivities = ["md", "rd", "ad"] if has_tensors else []
        return list(dict.fromkeys(["fa", *diffusivities, *self.maps, *self.fitted_measures]))

    @cached_property
    def fitted_measures(self) -> list[str]:
        """The multi-shell measures that an analysis names, and for which the sheet has no maps."""
        columns = {
            column for participant in self.participants.values() for column in participant.row
        }
        requested = set[str]()
        for analysis in (self.settings["statistics"], *self.settings["analyses"].values()):
            listed = *analysis.get("measures", ()), *analysis.get("joint", ())
            terms = set(re.findall(r"\w+", analysis.get("formula", "").casefold())) - columns
            requested.update(
                name.removesuffix(ASYMMETRY) for name in (*map(column_key, listed), *terms)
            )
        fittable = (name for names in MULTISHELL.values() for name in names)
        return [name for name in fittable if name in requested - {*self.maps} and self.has_scans]

    @property
    def multishell_models(self) -> list[str]:
        """The multi-shell models that must be fitted to give the `fitted_measures`."""
        return [model for model, names in MULTISHELL.items() if {*names} & {*self.fitted_measures}]

    @property
    def series_methods(self) -> list[Method]:
        """The methods that need everyone's raw series."""
        return [
            method for method in self.methods if method.needs_series or method.aligns == "series"
        ]

    @cached_property
    def read_scalars(self) -> list[str]:
        """The scalars that methods read out, which are the same whatever is tested."""
        thickness = [] if "thickness" in self.maps else [THICKNESS]
        return self.scalars + thickness

    @cached_property
    def half_precision_arrays(self) -> list[str]:
        """The arrays that are stored in half precision. A user's map may not fit its range."""
        names = "fa", "md", "rd", "ad", "thickness", "axis", "aligned_axis", "support"
        return [name for name in names if self.settings["compact"] and name not in self.maps]

    def is_compact(self, method: str) -> bool:
        """Say whether a method's readings are stored compactly, and get no fit errors."""
        return self.settings["compact"] and METHODS[method].on_atlas and not METHODS[method].fibres

    @cached_property
    def needs_positions(self) -> bool:
        """Whether some analysis needs the points' positions in every scan."""
        asymmetric = any(plan.asymmetries(self.maps) for plan in self.analyses.values())
        return asymmetric or bool(self.statistics.reference)

    @property
    def tests_thickness(self) -> bool:
        """Whether the main analysis tests computed thickness, and not a user's map of that name."""
        return self.has_scans and "thickness" in set(self.measures) - set(self.maps)

    @cached_property
    def tabulated_scalars(self) -> list[str]:
        """The scalars that the tables of means and of single scans hold."""
        thickness = ["thickness"] if self.tests_thickness else []
        return [*self.scalars, *thickness, *self.method_measures]

    @property
    def ignores_fa_level(self) -> bool:
        """Whether warps, and the turning of axes, are kept from following a fall in FA."""
        return self.in_template or self.tests_thickness

    @cached_property
    def groups(self) -> dict[str, str]:
        """Each participant's group, which is `all` if the sheet gives none."""
        return {who: participant.group or "all" for who, participant in self.participants.items()}

    @cached_property
    def validation_source(self) -> str | None:
        """The participant whom validation cohorts are made from; None stands for the phantom."""
        # The first participant with axes, or the very first if no one has any.
        first = min(self.participants, key=lambda who: not self.participants[who].has_axes)
        return self.settings["validation"].get("source", None if self.simulated else first)

    def require_atlas(self) -> None:
        """Refuse a target that needs an atlas, if the study has none."""
        if "fa" not in self.atlas and not self.simulated:
            raise InputError(f"{self.file}: this target needs an atlas. {atlas.ADVICE}")

    def require_labels(self, target: str) -> None:
        """Refuse a target that needs every region as labels in the reference, if one is not."""
        if not self.in_template or target not in ("validation", "twins") or self.uses_labels:
            self.require_atlas()
        if self.regions_with_label_image:
            raise InputError(
                f"{self.file}: the target '{target}' cannot take "
                f"'{self.regions_with_label_image[0]}', which is a mask or an overlapping tract. "
                "Run it on a copy of the study without that region."
            )
        if self.bundle_regions:
            raise InputError(
                f"{self.file}: the target '{target}' needs 'labels' for '{self.bundle_regions[0]}'."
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
            matches_on_fa = any(not method.aligns for method in self.methods)
            if (
                len(self.visits) < 3
                or not matches_on_fa
                or not self.settings["validation"]["twins"]
            ):
                raise InputError(
                    f"{self.file}: 'twins' needs three participants, 'validation: twins' above 0, "
                    "and a method that matches on FA, such as 'hdmm_guided'."
                )
        if target == "validation":
            self.require_labels(target)
            if self.validation_source in self.without_axes:
                raise InputError(
                    f"{self.file}: 'validation' needs a scan with axes. Name one as its 'source'."
                )
        for method in (method for method in METHODS.values() if target in method.targets):
            if method.needs_axes and self.without_axes:
                raise InputError(
                    f"{self.sheet}: the target '{target}' needs fibre axes, and "
                    f"'{self.without_axes[0]}' has FA alone. Give 'v1', or exclude such rows."
                )
            if check := method.targets[target]:
                check(self)
            elif method not in self.methods:
                raise InputError(
                    f"{self.file}: the target '{target}' needs '{method.name}' in 'methods'."
                )

    def paper_file(self, key: str) -> Path | None:
        """Return the file that a key under `paper` names, if any."""
        name = self.settings["paper"].get(key)
        return locate(name, self.file.parent) if name else None

    @cached_property
    def sheet_rows(self) -> Sheet:
        """Each participant's group and covariates."""
        return {who: participant.row for who, participant in self.participants.items()}

    @cached_property
    def design_files(self) -> list[Path]:
        """The files of the analyses that were designed for FSL."""
        files = []
        for analysis in (plan.analysis for plan in self.analyses.values()):
            for name, companion_suffix in (
                (analysis.design, ".grp"),
                (analysis.contrast_file, ".fts"),
            ):
                if name:
                    path = locate(name, self.file.parent)
                    files += [path, path.with_suffix(companion_suffix)]
        return sorted(set(filter(Path.is_file, files)))

    def scan_settings(self, participant: Participant) -> dict[str, Any]:
        """Return the settings by which a participant's scan is read, without its files."""
        return {
            "format": participant.format,
            "frame": participant.frame,
            "tensor_fit": self.settings["tensor_fit"] if "dwi" in participant.files else None,
            "compact": self.settings["compact"],
            "check_axes": self.settings["check_axes"],
            "maps": {column_key(name): options for name, options in self.settings["maps"].items()},
        }
