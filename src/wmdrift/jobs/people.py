"""Where the files of a study's atlas and participants are."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from wmdrift.core.names import text_hash
from wmdrift.folder.inputs import given
from wmdrift.io import structural
from wmdrift.methods.registry import METHODS
from wmdrift.study.model import FROM_TRACTS, Study
from wmdrift.study.sheet import bundle_column

_LOCATORS = 12  # participants who place a template in the atlas
_SERIES = ("dwi", "bval", "bvec", "mask", "lesion")


class People:
    """`root` is the output folder as a prefix of paths.

    The reference is the image that scans are registered to: the atlas's FA, or the study's own
    template. `people/` has the mean of each person's scans, under their lead's id.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.settings, self.root = study, study.settings, study.prefix
        self.ids = list(study.participants)
        name = "template" if study.in_template else "atlas"
        self.to_reference, self.from_reference = (
            f"warps/{way}_{name}.nii.gz" for way in ("to", "from")
        )

    def atlas(self, *keys: str) -> dict[str, str]:
        """Return those of the atlas's files that exist, named `atlas_fa` and so on."""
        files = self.study.atlas
        if "tracts" in files:
            files = files | {key: Path(self.root + name) for key, name in FROM_TRACTS.items()}
        return {f"atlas_{key}": given(files[key], "atlas", key) for key in keys if key in files}

    def required_atlas(self, *keys: str) -> dict[str, str]:
        self.study.require_atlas()
        return self.atlas(*keys)

    def reference(self, *keys: str) -> dict[str, str]:
        """Return the `fa` or `labels` that participants are registered to."""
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
        own = {"reference_labels": f"{self.root}atlas/regions/{roi}.nii.gz"}
        return files | own if roi in self.study.outlined else files

    def standard(self, protocol: str) -> dict[str, str]:
        files = self.study.standards[protocol].items()
        return {f"standard/{role}": given(path, protocol, role) for role, path in files}

    def few(self, count: int | None = None) -> list[str]:
        """Pick some builders, or all, in an order that owes nothing to the sheet's."""
        return sorted(self.study.builders, key=text_hash)[:count]

    @cached_property
    def locators(self) -> dict[str, list[str]]:
        ranked = sorted(self.ids, key=text_hash)
        registered = list(filter(self.registered, ranked))
        return {"labelled": ranked[:_LOCATORS], "registered": registered[:_LOCATORS]}

    def each(self, name: str, ids: Iterable[str] | None = None) -> list[str]:
        """Return one file of every participant's scan, or of some of them."""
        if not self.study.has_scans:
            return []
        return [f"{self.root}subjects/{who}/{name}" for who in (self.ids if ids is None else ids)]

    def registered(self, who: str) -> bool:
        labelled = self.study.participants[who].labels
        return self.study.needs_warps or ("fa" in self.study.atlas and not labelled)

    @cached_property
    def all_registered(self) -> bool:
        return all(map(self.registered, self.ids))

    def supplied(self, who: str, files: Mapping[str, Path]) -> dict[str, str]:
        return {column: given(path, "subjects", who, column) for column, path in files.items()}

    @property
    def others(self) -> dict[str, dict[str, str]]:
        """Each participant's files besides their scan, by column."""
        people = self.study.participants.items()
        return {who: self.supplied(who, self.study.others(one)) for who, one in people}

    @property
    def table(self) -> dict[str, str]:
        return {"table": given(self.study.table, "table")} if self.study.table else {}

    def bundle(self, who: str, roi: str) -> str:
        column = bundle_column(roi)
        return given(self.study.participants[who].extras[column], "subjects", who, column)

    def series(self, who: str) -> dict[str, str]:
        """Return a participant's series. A simulated one is an extra, beside their tensors."""
        one = self.study.participants[who]
        files = one.extras if "dwi" in one.extras else one.files
        return self.supplied(who, {column: files[column] for column in _SERIES if column in files})

    def series_format(self, who: str) -> dict[str, Any]:
        one = self.study.participants[who]
        format, frame = ("fsl", None) if "dwi" in one.extras else (one.format, one.frame)
        return {"format": format, "frame": frame}

    def structural(self, who: str) -> dict[str, str]:
        extras = self.study.participants[who].extras
        return self.supplied(who, {c: extras[c] for c in structural.COLUMNS if c in extras})

    def aligned(self, method: str, who: str) -> dict[str, str]:
        """Return the files by which a method that works in rounds aligns a participant."""
        if METHODS[method].aligns == "heads":
            return self.structural(who) | {"maps": self.each("scan/maps.npz", [who])[0]}
        return self.series(who)

    def means(self, name: str, ids: Iterable[str]) -> list[str]:
        """Return one file of each of some participants, or of their mean scan if they have one."""
        representatives, repeats = self.study.representatives, self.study.repeats
        return [
            f"{self.root}people/subjects/{representatives[who]}/{name}" if repeats(who) else own
            for who in ids
            for own in self.each(name, [who])
        ]
