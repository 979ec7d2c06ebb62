"""List the files of a study's atlas and participants."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from wmdrift.core.names import text_hash
from wmdrift.folder.inputs import stand_in
from wmdrift.io import structural
from wmdrift.methods.registry import METHODS
from wmdrift.study.model import FROM_TRACTS, Study
from wmdrift.study.sheet import bundle_column

_N_LOCATORS = 12  # participants who place a template in the atlas
_SERIES_COLUMNS = ("dwi", "bval", "bvec", "mask", "lesion")


class People:
    """This gives rules the paths of a study's atlas, reference and participants.

    `root` is the output folder as a prefix of paths. The reference is the image that scans are
    registered to: the atlas's FA, or the study's template. `people/` has the mean of each person's
    scans, under their representative's id.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self.settings = study.settings
        self.root = study.prefix
        self.ids = list(study.participants)
        name = "template" if study.in_template else "atlas"
        self.to_reference = f"warps/to_{name}.nii.gz"
        self.from_reference = f"warps/from_{name}.nii.gz"

    def atlas(self, *keys: str) -> dict[str, str]:
        """Return those of the atlas's files that exist, named `atlas_fa` and so on."""
        files = self.study.atlas
        if "tracts" in files:
            files = files | {key: Path(self.root + name) for key, name in FROM_TRACTS.items()}
        return {f"atlas_{key}": stand_in(files[key], "atlas", key) for key in keys if key in files}

    def required_atlas(self, *keys: str) -> dict[str, str]:
        """Return the files that `atlas` does, but refuse a study that has no atlas."""
        self.study.require_atlas()
        return self.atlas(*keys)

    def reference(self, *keys: str) -> dict[str, str]:
        """Return the reference's `fa` or `labels`, and refuse a study that has no reference."""
        if not self.study.in_template:
            self.study.require_atlas()
        return self.any_reference(*keys)

    def any_reference(self, *keys: str) -> dict[str, str]:
        """Return those of the reference's files that exist, named `reference_fa` and so on."""
        if self.study.in_template:
            return {f"reference_{key}": f"{self.root}template/{key}.nii.gz" for key in keys}
        files = self.atlas(*keys).items()
        return {name.replace("atlas_", "reference_"): path for name, path in files}

    def region(self, roi: str) -> dict[str, str]:
        """Return the reference's `fa`, and the `labels` that hold one region."""
        files = self.reference("fa", "labels")
        region_labels = {"reference_labels": f"{self.root}atlas/regions/{roi}.nii.gz"}
        return files | region_labels if roi in self.study.regions_with_label_image else files

    def standard(self, protocol: str) -> dict[str, str]:
        """Return the published files of a protocol, as inputs named `standard/<role>`."""
        files = self.study.standards[protocol].items()
        return {f"standard/{role}": stand_in(path, protocol, role) for role, path in files}

    def some_builders(self, count: int | None = None) -> list[str]:
        """Return `count` builders, or all, in an order that does not depend on the sheet's."""
        return sorted(self.study.builders, key=text_hash)[:count]

    @cached_property
    def locators(self) -> dict[str, list[str]]:
        """The few participants whose labels, and whose warps, place a template in the atlas."""
        ranked = sorted(self.ids, key=text_hash)
        registered = list(filter(self.registered, ranked))
        return {"labelled": ranked[:_N_LOCATORS], "registered": registered[:_N_LOCATORS]}

    def each(self, name: str, ids: Iterable[str] | None = None) -> list[str]:
        """Return the path of the file `name` for each of `ids`, or for every participant."""
        if not self.study.has_scans:
            return []
        return [f"{self.root}subjects/{who}/{name}" for who in (self.ids if ids is None else ids)]

    def registered(self, who: str) -> bool:
        """Say whether a participant's scan is registered to the reference."""
        supplied_labels = self.study.participants[who].labels
        return self.study.needs_warps or ("fa" in self.study.atlas and not supplied_labels)

    @cached_property
    def all_registered(self) -> bool:
        return all(map(self.registered, self.ids))

    def supplied(self, who: str, files: Mapping[str, Path]) -> dict[str, str]:
        """Return the inputs for some of the user's files of a participant, by column."""
        return {column: stand_in(path, "subjects", who, column) for column, path in files.items()}

    @property
    def extra_files(self) -> dict[str, dict[str, str]]:
        """Each participant's files besides their scan, by column."""
        participants = self.study.participants.items()
        return {
            who: self.supplied(who, self.study.extra_files(participant))
            for who, participant in participants
        }

    @property
    def table(self) -> dict[str, str]:
        """The input for the table of everyone's tract profiles, if the study has one."""
        return {"table": stand_in(self.study.table, "table")} if self.study.table else {}

    def bundle(self, who: str, roi: str) -> str:
        """Return the input for a participant's streamlines in a region."""
        column = bundle_column(roi)
        return stand_in(self.study.participants[who].extras[column], "subjects", who, column)

    def series(self, who: str) -> dict[str, str]:
        """Return the inputs for a participant's series, by column.

        A simulated series is among the participant's extras, beside their tensors.
        """
        participant = self.study.participants[who]
        files = participant.extras if "dwi" in participant.extras else participant.files
        return self.supplied(
            who, {column: files[column] for column in _SERIES_COLUMNS if column in files}
        )

    def series_format(self, who: str) -> dict[str, Any]:
        """Return the `format` and `frame` of a participant's series. A simulated one is FSL's."""
        participant = self.study.participants[who]
        if "dwi" in participant.extras:
            return {"format": "fsl", "frame": None}
        return {"format": participant.format, "frame": participant.frame}

    def structural(self, who: str) -> dict[str, str]:
        """Return the inputs for a participant's structural scans and tissue labels, by column."""
        extras = self.study.participants[who].extras
        return self.supplied(
            who, {column: extras[column] for column in structural.COLUMNS if column in extras}
        )

    def alignment_inputs(self, method: str, who: str) -> dict[str, str]:
        """Return the files by which a method that works in rounds aligns a participant."""
        if METHODS[method].aligns == "heads":
            return self.structural(who) | {"maps": self.each("scan/maps.npz", [who])[0]}
        return self.series(who)

    def mean_scan_files(self, name: str, ids: Iterable[str]) -> list[str]:
        """Return the file `name` of each of `ids`, or of their person's mean scan if any."""
        representatives, repeats = self.study.representatives, self.study.has_repeat_scans
        return [
            f"{self.root}people/subjects/{representatives[who]}/{name}"
            if repeats(who)
            else scan_file
            for who in ids
            for scan_file in self.each(name, [who])
        ]
