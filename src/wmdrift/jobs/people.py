"""Where the files of a study's atlas and participants are."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from wmdrift.core.names import text_hash
from wmdrift.io import structural
from wmdrift.jobs.calls import given, nested
from wmdrift.methods.registry import METHODS
from wmdrift.study.model import TEMPLATE, Study
from wmdrift.study.sheet import Participant, bundle_column
from wmdrift.validation.cohorts import SAME, TWIN, cohorts, twin_cohorts

SIMULATED = Participant({}, None, "tortoise", None, {})
_LOCATORS = 12  # participants who place a template in the atlas
_PHANTOM = {"fa": "atlas_FA.nii.gz", "labels": "atlas_labels.nii.gz", "names": "atlas_names.txt"}
_SERIES = {"dwi": "dwi.nii.gz", "bval": "dwi.bval", "bvec": "dwi.bvec"}
_HEAD = {"t1": "T1w.nii.gz", "t2": "T2w.nii.gz", "pd": "PDw.nii.gz"}


def copies(folder: str) -> bool:
    """Say whether a pool or cohort holds copies of one scan."""
    return folder.startswith("validation/") and not folder.startswith("validation/twins")


def _original(who: str, cohort: str) -> tuple[str, str]:
    """Return the id and cohort under which a member's scans are. A twin has their person's."""
    return (who[len(SAME) :], "") if cohort and not copies(cohort) else (who, cohort)


def _home(cohort: str, who: str) -> str:
    if not cohort or copies(cohort):
        return f"{'validation/' * bool(cohort)}subjects/{who}"
    return f"{cohort * who.startswith(TWIN)}subjects/{who[len(SAME) :]}"


class People:
    """`root` is the output folder as a prefix of paths, and `w` a job's wildcards.

    The wildcard `pool` is the folder that holds `subjects/`, and `cohort` is the one that holds
    the methods' results. Both are empty for the study itself, and set under `validation/`.
    Copies of one scan share the pool `validation/`. A cohort of twins is its own pool. The
    pool `people/` has the mean scan of each person with several, under the id of their lead.

    The `reference` is what people are registered to. Steps call it the atlas, also when it is the
    study's template.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.settings = study, study.settings
        here = Path.cwd().resolve() == study.output
        self.root = "" if here else os.path.relpath(study.output) + "/"
        self.cohorts = cohorts(self.settings["validation"])
        plan = self.settings["validation"]
        self.twinned = sorted(study.visits, key=text_hash)[: plan["group_size"]]
        self.twins = twin_cohorts(plan, self.twinned)
        self.reference_name = "template" if study.in_template else "atlas"
        self.to_reference = f"warps/to_{self.reference_name}.nii.gz"
        self.from_reference = f"warps/from_{self.reference_name}.nii.gz"

    def atlas(self, *keys: str) -> dict[str, str]:
        """Return those of the atlas's files that exist, named `atlas_fa` and so on."""
        files = self._atlas
        return {f"atlas_{key}": files[key] for key in keys if key in files}

    @cached_property
    def _atlas(self) -> dict[str, str]:
        if self.study.simulated:
            return {key: f"{self.root}phantom/{name}" for key, name in _PHANTOM.items()}
        return {key: given(path) for key, path in self.study.atlas.items()}

    def required_atlas(self, *keys: str) -> dict[str, str]:
        self.study.require_atlas()
        return self.atlas(*keys)

    def reference(self, w: Any, *keys: str) -> dict[str, str]:
        """Return the `fa` or `labels` that a job's participants are registered to."""
        if not self.study.in_template:
            return self.required_atlas(*keys)
        pool = "validation/" * copies(w.get("pool") or w.get("cohort", ""))
        return {f"atlas_{key}": f"{self.root}{pool}template/{key}.nii.gz" for key in keys}

    def ids(self, cohort: str = "") -> list[str]:
        if not cohort:
            return list(self.study.participants)
        return (self.cohorts if copies(cohort) else self.twins)[cohort.split("/")[1]].ids

    def builders(self, cohort: str = "") -> list[str]:
        return self.ids(cohort) if cohort else self.study.builders

    def shapers(self, pool: str) -> list[str]:
        """Return who builds a pool's template, in an order that owes nothing to the sheet's."""
        if not pool:
            return self.few(len(self.builders()))
        everyone = {who for cohort in self.cohorts.values() for who in cohort.ids}
        return sorted(everyone, key=text_hash)[: self.settings["validation"]["group_size"]]

    def few(self, count: int, cohort: str = "") -> list[str]:
        """Pick some builders, whatever their order."""
        return sorted(self.builders(cohort), key=text_hash)[:count]

    @cached_property
    def locators(self) -> dict[str, list[str]]:
        ranked, people = sorted(self.study.participants, key=text_hash), self.study.participants
        registered = [who for who in ranked if self.registered(people[who])]
        return {"labelled": ranked[:_LOCATORS], "registered": registered[:_LOCATORS]}

    def each(self, name: str, cohort: str = "", ids: Iterable[str] | None = None) -> list[str]:
        """Return one file of every participant in a cohort, or of some of them."""
        people = self.ids(cohort) if ids is None else ids
        return [f"{self.root}{_home(cohort, who)}/{name}" for who in people]

    def person(self, w: Any) -> Participant:
        return SIMULATED if copies(w.pool) else self.study.participants[w.who]

    def own(self, w: Any, name: str) -> str:
        """Return a file of the participant that a job is about."""
        return f"{self.root}{w.pool}subjects/{w.who}/{name}"

    def registered(self, person: Participant) -> bool:
        has_atlas = "fa" in self.study.atlas or self.study.simulated
        return self.study.needs_warps or (has_atlas and not person.labels)

    @cached_property
    def all_registered(self) -> bool:
        return all(map(self.registered, self.study.participants.values()))

    def scan(self, w: Any) -> dict[str, str]:
        if files := self.person(w).files:
            return {column: given(path) for column, path in files.items()}
        folder = "validation/scans" if w.pool else "phantom"
        return {"tensor": f"{self.root}{folder}/{w.who}_L1_DT.nii.gz"}

    # People with several scans

    def means(self, name: str, cohort: str, ids: Iterable[str]) -> list[str]:
        """Return one file of each of some participants, or of their mean scan if they have one."""
        return [
            f"{self.root}people/subjects/{self.study.leads[who]}/{name}"
            if not cohort and self.study.repeats(who)
            else self.each(name, cohort, [who])[0]
            for who in ids
        ]

    def mean(self, w: Any, **names: str) -> dict[str, str]:
        """Return some files of the mean of a job's scan and its person's others, if it has any."""
        if w.get("pool") or not self.study.repeats(w.who):
            return {}
        return {key: self.means(name, "", [w.who])[0] for key, name in names.items()}

    def shared_warps(self, w: Any) -> dict[str, str]:
        warps = {"to_atlas": self.to_reference, "from_atlas": self.from_reference}
        files = self.mean(w, **warps, fluid="warps/fluid.nii.gz", visits="visits")
        return {f"person/{key}": path for key, path in files.items()}

    def shaper(self, w: Any) -> dict[str, str]:
        """Return the scan by which a builder shapes the template."""
        return self.mean(w, maps="scan/maps.npz") or {"maps": self.own(w, "scan/maps.npz")}

    def whole_person(self, w: Any) -> dict[str, str]:
        """Return what it takes to give a scan the fit of its person's mean."""
        names = {"maps": "scan/maps.npz", "from_atlas": self.from_reference, "visits": "visits"}
        return {f"person/{key}": path for key, path in self.mean(w, **names).items()}

    def building(self, w: Any, prefix: str = "") -> dict[str, Any]:
        """Return what it takes to read the builders through their warps, each person once."""
        names = {"maps": "scan/maps.npz", "from_atlas": self.from_reference}
        ids = self.builders(w.cohort)
        return {prefix + key: self.means(name, w.cohort, ids) for key, name in names.items()}

    # Labels and warps

    def label_source(self, w: Any) -> dict[str, str]:
        """Return a participant's own labels, or else the reference's and the way to them."""
        if labels := self.person(w).labels:
            return {"source": given(labels)}
        return self._carried(w) if self.registered(self.person(w)) else {}

    def _carried(self, w: Any) -> dict[str, str]:
        source = self.reference(w, "labels")["atlas_labels"]
        return {"source": source} | self._warps(w, "to_atlas", "fluid")

    def region_source(self, w: Any) -> dict[str, str]:
        if w.roi in self.study.traced:
            return {"bundle": self.bundle(w.who, w.roi)}
        files = self.label_source(w)
        own = self.person(w).labels and "labels" in self.settings["rois"][w.roi]
        if self.study.in_template and not own:
            files = self._carried(w) | {"template": self.reference(w, "fa")["atlas_fa"]}
        return files | (self._warps(w, "from_atlas") if "to_atlas" in files else {})

    def registration(self, w: Any) -> dict[str, str]:
        if not self.registered(self.person(w)):
            return {}
        images = self.reference(w, "fa", *["labels"] * self.study.in_template)
        return images | self._warps(w, "to_atlas", "from_atlas", "fluid")

    def _warps(self, w: Any, *keys: str) -> dict[str, str]:
        names = {"to_atlas": self.to_reference, "from_atlas": self.from_reference}
        return {key: self.own(w, names.get(key, f"warps/{key}.nii.gz")) for key in keys}

    def warped(self, w: Any, ids: Iterable[str] | None = None) -> dict[str, Any]:
        """Return what it takes to read some of a cohort through their warps."""
        names = {"maps": "scan/maps.npz", "from_atlas": self.from_reference}
        return {key: self.each(name, w.cohort, ids) for key, name in names.items()}

    def bundle(self, who: str, roi: str, cohort: str = "") -> str:
        who, cohort = _original(who, cohort)
        if cohort or self.study.simulated:
            return self.each(f"simulated/{roi}.tck", cohort, [who])[0]
        return given(self.study.participants[who].extras[bundle_column(roi)])

    def aligned(self, method: str, who: str, cohort: str = "") -> dict[str, str]:
        """Return the files by which a method that works in rounds aligns a participant."""
        if METHODS[method].aligns == "heads":
            maps = self.each("scan/maps.npz", cohort, [who])[0]
            return self.structural(*_original(who, cohort)) | {"maps": maps}
        return self.series(who, cohort)

    def series(self, who: str, cohort: str = "") -> dict[str, str]:
        if cohort and not copies(cohort):
            if who.startswith(SAME):
                return self.series(who[len(SAME) :])
            return self._simulated(who, cohort, _SERIES | {"mask": "mask.nii.gz"})
        if cohort or self.study.simulated:
            return self._simulated(who, cohort, _SERIES)
        files = self.study.participants[who].files
        return {key: given(files[key]) for key in (*_SERIES, "mask", "lesion") if key in files}

    def structural(self, who: str, cohort: str = "") -> dict[str, str]:
        """Return a participant's structural scans. About half of the simulated ones lack PD."""
        if cohort or self.study.simulated:
            return self._simulated(who, cohort, dict(list(_HEAD.items())[: 2 + text_hash(who) % 2]))
        extras = self.study.participants[who].extras
        return {column: given(extras[column]) for column in structural.COLUMNS if column in extras}

    def labelled_heads(self, own: Mapping[str, Mapping[str, Path]]) -> dict[str, dict[str, str]]:
        """Name users' structural scans and labels, or without any, the builders' simulated ones."""
        if own:
            return {who: {key: given(p) for key, p in files.items()} for who, files in own.items()}
        labels = {"tissue_labels": "tissue_labels.nii.gz"}
        return {k: self.structural(k) | self._simulated(k, "", labels) for k in self.builders()}

    def _simulated(self, who: str, cohort: str, names: dict[str, str]) -> dict[str, str]:
        return {
            key: self.each(f"simulated/{name}", cohort, [who])[0] for key, name in names.items()
        }

    def series_format(self, who: str, cohort: str = "") -> dict[str, Any]:
        who, cohort = _original(who, cohort) if who.startswith(SAME) else (who, cohort)
        if cohort or self.study.simulated:
            return {"format": "fsl", "frame": None}
        person = self.study.participants[who]
        return {"format": person.format, "frame": person.frame}

    def earlier(self, name: str, cohort: str = "") -> dict[str, str]:
        """Return a file of the study whose template is reused, if there is one."""
        path = self.study.earlier and self.study.earlier / name
        return {"earlier": given(path)} if path and path.is_file() and not cohort else {}

    def about(self) -> dict[str, Any]:
        """Return what the record of a run says of the study as a whole."""
        study = self.study
        said = {"measures": study.measures, "excluded": study.excluded, "warnings": study.warnings}
        design = {"contrasts": study.contrasts, "people": len(study.visits)}
        registered = sum(map(self.registered, study.participants.values()))
        return {"settings": self.settings, **said, **design, "registered": registered}

    def recorded(self, w: Any) -> dict[str, Any]:
        """Return every file of the user's that the scans' own records do not describe."""
        study = self.study
        others = {
            who: {column: given(path) for column, path in study.others(one).items()}
            for who, one in study.participants.items()
        }
        return {
            **self.atlas("fa", "labels", "names"),
            **nested("others", others),
            "study_files": [given(path) for path in (study.file, study.sheet) if path.is_file()],
            "models": [*map(given, study.models.values()), *self.earlier(TEMPLATE).values()],
        }
