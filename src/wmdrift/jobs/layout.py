"""Where the files of each method and region are. A method's record says which it has."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from wmdrift.core.measures import COMMON, JOINT, label
from wmdrift.core.names import listed
from wmdrift.folder.inputs import given
from wmdrift.jobs.people import People
from wmdrift.methods.registry import METHODS
from wmdrift.study.analyses import PlannedAnalysis

_BATCH = 100  # participants in a job that reads them one after another
_TESTED_AT_ONCE = 250  # participants, beyond whom an analysis is split into several jobs
_SCANS_PER_RUN = 2500  # for each so many participants, such a split has one more run of points


class Layout(People):
    def per_result(self, name: str, results: Iterable[tuple[str, str]] | None = None) -> list[str]:
        return [
            f"{self.root}{method}/{roi}/{name}"
            for method, roi in (self.study.results if results is None else results)
        ]

    def per_analysis(self, name: str) -> list[str]:
        """Return a file that each analysis has. The name may be one of `per_result`'s, too."""
        name = name.removeprefix(self.root)
        return [self.root + plan.folder + name for plan in self.study.analyses.values()]

    def per_test(self, *names: str) -> list[str]:
        """Return the files that each analysis has for each method and region."""
        return [
            path for n in names for one in self.per_result(n) for path in self.per_analysis(one)
        ]

    @property
    def final(self) -> list[str]:
        """What a run makes if it is given no target."""
        tables = ["region_means.tsv", *(n for method in self.study.methods for n in method.tables)]
        names = ["report.html", "methods.md", *(f"tables/{name}" for name in tables)]
        names += ["tables/tracts.tsv"] if self.names_tracts else []
        plots = (
            []
            if self.settings["compact"] and self.study.has_scans
            else self.per_test("effects.png")
        )
        return [*(self.root + name for name in names), *plots]

    @property
    def protocol_tables(self) -> dict[str, dict[str, str]]:
        """Each protocol's tables, by what they hold. ENIGMA's has FA, and others lie beside it."""
        held = {"enigma": list(dict.fromkeys([*self.study.scalars, "voxels"])), "psmd": ["psmd"]}
        return {
            protocol: {
                name: f"{self.root}tables/{protocol}{f'_{name}' if n else ''}.tsv"
                for n, name in enumerate(held[protocol])
            }
            for protocol in self.settings["protocols"]
        }

    @property
    def protocol_tests(self) -> dict[str, list[str]]:
        """Each analysis's tests of each protocol, named for the input of a rule."""
        names = self.settings["protocols"]
        return {
            f"protocols/{name}": self.per_analysis(f"tables/{name}_tests.tsv") for name in names
        }

    @property
    def lesions(self) -> dict[str, str]:
        """The table of lesions and their picture, as far as the study has them."""
        files = {"lesions": "tables/lesions.tsv"}
        files |= {"lesion_picture": "figures/lesion_frequency.png"} if self.all_registered else {}
        return {key: self.root + name for key, name in files.items() if self.study.lesion_masks}

    @property
    def told(self) -> dict[str, Any]:
        """The tests that the report and the paragraphs tell of."""
        return {"analyses": list(self.study.analyses), "results": self.study.results}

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
    def families(self) -> dict[str, tuple[list[tuple[str, str]], list[str]]]:
        """The rules that test, with the results that one job covers and the analyses' folders."""
        several = len(self.regions) > 1
        plans = self.study.analyses.values()
        pooled = [plan.folder for plan in plans if several and plan.analysis.family == "study"]
        single = [plan.folder for plan in plans if plan.folder not in pooled]
        rules = {"statistics": ([("{method}", "{roi}")], single)}
        for method in self.settings["methods"] if pooled else ():
            results = [key for key in self.study.results if key[0] == method]
            rules[f"statistics_{method}"] = results, pooled
        return rules

    def labelled(self, plan: PlannedAnalysis, method: str) -> dict[str, str]:
        """Return the measures that an analysis tests at a method's points, with their labels."""
        known = {**COMMON, **METHODS[method].measures(self.settings[method])}
        names = self.study.measures_of(plan, method)
        labels = {name: label(name, known) for name in (*names, *(plan.analysis.joint or ()))}
        parts = [labels[name].partition(" (")[0] for name in plan.analysis.joint or ()]
        labels |= {JOINT: f"{listed(parts)} together"} if parts else {}
        return {name: labels[name] for name in names}

    @property
    def individuals(self) -> list[tuple[str, str]]:
        return self.study.results if self.study.statistics.reference else []

    @cached_property
    def primary_results(self) -> list[tuple[str, str]]:
        """The first method of each region."""
        return [next(key for key in self.study.results if key[1] == roi) for roi in self.regions]

    @cached_property
    def regions(self) -> dict[str, dict[str, Any]]:
        """What decides each region's points, which its number of components does not."""
        rois = self.settings["rois"].items()
        return {roi: {k: v for k, v in own.items() if k != "components"} for roi, own in rois}

    @cached_property
    def by_points(self) -> list[str]:
        """The regions that a participant's labels do not show, which are drawn by their points."""
        return [roi for roi in self.regions if roi in (*self.study.traced, *self.study.outlined)]

    @property
    def names_tracts(self) -> bool:
        return bool(self.atlas("labels")) or self.study.self_labelled or not self.study.has_scans

    def place(self, w: Any) -> dict[str, Any]:
        return {"region": self.regions[w.roi], "spacing": self.settings["spacing"]}

    def cohort(self, method: str, w: Any) -> dict[str, Any]:
        """Return the settings of a `warped.Cohort`."""
        how = {"broad": self.study.levels_fa, "compact": self.compact(method)}
        return self.members | self.place(w) | how

    def compact(self, method: str) -> dict[str, Any] | None:
        """Return the `archives.Compact` by which a method's readings are stored, if any."""
        if not self.study.is_compact(method):
            return None
        placed = sorted({*self.locators["labelled"], *self.locators["registered"]})
        return {
            "halved": self.study.halved,
            "placed": None if self.study.needs_positions else placed,
        }

    def batch(self, w: Any) -> list[str]:
        """Return the participants of the job whose wildcard `part` numbers their batch."""
        return self.ids[int(w.part) * _BATCH : (int(w.part) + 1) * _BATCH]

    def per_batch(self, name: str) -> list[str]:
        """Fill the `{part}` in a file's name with the number of each batch of participants."""
        return [name.replace("{part}", str(n)) for n in range(math.ceil(len(self.ids) / _BATCH))]

    def test_parts(self, plan: PlannedAnalysis, method: str) -> list[dict[str, Any]]:
        """Return the settings of each job of `statistics.steps.parts`. Few scans need none."""
        analysis, measures = plan.analysis, list(self.labelled(plan, method))
        if len(self.ids) <= _TESTED_AT_ONCE:
            return []
        together = analysis.permutes and "measures" in analysis.across
        runs = 1 if analysis.permutes else math.ceil(len(self.ids) / _SCANS_PER_RUN)
        return [
            {"measures": some, "run_of_points": [number, runs]}
            for some in ([measures] if together else [[name] for name in measures])
            for number in range(runs)
        ]

    @property
    def members(self) -> dict[str, Any]:
        """Who is in the correspondences, and with which scalars."""
        return {"ids": self.ids, "scalars": self.study.readings}

    def about(self) -> dict[str, Any]:
        """Return what the record of a run says of the study as a whole."""
        study = self.study
        said = {"measures": study.measures, "excluded": study.excluded, "warnings": study.warnings}
        design = {"contrasts": study.analyses[""].contrasts, "people": len(study.visits)}
        design |= {"builders": len(study.builders), "multishell": study.multishell_models}
        registered = sum(map(self.registered, self.ids))
        return {"settings": self.settings, **said, **design, "registered": registered}

    @property
    def reused_template(self) -> str | None:
        return given(self.study.template, "model", "template") if self.study.template else None

    @cached_property
    def anchor(self) -> str | None:
        """The participant who is placed in MNI space, in a study that registers no one."""
        return None if self.locators["registered"] else self.locators["labelled"][0]

    @cached_property
    def profiled(self) -> list[tuple[str, str]]:
        """The first method of each region that is one tract, or that holds named, whole ones."""

        def narrow(roi: str) -> bool:
            labels = self.regions[roi].get("labels")
            return roi in self.study.traced or (isinstance(labels, list) and len(labels) <= 3)

        named = "tracts" in self.study.atlas or not self.study.has_scans
        return [key for key in self.primary_results if named or narrow(key[1])]

    @property
    def of_scans(self) -> list[str]:
        """What the report shows of the scans and of how they were matched."""
        if not self.study.has_scans:
            return []
        names = ["figures/mean_fa.nii.gz", "figures/reference.jpg"]
        names += ["template/overlay.jpg"] if self.study.in_template else []
        whole = [key for key in self.study.results if not self.study.is_compact(key[0])]
        fits = [*self.per_result("fit.tsv", whole), *self.per_result("template.png")]
        pictures = [*self.each("quality/overlay.jpg"), *self.each("quality/aligned.jpg")]
        return [*(self.root + name for name in names), *fits, *pictures]

    def region_quality(self, w: Any) -> dict[str, Any]:
        """Return the files that tell each participant's coverage and fit, in each region."""
        files: dict[str, Any] = {}
        for method, roi in self.primary_results if self.study.has_scans else ():
            if self.study.is_compact(method):
                files[f"readings/{roi}"] = f"{self.root}{method}/{roi}/correspondences.npz"
            else:
                files[f"records/{roi}"] = self.each(f"quality/regions/{roi}.json")
                files[f"fit_errors/{roi}"] = f"{self.root}{method}/{roi}/fit.tsv"
        return files

    @property
    def backdrop(self) -> dict[str, str]:
        return {"backdrop": f"{self.root}figures/mean_fa.nii.gz"} if self.study.has_scans else {}

    def origin(self, method: str, w: Any) -> dict[str, Any]:
        """Return what a template is built from."""
        region, spacing = self.settings["rois"][w.roi], self.settings["spacing"]
        built = {"ids": self.study.builders, "space": self.settings["space"]}
        return {"region": region, "spacing": spacing, "settings": self.settings[method], **built}

    def model(self, method: str, w: Any) -> str:
        if saved := self.study.models.get((method, w.roi)):
            return given(saved, "model", method, w.roi, "model")
        return f"{self.root}{method}/{w.roi}/model.npz"

    def in_model(self, method: str, w: Any) -> list[str]:
        """Return those who built a model in this run, and so need no job of their own."""
        shared = METHODS[method].on_atlas
        built = [] if (method, w.roi) in self.study.models else self.study.builders
        return [who for who in built if not (shared and self.study.repeats(who))]

    def projected(self, method: str, w: Any, suffix: str = "npz") -> list[str]:
        built, folder = set(self.in_model(method, w)), f"{self.root}{method}/{w.roi}/projected"
        return [f"{folder}/{who}.{suffix}" for who in self.ids if who not in built]

    def own_measures(self, w: Any) -> dict[str, Any]:
        measures = METHODS[w.method].measures(self.settings[w.method])
        return {name: one for name, one in measures.items() if name in self.study.own_measures}

    def delivered(self, method: str, ids: list[str]) -> list[str]:
        """Return the participants' folders of a method that works in rounds."""
        return [f"{self.root}{method}/participants/{who}" for who in ids]

    def in_round(self, w: Any, number: object, name: str = "template") -> str:
        return f"{self.root}{w.method}/rounds/{number}/{name}.npz"
