"""Where the files of each method and region are. A method's record says which it has."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from wmdrift.core.measures import THICKNESS
from wmdrift.jobs.calls import given
from wmdrift.jobs.people import People
from wmdrift.methods.registry import METHODS


class Layout(People):
    def per_result(self, name: str, results: Iterable[tuple[str, str]] | None = None) -> list[str]:
        return [
            f"{self.root}{method}/{roi}/{name}"
            for method, roi in (self.study.results if results is None else results)
        ]

    @property
    def final(self) -> list[str]:
        """What a run makes if it is given no target."""
        tables = ["region_means.tsv", *(n for method in self.study.methods for n in method.tables)]
        names = ["report.html", *(f"tables/{name}" for name in tables)]
        if self.study.lesion_masks:
            names += ["tables/lesions.tsv"]
            names += ["figures/lesion_frequency.nii.gz"] if self.all_registered else []
        return [*(self.root + name for name in names), *self.tracts.values()]

    @cached_property
    def fitted(self) -> list[tuple[str, str]]:
        """The methods and regions whose templates this study builds."""
        built = (key for key in self.study.results if key not in self.study.models)
        return [key for key in built if METHODS[key[0]].saves_model or METHODS[key[0]].aligns]

    @cached_property
    def compared(self) -> dict[str, list[tuple[str, str]]]:
        """The results of each region that has several."""
        found = {roi: [key for key in self.study.results if key[1] == roi] for roi in self.regions}
        return {roi: results for roi, results in found.items() if len(results) > 1}

    @cached_property
    def families(self) -> dict[str, list[tuple[str, str]]]:
        """The rules that test, each with the methods and regions that one job corrects over."""
        found = {"statistics": [("{method}", "{roi}")]}
        for method in self.settings["methods"] * (self.study.statistics.family == "study"):
            found[f"statistics_{method}"] = [key for key in self.study.results if key[0] == method]
        return {name: own for name, own in found.items() if len(own) > 1 or name == "statistics"}

    @property
    def individuals(self) -> list[tuple[str, str]]:
        return self.study.results if self.study.statistics.reference else []

    def norms(self, w: Any) -> dict[str, str]:
        """Return the values of a reference group that is in an earlier study."""
        folder = self.study.norms
        return {"norms": given(folder / w.method / w.roi / "correspondences.npz")} if folder else {}

    @cached_property
    def leading(self) -> list[tuple[str, str]]:
        """The first method of each region."""
        return [next(key for key in self.study.results if key[1] == roi) for roi in self.regions]

    @cached_property
    def regions(self) -> dict[str, dict[str, Any]]:
        """What decides each region's points, which its number of components does not."""
        rois = self.settings["rois"].items()
        return {roi: {k: v for k, v in own.items() if k != "components"} for roi, own in rois}

    @cached_property
    def tracts(self) -> dict[str, str]:
        """The table of tests in whole tracts, if anything names them."""
        named = self.atlas("labels") or self.study.self_labelled
        return {"tracts": f"{self.root}tables/tract_tests.tsv"} if named else {}

    def place(self, w: Any) -> dict[str, Any]:
        return {"region": self.regions[w.roi], "spacing": self.settings["spacing"]}

    def cohort(self, w: Any) -> dict[str, Any]:
        """Return the settings of a `warped.Cohort`."""
        return self.members(w) | self.place(w) | {"broad": self.study.levels_fa}

    def members(self, w: Any) -> dict[str, Any]:
        """Return who is in a cohort's correspondences, and with which scalars."""
        planted = [name for name in ("fa", "md", "rd") if name in self.study.scalars]
        scalars = [*planted, THICKNESS] if w.cohort else self.study.readings
        return {"ids": self.ids(w.cohort), "scalars": scalars}

    def options(self, w: Any) -> dict[str, Any]:
        """Return a method's settings. A validation cohort has none of the study's builders."""
        absent = METHODS[w.method].marked("builder") if w.cohort else ()
        return {key: value for key, value in self.settings[w.method].items() if key not in absent}

    # The template, and MNI space

    def in_template_round(self, w: Any, number: int, name: str = "fa.nii.gz") -> str:
        return f"{self.root}{w.pool}template/rounds/{number}/{name}"

    def labelling(self, w: Any) -> dict[str, str]:
        """Return what it takes to label a template, if there is an atlas."""
        warp = {"to_atlas": f"{self.root}{w.get('pool', '')}template/warps/to_atlas.nii.gz"}
        return self.atlas("labels") | warp if self.atlas("fa") else {}

    @cached_property
    def anchor(self) -> str | None:
        """The participant who is placed in MNI space, in a study that registers no one."""
        return None if self.locators["registered"] else self.locators["labelled"][0]

    def placed(self, w: Any) -> dict[str, str]:
        """Return the FA image through which results reach MNI space, and any way there."""
        if self.anchor:
            return {"fa": self.each("fa.nii.gz", ids=[self.anchor])[0]}
        way = {key: path for key, path in self.labelling(w).items() if key == "to_atlas"}
        image = {"fa": self.reference(w, "fa")["atlas_fa"]} | self.atlas("fa")
        return image | way if self.study.in_template else image

    def space_of_maps(self, w: Any) -> dict[str, str]:
        """Return the reference's FA where the maps of results lie, and any warp to there."""
        if not self.study.in_template:
            return {"brain": self.reference(w, "fa")["atlas_fa"]}
        return {"brain": f"{self.root}mni/fa.nii.gz", "to_mni": f"{self.root}mni/to_mni.nii.gz"}

    def backdrop(self, w: Any) -> dict[str, Any]:
        """Return what it takes to show the study's mean FA where its results lie."""
        if self.study.in_template:
            return self.reference(w, "fa") | {"template": f"{self.root}mni/fa.nii.gz"}
        if ids := self.locators["registered"]:
            files = {"scans": "fa.nii.gz", "from_atlas": self.from_reference}
            return self.atlas("fa") | {key: self.each(n, ids=ids) for key, n in files.items()}
        first = {"correspondences": "correspondences.npz", "points": "points.tsv"}
        scans = {"scans": self.each("fa.nii.gz", ids=self.locators["labelled"])}
        return scans | {key: self.per_result(name)[0] for key, name in first.items()}

    @cached_property
    def profiled(self) -> list[tuple[str, str]]:
        """The first method of each region that is one tract, on one side or both."""

        def narrow(roi: str) -> bool:
            labels = self.regions[roi].get("labels")
            return roi in self.study.traced or (isinstance(labels, list) and len(labels) <= 3)

        return [key for key in self.leading if narrow(key[1])]

    # Methods that save a model

    def builds(self, method: str) -> str:
        """Match the cohorts that build a template, which the study does not if it names a model."""
        saved = any(key[0] == method for key in self.study.models)
        return "validation/[^/]+/" if saved else "|validation/[^/]+/"

    def origin(self, w: Any) -> dict[str, Any]:
        """Return what a template is built from."""
        region, spacing = self.settings["rois"][w.roi], self.settings["spacing"]
        built = {"ids": self.builders(w.cohort), "space": self.settings["space"]}
        return {"region": region, "spacing": spacing, **built}

    def model(self, method: str, w: Any) -> str:
        cohort = w.get("cohort", "")
        saved = None if cohort else self.study.models.get((method, w.roi))
        return given(saved) if saved else f"{self.root}{cohort}{method}/{w.roi}/model.npz"

    def in_model(self, method: str, w: Any) -> list[str]:
        """Return those who built a model in this run, and so need no job of their own."""
        if w.cohort:
            return self.builders(w.cohort)
        shared = METHODS[method].on_atlas
        built = [] if (method, w.roi) in self.study.models else self.builders()
        return [who for who in built if not (shared and self.study.repeats(who))]

    def projected(self, method: str, w: Any, suffix: str = "npz") -> list[str]:
        built, folder = set(self.in_model(method, w)), f"{self.root}{method}/{w.roi}/projected"
        return [f"{folder}/{who}.{suffix}" for who in self.ids(w.cohort) if who not in built]

    # Methods that make their own warps

    def warps(self, w: Any) -> dict[str, Any]:
        """Return a method's template, and the files or folders that hold the warps not in it."""
        home = f"{self.root}{w.cohort}{w.method}"
        if METHODS[w.method].in_rounds:
            return {"template": f"{home}/template", "folders": self.delivered(w.method, w.cohort)}
        projected = self.projected(w.method, w, "nii.gz")
        return {"template": f"{home}/{w.roi}/template", "projected": projected}

    def own_measures(self, w: Any) -> Any:
        return {} if w.cohort else METHODS[w.method].measures(self.settings[w.method])

    def delivered(self, method: str, cohort: str = "", ids: list[str] | None = None) -> list[str]:
        """Return the participants' folders of a method that works in rounds."""
        return [
            f"{self.root}{cohort}{method}/participants/{who}" for who in ids or self.ids(cohort)
        ]

    def in_round(self, w: Any, number: object, name: str = "template") -> str:
        return f"{self.root}{w.cohort}{w.method}/rounds/{number}/{name}.npz"

    def state(self, w: Any, number: int, who: str | None = None) -> dict[str, str]:
        """Return what a round left of a participant, if they took part in it."""
        who = who or w.who
        took_part = number and who in self.builders(w.cohort)
        return {"state": self.in_round(w, number, f"states/{who}")} if took_part else {}
